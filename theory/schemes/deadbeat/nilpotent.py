"""Deadbeat gains, (A + BK)^η = 0, for any number of inputs, by orthogonal transformations."""

import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import norm
from ...linear.plant import balance

_RANK_TOLERANCE = 1e-12


def deadbeat_gain(A: Matrix, B: Matrix, shares: list[int] | None = None) -> tuple[Matrix, int]:
    """K, and the number of periods η in which it brings every state to rest.

    Each stage finds the states that one input can send into the subspace already dealt with, and
    deflates them. It takes them all, which gives the least η, or only the ``shares[stage]``
    directions that need the least input. A LinAlgError means that some state cannot be reached.
    """
    A, B, scale = balance(A, B)
    K, rest, stage = np.zeros(B.T.shape), np.eye(len(A)), 0
    size_A, size_B = norm(A), norm(B)
    while rest.shape[1]:
        A_rest, (U, gains, Vt) = rest.T @ A @ rest, np.linalg.svd(rest.T @ B)
        rank = int((gains > _RANK_TOLERANCE * size_B).sum())
        _, values, directions = np.linalg.svd(U[:, rank:].T @ A_rest)
        stuck = int((values > _RANK_TOLERANCE * size_A).sum())
        free, others = directions[stuck:].T, directions[:stuck].T
        if not free.size:
            raise np.linalg.LinAlgError("some state cannot be brought to rest")
        cancel = -(Vt[:rank].T / gains[:rank]) @ U[:, :rank].T @ A_rest
        if shares is not None and stage < len(shares):
            cheapest_first = free @ np.linalg.svd(cancel @ free)[2][::-1].T
            free = cheapest_first[:, : shares[stage]]
            others = np.hstack([others, cheapest_first[:, shares[stage] :]])
        K += cancel @ free @ (rest @ free).T
        rest, stage = rest @ others, stage + 1
    return K / scale, stage


def smallest_deadbeat_gain(A: Matrix, B: Matrix, periods: int) -> Matrix:
    """The smallest gain found that is deadbeat within ``periods``, which the least η must allow."""
    fastest, least = deadbeat_gain(A, B)
    candidates = [fastest]
    for stages in range(least + 1, periods + 1):
        shares = [len(part) for part in np.array_split(np.arange(len(A)), stages)]
        for order in (shares, shares[::-1]):
            try:
                K, needed = deadbeat_gain(A, B, order)
            except np.linalg.LinAlgError:
                continue
            if needed <= periods:
                candidates.append(K)
    return min(candidates, key=norm)
