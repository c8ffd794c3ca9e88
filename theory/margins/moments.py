"""What a linear loop costs in the long run under random losses, and whether that has a variance."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from ..linear.loss_chain import LossChain
from .mean_square import MOST_UNKNOWNS
from .switched import Mode, SwitchedLoop
from .symmetric import congruence, packed, packed_length, unpacked

_MOST_FOURTH_MOMENTS: Final = 50_000


class _Jump(NamedTuple):
    """One step, from an old *situation* to a new one.

    A situation is the chain's state, and the steps since the last delivery or 0 once one is due.
    """

    old: int
    new: int
    chance: float
    mode: Mode


def _jumps(loop: SwitchedLoop, chain: LossChain) -> Iterator[_Jump]:
    for state, new_state in np.ndindex(chain.transitions.shape):
        chance = float(chain.transitions[state, new_state])
        loss = float(chain.losses[state])
        due = state * loop.period
        new_due = new_state * loop.period
        yield _Jump(due, new_due, chance * loss, loop.lost)
        yield _Jump(due, new_due + (1 % loop.period), chance * (1 - loss), loop.delivered)
        for age in range(1, loop.period):
            yield _Jump(due + age, new_due + (age + 1) % loop.period, chance, loop.held)


def expected_cost(
    loop: SwitchedLoop, chain: LossChain, W: Matrix, V: Matrix, weights: Matrix
) -> float | None:
    """Return the long-run mean of (x, u)ᵀ weights (x, u), which may be infinite.

    W and V are the covariances of w and v. The result is None if the loop is too large.
    """
    count = len(chain.losses) * loop.period
    size = packed_length(loop.size)
    if count * size > MOST_UNKNOWNS:
        return None
    jumps = list(_jumps(loop, chain))
    chances = np.zeros((count, count))
    blocks = np.zeros((count, size, count, size))
    for old, new, chance, mode in jumps:
        chances[new, old] += chance
        blocks[new, :, old] += chance * congruence(mode.F)
    moves = blocks.reshape(count * size, -1)
    if spectral_radius(moves) >= 1:
        return math.inf

    # The long-run share of each situation, and then the second moments of z in each.
    balance = np.vstack([np.eye(count) - chances, np.ones(count)])
    shares = np.linalg.lstsq(balance, np.eye(count + 1)[-1], rcond=None)[0]
    added = np.zeros((count, size))
    for old, new, chance, mode in jumps:
        noise = loop.G @ W @ loop.G.T + mode.F_v @ V @ mode.F_v.T
        added[new] += shares[old] * chance * packed(noise)
    moments = np.linalg.solve(np.eye(len(moves)) - moves, added.ravel()).reshape(count, size)

    cost = 0.0
    for old, _, chance, mode in jumps:
        H = mode.H[: len(weights)]
        H_v = mode.H_v[: len(weights)]
        second = H @ unpacked(np.array(moments[old])) @ H.T + shares[old] * H_v @ V @ H_v.T
        cost += chance * np.trace(weights @ second)
    return float(cost)


def fourth_moment_diverges(loop: SwitchedLoop, chain: LossChain) -> bool | None:
    """Return whether z's fourth moment diverges, so that the cost has no variance; or None."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    n = loop.size
    count = len(chain.losses) * loop.period
    size = count * n**4
    if size > _MOST_FOURTH_MOMENTS:
        return None

    def step(flat: Matrix) -> Matrix:
        before = flat.reshape(count, -1)
        after = np.zeros((count, n**4))
        for old, new, chance, mode in _jumps(loop, chain):
            moment = before[old]
            for _ in range(4):  # F acts on each of the four indices in turn
                moment = (mode.F @ moment.reshape(n, -1)).T
            after[new] += chance * moment.ravel()
        return after.ravel()

    try:
        operator = LinearOperator((size, size), step, dtype=float)
        largest = eigs(operator, 1, v0=np.ones(size), ncv=min(size, 60), maxiter=40, tol=1e-7)[0]
    except ArpackError:
        return None
    return bool(np.abs(largest).max() >= 1)
