"""Ellipsoids that the loop's state never leaves, whatever the bursts.

Let W_d cover the pushes of a gap G_d. If, for every d and some 0 < a_d < 1,

    Q ⪰ G_d Q G_dᵀ / (1 − a_d) + W_d / a_d,

then a state within the ellipsoid of Q stays within it. So it can add at most √(λᵀQλ) to a signal
that the row λ reads.
"""

from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Integers, Matrix
from ..margins.conic import Inequality, least_cost
from ..margins.inequalities import Decrease, Witness, is_proof
from ..work import WorkLimit

_MOST_ROUNDS: Final = 10
# A flat ellipsoid is beyond the solver's precision. It is then made rounder, by each of these.
_ROUNDING_OUT: Final = (1e-6, 1e-4, 1e-2)
_NEARLY_EXACT: Final = 1.01  # the factor by which the solver's Q may have to be enlarged
_ROOM: Final = 0.005  # of each a_d, which the solver must leave unused


class Ellipsoid(NamedTuple):
    factor: Matrix  # L, with L Lᵀ ⪰ Q
    contractions: Matrix  # a_d

    def reach(self, rows: Matrix) -> Matrix:
        """Return √(λᵀQλ) for each row λ."""
        reach: Matrix = np.linalg.norm(rows @ self.factor, axis=-1)
        return reach

    def scaled(self, scale: float) -> "Ellipsoid":
        return self._replace(factor=scale * self.factor)

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.factor, 2))


def contractions_for(maps: Matrix, share: float) -> Matrix:
    """Return a_d for each gap: this share of the rate at which the gap contracts by itself."""
    radii = np.abs(np.linalg.eigvals(maps)).max(axis=1)
    contractions: Matrix = 1 - np.clip(radii, 0.05, 1) ** (2 * share)
    return contractions


def invariant_ellipsoid(
    maps: Matrix,
    covers: Matrix,
    contained: Matrix,
    contractions: Matrix,
    weights: Matrix,
    work_limit: WorkLimit,
) -> Ellipsoid | None:
    """Return an ellipsoid that the checker confirms, with a small trace of ``weights`` @ Q.

    It also holds each ellipsoid of the stack ``contained``.
    """
    if not (contractions > 0).all():
        return None
    size = len(weights)
    a = contractions[:, None, None]
    unit = float(np.trace(np.concatenate([covers / a**2, contained]), axis1=1, axis2=2).max())
    if unit == 0:
        return Ellipsoid(np.zeros((size, size)), contractions)

    # Containing is the same inequality, with no map.
    none = np.zeros(contained.shape)
    roomy_F = np.concatenate([maps / np.sqrt(1 - a), none]).swapaxes(1, 2)
    a = (1 - _ROOM) * a
    F = np.concatenate([maps / np.sqrt(1 - a), none]).swapaxes(1, 2)
    ball = np.concatenate([a, none[:, :1, :1]]) * np.eye(size) / size

    proved = []
    for rounding_out in _ROUNDING_OUT:
        added = np.concatenate([covers / a, contained]) / unit + rounding_out * ball
        Q, scale = _by_cutting_planes(F, roomy_F, added, weights, work_limit)
        if Q is None:  # no rounding out makes it feasible
            break
        if scale < np.inf:
            Q = scale * (1 + 1e-4) * Q
            if is_proof([Decrease({0: 1}, {0: 1}, F, added=added)], Witness(Q[None], [])):
                proved.append(Q)
        if proved and scale <= _NEARLY_EXACT:
            break
    if not proved:
        return None
    best = min(proved, key=lambda Q: np.trace(weights @ Q))
    padded = unit * (best + 1e-12 * np.trace(best) * np.eye(size))  # for the rounding of L
    return Ellipsoid(np.array(np.linalg.cholesky(padded), dtype=float), a.ravel())


def _by_cutting_planes(
    F: Matrix, roomy_F: Matrix, added: Matrix, weights: Matrix, work_limit: WorkLimit
) -> tuple[Matrix | None, float]:
    """Return the solver's Q, and the multiple of it that satisfies every inequality.

    The program begins with a few inequalities, and gets those that its last answer broke.
    """
    longest_gap = int(np.flatnonzero(F.any(axis=(1, 2))).max(initial=0))
    chosen = {0, longest_gap, int(np.trace(added, axis1=1, axis2=2).argmax())}
    for _ in range(_MOST_ROUNDS):
        inequalities = [
            Inequality({0: 1}, {0: 1}, roomy_F[row], 0.0, added[row]) for row in sorted(chosen)
        ]
        Q = least_cost(inequalities, weights, work_limit)
        if Q is None:
            return None, np.inf
        work_limit.spend(len(F) * _work_of_a_scale(len(weights)))
        needed = _scales_needed(Q, F, added)
        worst = {int(part[needed[part].argmax()]) for part in _in_four(len(F))}
        broken = {row for row in worst if needed[row] > _NEARLY_EXACT} - chosen
        if not broken:
            break
        chosen |= broken
    return Q, float(needed.max())


def _work_of_a_scale(size: int) -> float:
    return 1e-5 + 2e-7 * size**2


def _scales_needed(Q: Matrix, F: Matrix, added: Matrix) -> Matrix:
    """Return the least multiple of Q that satisfies each inequality; infinite if none does."""
    values, vectors = np.linalg.eigh(Q - F.swapaxes(1, 2) @ Q @ F)
    has_room = values[:, 0] > 0
    roots = vectors / np.sqrt(np.where(has_room[:, None], values, 1.0))[:, None, :]
    scales = np.linalg.eigvalsh(roots.swapaxes(1, 2) @ added @ roots)[:, -1]
    return np.where(has_room, scales, np.inf)


def _in_four(count: int) -> list[Integers]:
    """Return the numbers of the inequalities, in four parts.

    Neighbours add little to each other, so a round takes only the worst of each part.
    """
    return np.array_split(np.arange(count), min(count, 4))
