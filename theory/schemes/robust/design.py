"""Designs the robust scheme, or checks a stored design. Only the first needs a solver."""

from typing import Any, Final

import numpy as np
from msgspec import Struct, structs

from ....base.arrays import Matrix
from ....base.errors import InputError
from ....base.remedies import Remedy
from ....base.settings import as_table, parse
from ...linear.feedback import state_feedback, weight_notes
from ...linear.model import Model
from ...linear.setpoints import find_targets
from ...margins.inequalities import Witness
from ...scheme import Design
from .certificate import Loop, Rates, certify
from .choice import LEVELS, Search
from .keys import Keys
from .search import Found

_AGAIN: Final = Remedy(
    "have it designed again, with",
    dict.fromkeys(["control.witness", "control.gains", "control.gaps"]),
)


class _Stored(Struct):
    omega_1: float
    omega_a: float
    P: list[list[list[float]]]
    multipliers: list[list[list[float]]]


def design(model: Model, keys: Keys) -> Design:
    keys = structs.replace(keys, levels=keys.levels or LEVELS, tau_max=keys.tau_max or 1)
    notes, targets = (
        weight_notes(model, keys.K, keys.Q, keys.R),
        find_targets(model, keys.setpoints, keys.tracked),
    )
    if keys.witness is not None and keys.gains is not None:
        found = _stored(model, keys)
    elif keys.gains is not None or keys.gaps is not None:
        if keys.certified or keys.gains is None:
            raise InputError(
                "control.gaps and control.gains come with their control.witness; remove both, or "
                "set control.certified = false to run them with no certificate"
            )
        K, gains = state_feedback(model, keys.K, keys.Q, keys.R), _gains(model, keys)
        return Design(
            as_table(structs.replace(keys, K=K, gains=gains)), notes=notes, targets=targets
        )
    else:
        found = Search(model, keys).best(notes)
    loop, gains, witness = found
    certificate = certify(loop, gains, witness, targets)
    if certificate is None:
        raise InputError(
            "control.witness is rejected: its inequalities do not hold for this plant and design",
            _AGAIN,
        )
    stored = _Stored(
        *loop.rates, witness.P.tolist(), [each.tolist() for each in witness.multipliers]
    )
    burst = loop.burst
    filled = structs.replace(
        keys, K=loop.K, burst=burst, gaps=loop.gaps, gains=gains, witness=as_table(stored)
    )
    return Design(as_table(filled), {}, certificate if keys.certified else None, notes, targets)


def _gains(model: Model, keys: Keys) -> Matrix:
    gaps, shape = keys.gaps or [], (len(keys.gaps or []), model.states, model.outputs)
    if gaps[:1] != [keys.tau_max] or gaps != sorted(set(gaps)) or gaps[-1] > 10**6:
        raise InputError("control.gaps must rise from control.tau_max on", _AGAIN)
    return _stack("control.gains", keys.gains, shape)


def _stack(name: str, value: Any, shape: tuple[int, ...]) -> Matrix:
    try:
        stack = np.array(value, dtype=float)
    except (TypeError, ValueError):
        stack = np.zeros(0)
    if stack.shape != shape or not np.isfinite(stack).all():
        size = "×".join(map(str, shape))
        raise InputError(f"{name} must be {size} finite numbers", _AGAIN)
    return stack


def _stored(model: Model, keys: Keys) -> Found:
    """As the scenario has it, in the right shapes. Nothing of it is believed yet."""
    stored, gains = parse(keys.witness or {}, _Stored, "control.witness"), _gains(model, keys)
    gaps, rates = keys.gaps or [], Rates(stored.omega_1, stored.omega_a)
    if not 0 < rates.omega_1 < 1 or not rates.omega_1 <= rates.omega_a < 1e6:
        raise InputError("control.witness has rates that prove nothing", _AGAIN)
    if keys.burst not in (None, (gaps[-1] - gaps[0]) / (keys.deadline or 1)):
        raise InputError("control.witness is for another burst", _AGAIN)
    K = state_feedback(model, keys.K, keys.Q, keys.R)
    loop = Loop(
        model, K, keys.levels or LEVELS, gaps, keys.burst is not None, rates, keys.deadline or 0
    )
    P = _stack("control.witness.P", stored.P, loop.shape)
    boxes = [claim.uncertainty for claim in loop.claims(gains)]
    shapes = [(len(box.Gamma), 1 + len(box.H)) for box in boxes if box]
    given = stored.multipliers if len(stored.multipliers) == len(shapes) else [None] * len(shapes)
    name = "each of control.witness.multipliers"
    return Found(
        loop, gains, Witness(P, [_stack(name, *pair) for pair in zip(given, shapes, strict=True)])
    )
