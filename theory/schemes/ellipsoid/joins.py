"""An ellipsoid that holds several others. Each is given by a factor Z of its matrix Z Zᵀ."""

import numpy as np

from ....base.arrays import Matrix
from .gaps import inverse, spectral_norm, transpose
from .sets import DELTA

_TIGHTENING_ROUNDS = 40


def join(stacks: Matrix) -> Matrix:
    """For each stack of factors, a square factor of a set that holds them all. Two at a time."""
    P = stacks @ transpose(stacks)
    diagonals = P.diagonal(0, -2, -1)
    floor = DELTA * diagonals + 1e-12 * diagonals.max(axis=1, keepdims=True)
    floor += 1e-24 * diagonals.max(axis=(1, 2), keepdims=True) + 1e-250
    W = np.linalg.cholesky(P + floor[..., None] * np.eye(P.shape[-1]))
    while W.shape[1] > 1:
        half = W.shape[1] // 2
        left, right, odd = W[:, :half], W[:, half : 2 * half], W[:, 2 * half :]
        # In axes where both are diagonal, take the longer of each pair.
        axes, lengths, _ = np.linalg.svd(inverse(left) @ right)
        W = np.concatenate([left @ (axes * np.maximum(lengths, 1)[..., None, :]), odd], axis=1)
    return np.array(W[:, 0], dtype=float)


def join_tightly(stacks: Matrix) -> Matrix:
    """As ``join``, but near the least volume, by a multiplicative ascent on the dual problem."""
    W = join(stacks)
    Z, identity = inverse(W)[:, None] @ stacks, np.eye(W.shape[-1])
    sets = Z @ transpose(Z)
    shares = (sets + 1e-3 * identity) / sets.shape[1]
    for _ in range(_TIGHTENING_ROUNDS):
        cover = shares.sum(axis=1, keepdims=True) + 1e-6 * identity
        pull = 0.7 * sets @ np.linalg.inv(cover) + 0.3 * identity
        shares = pull @ shares @ transpose(pull)
    V = np.linalg.cholesky(shares.sum(axis=1) + 1e-6 * identity)
    tight: Matrix = W @ V * spectral_norm(np.linalg.inv(V)[:, None] @ Z).max(axis=1)[:, None, None]
    return tight
