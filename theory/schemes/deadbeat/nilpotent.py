"""Deadbeat gains, (A + BK)^η = 0, for any number of inputs, by orthogonal transformations."""

import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import norm
from ...linear.plant import balance

_RANK_TOLERANCE = 1e-12


def deadbeat_gain(A: Matrix, B: Matrix, counts: list[int] | None = None) -> tuple[Matrix, int]:
    """Return K, and the number of periods η in which it brings every state to rest.

    Each stage finds the states that one input can send into the subspace already dealt with, and
    deflates them. It takes them all, which gives the least η, or only the ``counts[stage]``
    directions that need the least input. A LinAlgError means that some state cannot be reached.
    """
    A, B, scale = balance(A, B)
    K = np.zeros(B.T.shape)
    rest = np.eye(len(A))  # its columns span the states that are not yet dealt with
    stage = 0
    while rest.shape[1]:
        A_rest = rest.T @ A @ rest
        U, input_gains, Vt = np.linalg.svd(rest.T @ B)
        rank = np.count_nonzero(input_gains > _RANK_TOLERANCE * norm(B))
        # A direction is stuck if A sends it where no input can cancel it.
        _, uncancelled, directions = np.linalg.svd(U[:, rank:].T @ A_rest)
        stuck = np.count_nonzero(uncancelled > _RANK_TOLERANCE * norm(A))
        taken = directions[stuck:].T
        left = directions[:stuck].T
        if not taken.size:
            raise np.linalg.LinAlgError("some state cannot be brought to rest")
        cancelling_input = -(Vt[:rank].T / input_gains[:rank]) @ U[:, :rank].T @ A_rest
        if counts is not None and stage < len(counts):
            _, _, dearest_first = np.linalg.svd(cancelling_input @ taken)
            cheapest_first = taken @ dearest_first[::-1].T
            taken = cheapest_first[:, : counts[stage]]
            left = np.hstack([left, cheapest_first[:, counts[stage] :]])
        K += cancelling_input @ taken @ (rest @ taken).T
        rest = rest @ left
        stage += 1
    return K / scale, stage


def smallest_deadbeat_gain(A: Matrix, B: Matrix, periods: int) -> Matrix:
    """Return the smallest gain found that is deadbeat within ``periods``, which is at least η."""
    fastest, least = deadbeat_gain(A, B)
    candidates = [fastest]
    for stages in range(least + 1, periods + 1):
        counts = [len(part) for part in np.array_split(np.arange(len(A)), stages)]
        for order in (counts, counts[::-1]):
            try:
                K, needed = deadbeat_gain(A, B, order)
            except np.linalg.LinAlgError:
                continue
            if needed <= periods:
                candidates.append(K)
    return min(candidates, key=norm)
