"""Designs the deadbeat scheme."""

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.errors import InputError
from ....base.settings import as_table
from ...certificate import ROOM_FOR_ROUNDING, Certificate
from ...linear.arithmetic import norm, powers
from ...linear.balance import working_units
from ...linear.feedback import OPPOSITE_SIGN, as_gain
from ...linear.model import Model
from ...linear.plant import name_mode, require_stabilizable, unreachable_modes
from ...linear.units import Units
from ...linear.weights import cost_weights
from ...scheme import Design
from ..keys import redesign
from ..observer.best_units import in_best_units
from ..observer.certificate import StateGains, certify
from ..observer.design import ObserverProblem, with_certificate
from .keys import Keys
from .nilpotent import deadbeat_gain, smallest_deadbeat_gain
from .scheme import Deadbeat

# What (Ã + B̃K)^η may leave over, as a share of ‖Ã^η‖. The range pays for whatever it does leave.
_NILPOTENT = 1e-4
_OTHER_SCHEME = "use the standard or the ellipsoid scheme"


def design(model: Model, keys: Keys) -> Design:
    _check_keys(model, keys)
    working = working_units(model)
    if keys.K is None:
        K, eta = _design_gain(working.model(model), keys.eta)
        K = working.inverse().columns(K)
    else:
        K = as_gain(model, keys.K)
        eta = _periods_of_given_gain(model, working, K, keys.eta)
    A = powers(model.A, eta)[-1]
    # η inputs reach every state, so this asks only that one sample a step shows the unstable modes.
    require_stabilizable(structs.replace(model, A=A, B=np.diag(working.scale), dt=eta * model.dt))
    with_K = structs.replace(keys, eta=eta, K=K)

    def design_in(units: Units) -> Design:
        problem = ObserverProblem(A, model.C, units, with_K, "M", keys.M, even_levels=not keys.acks)
        solved = problem.solve()
        scheme = Deadbeat(model, solved)
        if not keys.acks and np.linalg.matrix_rank(scheme.error.L) < model.outputs:
            raise InputError(
                "control.acks = false needs a gain A M of full column rank, or a delivered sample "
                "could look like a lost one; give such an M, or keep the ACKs"
            )
        return with_certificate(solved, lambda: _certify(scheme, K, np.array(solved.control["M"])))

    return in_best_units(model, keys, keys.M, design_in)


def _check_keys(model: Model, keys: Keys) -> None:
    cost_weights(as_table(keys), model.states, model.inputs)  # they design nothing here
    if keys.eta and keys.eta > model.states:
        raise InputError(f"control.eta must be at most {model.states}, the number of states")
    if not keys.acks and keys.levels and keys.levels % 2 == 1:
        raise InputError(
            "control.acks = false needs an even control.levels, so that q is never 0; "
            f"use {keys.levels - 1} or {keys.levels + 1}"
        )


def _certify(scheme: Deadbeat, K: Matrix, M: Matrix) -> Certificate | None:
    """Return the paper's certificate, with bounds on x and u at every input period."""
    model = scheme.model
    units = scheme.units
    scaled = structs.replace(units.model(model), disturbance=model.disturbance * units.spread)
    gains = _state_gains(scaled, units.columns(K), units.rows(M), scheme.periods)
    certificate = certify(scheme, None, gains)
    if certificate is None:
        return None
    # The inputs are a linear map of q, which lies in a box of half-width ‖C‖Eˣ + v̄ around 0.
    by_period = np.abs(scheme.feedback).sum(axis=1).reshape(scheme.periods, model.inputs)
    per_output = ROOM_FOR_ROUNDING * by_period.max(axis=0)
    noise = model.padded(model.noise)
    return structs.replace(
        certificate,
        state_offset=gains.offset,
        input_gains=(per_output * scheme.norm_C).tolist(),
        input_offsets=(per_output * noise).tolist(),
    )


def _state_gains(model: Model, K: Matrix, M: Matrix, eta: int) -> StateGains:
    """Return bounds on x at every input period: within a step, x swings far beyond Eˣ.

    After k periods, x = Ãᵏ x + ((Ã + B̃K)ᵏ − Ãᵏ) M q, plus the disturbance.
    """
    open_loop = powers(model.A, eta - 1)
    closed_loop = powers(model.A + model.B @ K, eta - 1)
    by_sample = max(norm((F - G) @ M) for F, G in zip(closed_loop, open_loop, strict=True))
    by_disturbance = sum(map(norm, open_loop[:-1])) * model.disturbance
    by_range = max(map(norm, open_loop)) + by_sample * norm(model.C)
    offset = by_sample * model.padded(model.noise) + by_disturbance
    return StateGains(estimate=0.0, settled=by_range, offset=offset, peak=2 * by_range)


def _design_gain(model: Model, eta: int | None) -> tuple[Matrix, int]:
    """Return a deadbeat gain and its η, which is the least possible unless one is given."""
    A, B = model.A, model.B
    fixed = max(unreachable_modes(A, B), key=abs, default=0j)
    if abs(fixed) > _NILPOTENT:
        raise InputError(
            "no deadbeat gain exists: the plant is uncontrollable, and its mode "
            f"{name_mode(fixed, model.dt)} cannot be moved to 0; {_OTHER_SCHEME}"
        )
    try:
        K, least = deadbeat_gain(A, B)
    except np.linalg.LinAlgError:
        raise _ill_conditioned("it is all but uncontrollable") from None
    if eta is None:
        eta = least
    elif eta < least:
        raise InputError(f"control.eta = {eta} is too short; this plant needs {least} or more")
    else:
        K = smallest_deadbeat_gain(A, B, eta)
    residue = _residues(model, K)[eta - 1]
    if not residue <= _NILPOTENT:
        raise _ill_conditioned(f"‖K‖ = {norm(K):.1e} leaves (A + BK)^{eta} at {residue:.1e}")
    return K, eta


def _ill_conditioned(evidence: str) -> InputError:
    return InputError(
        f"the plant is too ill-conditioned for A + BK to be nilpotent in floating point "
        f"({evidence}); try a longer plant.dt, or {_OTHER_SCHEME}"
    )


def _periods_of_given_gain(model: Model, units: Units, K: Matrix, eta: int | None) -> int:
    """Return the η in which the user's gain is deadbeat, in their own units or in these."""
    lengths = [eta] if eta else list(range(1, model.states + 1))

    def least_length(gain: Matrix) -> int | None:
        in_own_units = _residues(model, gain)
        in_other_units = _residues(units.model(model), units.columns(gain))
        residues = np.minimum(in_own_units, in_other_units)
        return next((length for length in lengths if residues[length - 1] <= _NILPOTENT), None)

    length = least_length(K)
    if length is not None:
        return length
    if least_length(-K) is not None:
        raise InputError(f"control.K is not a deadbeat gain, but {OPPOSITE_SIGN}")
    raise InputError(
        f"control.K is not a deadbeat gain: (A + BK)^{lengths[-1]} is not 0. Rounded digits are "
        "enough to spoil one",
        redesign("control.K"),
    )


def _residues(model: Model, K: Matrix) -> list[float]:
    """Return ‖(A + BK)^η‖ as a share of ‖A^η‖, for η = 1 … n_x."""
    with np.errstate(all="ignore"):
        closed_loop = powers(model.A + model.B @ K, model.states)[1:]
        open_loop = powers(model.A, model.states)[1:]
        return [norm(F) / max(1.0, norm(G)) for F, G in zip(closed_loop, open_loop, strict=True)]
