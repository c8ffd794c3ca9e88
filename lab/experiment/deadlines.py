"""What ``control.deadline`` asks of a scheme's design, and what it does to its certificate."""

from typing import Final

import numpy as np
from msgspec import structs

from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table, is_number
from ...theory.envelope import settled_bound
from ...theory.linear.arithmetic import norm, powers
from ...theory.linear.model import Model
from ...theory.scheme import Design

_ABLE: Final = ("ellipsoid", "robust", "lqg", "linear", "hold", "event")


def control_for_deadline(scheme: str, control: Table, model: Model, deadline: int) -> Table:
    """No two samples are closer than the deadline, and these schemes' proofs must know that."""
    if scheme not in _ABLE:
        raise InputError(
            f"the scheme {scheme} cannot use control.deadline; remove it, or choose a scheme that "
            f"can: {', '.join(_ABLE)}"
        )
    with np.errstate(all="ignore"):
        if not norm(np.linalg.matrix_power(model.A, deadline)) < 1e12:
            raise InputError("the plant grows beyond 1e12 within control.deadline; shorten it")
    tau_max = control.get("tau_max", deadline)
    if scheme not in ("ellipsoid", "robust") or not is_number(tau_max):
        return control
    if tau_max < deadline:
        raise InputError(
            f"one sample is in flight at a time, so control.tau_max = {tau_max} is too short",
            Remedy("raise it to the deadline, with", {"control.tau_max": deadline}),
        )
    return control | {"tau_max": tau_max, "deadline": deadline}


def design_under_deadline(design: Design, model: Model, deadline: int) -> Design:
    """The certificate bounds the error. But u rests on a prediction, so x is further out."""
    certificate = design.certificate
    if certificate is None or certificate.covers_uncertainty:  # that one knows of the deadline
        return design
    # The prediction's error is that of the estimate, moved on, and each step's disturbance.
    state_gain = certificate.state_gain * sum(map(norm, powers(model.A, deadline)))
    # The trigger is overruled, so its own bound on where the error ends up does not hold.
    error = settled_bound(certificate, 0, 1 / (1 - certificate.omega_1)) if model.noisy else 0.0
    if error is None:
        why = "under a deadline there is no certificate, as rounding cannot be proved harmless here"
        return structs.replace(design, certificate=None, notes=[*design.notes, why])
    later = structs.replace(
        certificate,
        state_gain=state_gain,
        ultimate_bound=error,
        ultimate_state_bound=state_gain * error,
    )
    return structs.replace(design, certificate=later)
