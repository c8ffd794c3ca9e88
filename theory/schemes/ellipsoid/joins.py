"""An ellipsoid that holds several others. Each is given by a factor Z of its matrix Z Zᵀ."""

import numpy as np

from ....base.arrays import Matrix
from .gaps import diagonals, inverse, spectral_norm, transpose
from .sets import DELTA

_TIGHTENING_ROUNDS = 40


def join(stacks: Matrix) -> Matrix:
    """Return, for each stack of factors, a square factor of a set that holds them all.

    The sets are joined in pairs, until one is left.
    """
    P = stacks @ transpose(stacks)
    squares = diagonals(P)
    # Flat sets are thickened a little, so that each has a Cholesky factor.
    thickness = DELTA * squares + 1e-12 * squares.max(axis=1, keepdims=True)
    thickness += 1e-24 * squares.max(axis=(1, 2), keepdims=True) + 1e-250
    W = np.linalg.cholesky(P + thickness[..., None] * np.eye(P.shape[-1]))
    while W.shape[1] > 1:
        half = W.shape[1] // 2
        left = W[:, :half]
        right = W[:, half : 2 * half]
        unpaired = W[:, 2 * half :]
        # In axes where both are diagonal, take the longer of each pair.
        axes, lengths, _ = np.linalg.svd(inverse(left) @ right)
        joined = left @ (axes * np.maximum(lengths, 1)[..., None, :])
        W = np.concatenate([joined, unpaired], axis=1)
    return np.array(W[:, 0], dtype=float)


def join_tightly(stacks: Matrix) -> Matrix:
    """As ``join``, but near the least volume, by a multiplicative ascent on the dual problem."""
    W = join(stacks)
    identity = np.eye(W.shape[-1])
    Z = inverse(W)[:, None] @ stacks  # in coordinates where the loose join is a ball
    sets = Z @ transpose(Z)
    duals = (sets + 1e-3 * identity) / sets.shape[1]  # one for each set; their sum is the cover
    for _ in range(_TIGHTENING_ROUNDS):
        cover = duals.sum(axis=1, keepdims=True) + 1e-6 * identity
        update = 0.7 * sets @ np.linalg.inv(cover) + 0.3 * identity
        duals = update @ duals @ transpose(update)
    V = np.linalg.cholesky(duals.sum(axis=1) + 1e-6 * identity)
    # The ascent has not converged, so scale its cover until it just holds every set.
    size = spectral_norm(np.linalg.inv(V)[:, None] @ Z).max(axis=1)
    tight: Matrix = W @ V * size[:, None, None]
    return tight
