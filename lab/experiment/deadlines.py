"""What ``control.deadline`` asks of a scheme's design, and what it does to its certificate."""

import math
from typing import Final

import numpy as np
from msgspec import structs

from ...attacker.plan import Attack
from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table, is_number, keys_of
from ...nodes.node import Timing
from ...theory.envelope import settled_bound
from ...theory.linear.arithmetic import norm, powers
from ...theory.linear.model import Model
from ...theory.scheme import Design
from ...theory.schemes.registry import BUILT_IN, keys_for, traits_of

_MOST_GROWTH: Final = 1e12


def deadline_needed(attack: Attack, timing: Timing) -> int:
    """Return the deadline, in steps, that 99 % of this attack's round trips would meet."""
    round_trip = attack.round_trip_at_99_percent(timing.steps)
    steps = max(timing.deadline_steps, math.ceil(round_trip / timing.dt - 1e-9))
    if timing.network.realtime:
        steps += 1  # for the links and the nodes themselves
    return steps


def control_for_deadline(scheme: str, control: Table, model: Model, deadline: int) -> Table:
    """Return the keys to design with. A scheme whose design needs the deadline is told of it."""
    if not traits_of(scheme).takes_deadline:
        able = [name for name in BUILT_IN if traits_of(name).takes_deadline]
        raise InputError(
            f"the scheme {scheme} cannot use control.deadline; remove it, or choose a scheme that "
            f"can: {', '.join(able)}"
        )
    with np.errstate(all="ignore"):
        growth = norm(np.linalg.matrix_power(model.A, deadline))
    if not growth < _MOST_GROWTH:
        raise InputError("the plant grows beyond 1e12 within control.deadline; shorten it")
    if "deadline" not in keys_of(keys_for(scheme)):
        return control
    if "tau_max" not in keys_for(scheme).user_keys():
        return control | {"deadline": deadline}
    # No two samples are closer than the deadline, so the trigger must be allowed to wait that long.
    tau_max = control.get("tau_max", deadline)
    if not is_number(tau_max):
        return control  # design refuses that, in its usual words
    if tau_max < deadline:
        raise InputError(
            f"one sample is in flight at a time, so control.tau_max = {tau_max} is too short",
            Remedy("raise it to the deadline, with", {"control.tau_max": deadline}),
        )
    return control | {"tau_max": tau_max, "deadline": deadline}


def design_under_deadline(design: Design, model: Model, deadline: int) -> Design:
    """Return the design with a certificate that holds under this deadline, or with none.

    The certificate bounds the estimate's error. But u now rests on a prediction, so x is further
    out.
    """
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
    delayed = structs.replace(
        certificate,
        state_gain=state_gain,
        ultimate_bound=error,
        ultimate_state_bound=state_gain * error,
    )
    return structs.replace(design, certificate=delayed)
