"""A linear loop under random losses: when its mean square diverges, and what it costs before."""

import math
from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ...base.arrays import Matrix
from ..linear.decay import spectral_radius
from ..linear.loss_chain import LossChain
from .inequalities import Decrease, Witness, is_proof
from .switched import Mode, SwitchedLoop

MOST_UNKNOWNS: Final = 2100  # of a linear system in the entries of symmetric matrices
_MOST_FOURTH_MOMENTS: Final = 50_000


class Critical(NamedTuple):
    proved: float | None  # the mean square is bounded at any probability up to this,
    breaks: float | None  # and not just above this


def _on_symmetric(F: Matrix) -> Matrix:
    """X ↦ F X Fᵀ, on the entries of X on and above its diagonal: half of F ⊗ F."""
    i, j = np.triu_indices(len(F))
    both: Matrix = F[i][:, i] * F[j][:, j] + F[i][:, j] * F[j][:, i] * (i != j)
    return both


def _packed(X: Matrix) -> Matrix:
    return X[np.triu_indices(len(X))]


def _unpacked(entries: Matrix, n: int) -> Matrix:
    X, (i, j) = np.zeros((n, n)), np.triu_indices(n)
    X[i, j] = X[j, i] = entries
    return X


def _steady(lost: Matrix, delivered: Matrix, p: float) -> Matrix:
    """X = p F₀ X F₀ᵀ + (1 − p) F₁ X F₁ᵀ + I. It is positive only in a stable loop."""
    moves = p * _on_symmetric(lost) + (1 - p) * _on_symmetric(delivered)
    identity = _packed(np.eye(len(lost)))
    return _unpacked(np.array(np.linalg.solve(np.eye(len(moves)) - moves, identity)), len(lost))


def first_crossing(lost: Matrix, delivered: Matrix) -> float:
    """The least p at which p F₀⊗F₀ + (1 − p) F₁⊗F₁ has the eigenvalue 1, or else 1."""
    if spectral_radius(delivered) >= 1:
        return 0.0
    of_loss, of_delivery = _on_symmetric(lost), _on_symmetric(delivered)
    pencil = np.linalg.solve(np.eye(len(of_loss)) - of_delivery, of_loss - of_delivery)
    inverses = np.linalg.eigvals(pencil)
    return float(1 / inverses.real[np.abs(inverses.imag) < 1e-6 * np.abs(inverses)].max(initial=1))


def critical_probability(lost: Matrix, delivered: Matrix) -> Critical:
    """The crossing is exact but for rounding. Each side of it is then confirmed by itself."""
    crossing = first_crossing(lost, delivered)
    if not crossing:
        return Critical(None, 0.0)
    below = (crossing * (1 - share) for share in (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1))
    proved = next((p for p in below if _is_stable_at(lost, delivered, p)), None)
    above = crossing * (1 + 1e-6)
    diverges = above < 1 - 1e-4 and np.linalg.eigvalsh(_steady(lost, delivered, above))[0] < 0
    return Critical(proved, crossing if diverges else None)


def _is_stable_at(lost: Matrix, delivered: Matrix, p: float) -> bool:
    """The checker's word on p F₀ᵀPF₀ + (1 − p) F₁ᵀPF₁ ≺ P, as one step onto two copies of z."""
    try:
        P, n = _steady(lost.T, delivered.T, p), len(lost)
    except np.linalg.LinAlgError:
        return False
    both = np.pad(np.vstack([math.sqrt(p) * lost, math.sqrt(1 - p) * delivered]), ((0, 0), (0, n)))
    return is_proof(
        [Decrease({0: 1}, {0: 1}, both)], Witness(np.array([np.kron(np.eye(2), P)]), [])
    )


def kalman_bound(A: Matrix, C: Matrix) -> float | None:
    """A probability of loss up to which a Kalman filter's expected error is bounded.

    It is no worse than a filter with a fixed gain. The best such gain comes from the modified
    Riccati equation of Sinopoli et al. (2004), which is solved here by improving it in turn.
    """
    from ..linear.feedback import riccati

    X = riccati(A.T, C.T, np.eye(len(A)), np.eye(len(C)))
    if X is None:
        return None
    noise, best, best_crossing = np.eye(len(C)), A, 0.0
    for _ in range(40):
        corrected = A - A @ X @ C.T @ np.linalg.pinv(C @ X @ C.T + noise) @ C
        if (crossing := first_crossing(A, corrected)) <= best_crossing + 1e-7:
            break
        best, best_crossing = corrected, crossing
        X, noise = _steady(A, corrected, crossing * (1 - 1e-4)), 0 * noise
    return critical_probability(A, best).proved


def _jumps(loop: SwitchedLoop, chain: LossChain) -> Iterator[tuple[int, int, float, Mode]]:
    """Each step's situation, the next one, its chance, and the mode that it takes.

    A situation is the chain's state and the steps since the last delivery, or 0 once one is due.
    """
    for state, new in np.ndindex(chain.transitions.shape):
        chance, loss = float(chain.transitions[state, new]), float(chain.losses[state])
        first, new_first = state * loop.period, new * loop.period
        yield first, new_first, chance * loss, loop.lost
        yield first, new_first + 1 % loop.period, chance * (1 - loss), loop.delivered
        for age in range(1, loop.period):
            yield first + age, new_first + (age + 1) % loop.period, chance, loop.held


def expected_cost(
    loop: SwitchedLoop, chain: LossChain, W: Matrix, V: Matrix, weights: Matrix
) -> float | None:
    """The long-run mean of (x, u)ᵀ weights (x, u), which may be infinite; None if too large.

    W and V are the covariances of w and v.
    """
    n, count = len(loop.G), len(chain.losses) * loop.period
    size = n * (n + 1) // 2
    if count * size > MOST_UNKNOWNS:
        return None
    chances, moves = np.zeros((count, count)), np.zeros((count, size, count, size))
    for old, new, chance, mode in _jumps(loop, chain):
        chances[new, old] += chance
        moves[new, :, old] += chance * _on_symmetric(mode.F)
    balance = np.vstack([np.eye(count) - chances, np.ones(count)])
    shares = np.linalg.lstsq(balance, np.eye(count + 1)[-1], rcond=None)[0]
    if spectral_radius(square := moves.reshape(count * size, -1)) >= 1:
        return math.inf
    added = np.zeros((count, size))
    for old, new, chance, mode in _jumps(loop, chain):
        noise = loop.G @ W @ loop.G.T + mode.F_v @ V @ mode.F_v.T
        added[new] += shares[old] * chance * _packed(noise)
    moments = np.linalg.solve(np.eye(len(square)) - square, added.ravel()).reshape(count, size)
    cost = 0.0
    for old, _, chance, mode in _jumps(loop, chain):
        H, H_v = mode.H[: len(weights)], mode.H_v[: len(weights)]
        second = H @ _unpacked(np.array(moments[old]), n) @ H.T + shares[old] * H_v @ V @ H_v.T
        cost += chance * np.trace(weights @ second)
    return float(cost)


def fourth_moment_diverges(loop: SwitchedLoop, chain: LossChain) -> bool | None:
    """If it does, the cost has no variance. None if that cannot be worked out."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    n, count = len(loop.G), len(chain.losses) * loop.period
    if (size := count * n**4) > _MOST_FOURTH_MOMENTS:
        return None

    def step(flat: Matrix) -> Matrix:
        before, after = flat.reshape(count, -1), np.zeros((count, n**4))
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
