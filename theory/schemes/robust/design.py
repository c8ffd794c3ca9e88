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
from .certificate import certify
from .choice import LEVELS, DesignSearch
from .keys import Keys
from .loop import Loop, Rates
from .search import Found

_AGAIN: Final = Remedy(
    "have it designed again, with",
    dict.fromkeys(["control.witness", "control.gains", "control.gaps"]),
)
_LONGEST_GAP: Final = 10**6


class _StoredWitness(Struct):
    """``control.witness``, as a scenario keeps it."""

    omega_1: float
    omega_a: float
    P: list[list[list[float]]]
    multipliers: list[list[list[float]]]


def design(model: Model, keys: Keys) -> Design:
    keys = structs.replace(keys, levels=keys.levels or LEVELS, tau_max=keys.tau_max or 1)
    notes = weight_notes(model, keys.K, keys.Q, keys.R)
    targets = find_targets(model, keys.setpoints, keys.tracked)
    is_cut_short = False
    if keys.witness is not None and keys.gains is not None:
        loop, gains, witness = _as_stored(model, keys)
    elif keys.gains is not None or keys.gaps is not None:
        return Design(as_table(_without_proof(model, keys)), notes=notes, targets=targets)
    else:
        search = DesignSearch(model, keys)
        loop, gains, witness = search.best()
        notes += search.notes
        is_cut_short = search.is_cut_short
    certificate = certify(loop, gains, witness, targets)
    if certificate is None:
        raise InputError(
            "control.witness is rejected: its inequalities do not hold for this plant and design",
            _AGAIN,
        )
    stored = _StoredWitness(
        omega_1=loop.rates.omega_1,
        omega_a=loop.rates.omega_a,
        P=witness.P.tolist(),
        multipliers=[each.tolist() for each in witness.multipliers],
    )
    filled = structs.replace(
        keys, K=loop.K, burst=loop.burst, gaps=loop.gaps, gains=gains, witness=as_table(stored)
    )
    return Design(
        as_table(filled),
        certificate=certificate if keys.certified else None,
        notes=notes,
        targets=targets,
        is_cut_short=is_cut_short,
    )


def _without_proof(model: Model, keys: Keys) -> Keys:
    """Return the keys for the user's own gains, which may run only with no certificate."""
    if keys.certified or keys.gains is None:
        raise InputError(
            "control.gaps and control.gains come with their control.witness; remove both, or "
            "set control.certified = false to run them with no certificate"
        )
    K = state_feedback(model, keys.K, keys.Q, keys.R)
    return structs.replace(keys, K=K, gains=_given_gains(model, keys))


def _given_gains(model: Model, keys: Keys) -> Matrix:
    """Return ``control.gains``, once they and their gaps are seen to be well formed."""
    gaps = keys.gaps or []
    if gaps[:1] != [keys.tau_max] or gaps != sorted(set(gaps)) or gaps[-1] > _LONGEST_GAP:
        raise InputError("control.gaps must rise from control.tau_max on", _AGAIN)
    return _array_of("control.gains", keys.gains, (len(gaps), model.states, model.outputs))


def _array_of(name: str, value: Any, shape: tuple[int, ...]) -> Matrix:
    size = "×".join(map(str, shape))
    refusal = InputError(f"{name} must be {size} finite numbers", _AGAIN)
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise refusal from None
    if array.shape != shape or not np.isfinite(array).all():
        raise refusal
    return array


def _as_stored(model: Model, keys: Keys) -> Found:
    """Return the design as the scenario has it, in the right shapes. It is not yet checked."""
    stored = parse(keys.witness or {}, _StoredWitness, "control.witness")
    gains = _given_gains(model, keys)
    gaps = keys.gaps or []
    if not 0 < stored.omega_1 < 1 or not stored.omega_1 <= stored.omega_a < 1e6:
        raise InputError("control.witness has rates that prove nothing", _AGAIN)
    steps_per_loss = keys.deadline or 1
    if keys.burst is not None and keys.burst != (gaps[-1] - gaps[0]) / steps_per_loss:
        raise InputError("control.witness is for another burst", _AGAIN)
    loop = Loop(
        model,
        K=state_feedback(model, keys.K, keys.Q, keys.R),
        levels=keys.levels or LEVELS,
        gaps=gaps,
        has_end=keys.burst is not None,
        rates=Rates(stored.omega_1, stored.omega_a),
        deadline=keys.deadline or 0,
    )
    P = _array_of("control.witness.P", stored.P, loop.witness_shape)
    return Found(loop, gains, Witness(P, _multipliers(stored, loop, gains)))


def _multipliers(stored: _StoredWitness, loop: Loop, gains: Matrix) -> list[Matrix]:
    """Return the stored multipliers: a matrix for each claim that has an uncertainty."""
    boxes = [claim.uncertainty for claim in loop.claims(gains) if claim.uncertainty is not None]
    if len(stored.multipliers) != len(boxes):
        raise InputError(f"control.witness.multipliers must be {len(boxes)} matrices", _AGAIN)
    return [
        _array_of("each of control.witness.multipliers", given, (len(box.Gamma), 1 + len(box.H)))
        for given, box in zip(stored.multipliers, boxes, strict=True)
    ]
