"""Searches for a witness with CVXPY and Clarabel. Only the checker says whether it is one."""

import warnings
from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from ...base.arrays import Matrix
from ..work import WorkLimit
from .inequalities import Decrease, Weights, Witness, is_proof, mean_of, slacks

_MOST_ROUNDS: Final = 25
_ADDED_IN_A_ROUND: Final = 4  # from each stack


class Program:
    """Maximises the ``margin`` by which the claims hold.

    It works in the coordinates ``basis`` @ z, in which the matrices P should be well conditioned.
    """

    def __init__(self, count: int, basis: Matrix) -> None:
        import cvxpy

        self.cp: Any = cvxpy
        self._basis, self._inverse, n = basis, np.linalg.inv(basis), len(basis)
        self.P = [self.cp.Variable((n, n), symmetric=True) for _ in range(count)]
        self.margin = self.cp.Variable()
        self.constraints = [sum(map(self.cp.trace, self.P)) <= n * count]
        self.constraints += [P >> self.margin * np.eye(n) for P in self.P]
        self._multipliers: list[Any] = []

    def mean(self, weights: Weights) -> Any:
        return mean_of(self.P, weights)

    def require(self, claim: Decrease, scale: float = 1.0) -> None:
        """``scale`` is about 1/dt for a step that changes z little, or the solver loses digits."""
        cp, n = self.cp, len(self._basis)
        F, allowed = self._basis @ claim.F @ self._inverse, claim.rate**2 * self.mean(claim.before)
        if claim.uncertainty:
            G, H, Gamma = claim.uncertainty
            H, (rows, columns) = H @ self._inverse, Gamma.shape
            t, m, share = cp.Variable(rows), cp.Variable(Gamma.shape), cp.Variable(Gamma.shape)
            # (Γᵢⱼ tᵢ)² ≤ mᵢⱼ shareᵢⱼ, and each row of shares adds up to at most tᵢ.
            sides = (2 * cp.diag(t) @ Gamma, m - share)
            cone = cp.SOC((m + share).flatten("C"), cp.vstack([s.flatten("C") for s in sides]))
            self.constraints += [cone, share @ np.ones(columns) <= t]
            self._multipliers.append(cp.hstack([t[:, None], m]) / scale)
            own = allowed - H.T @ cp.diag(np.ones(rows) @ m) @ H / scale
            zeros = np.zeros((n, rows))
            allowed = cp.bmat([[own, zeros], [zeros.T, cp.diag(t) / scale]])
            F = np.hstack([F, self._basis @ G])
        on_z = np.diag(np.arange(F.shape[1]) < n) + 1e-3 * np.eye(F.shape[1])
        left = scale * (allowed - F.T @ self.mean(claim.after) @ F)
        self.constraints.append(left >> self.margin * on_z)

    def solve(self, effort: WorkLimit, objective: Any = None) -> Witness | None:
        """What the solver found, unchecked; None if it found no positive margin."""
        if effort.is_reached():
            return None
        goal = self.cp.Maximize(self.margin) if objective is None else objective
        with warnings.catch_warnings(action="ignore"):
            try:
                self.cp.Problem(goal, self.constraints).solve(
                    "CLARABEL", time_limit=min(effort.seconds_left, 1e6), max_threads=1
                )
            except (self.cp.SolverError, ValueError):
                return None
        if self.margin.value is None or not self.margin.value > 0:
            return None
        P = np.array([self._basis.T @ each.value @ self._basis for each in self.P])
        return Witness((P + P.swapaxes(1, 2)) / 2, [each.value for each in self._multipliers])


def prove(
    claims: Sequence[Decrease], basis: Matrix, effort: WorkLimit, scale: float = 1.0
) -> Witness | None:
    """A witness that has passed the checker, or None.

    Of a stack of matrices, only those that the last answer broke are added to the program.
    """
    program = Program(1 + max(max([*each.before, *each.after]) for each in claims), basis)
    for claim in claims:
        program.require(claim if claim.F.ndim == 2 else claim._replace(F=claim.F[-1]), scale)
    added = {(number, len(claim.F) - 1) for number, claim in enumerate(claims)}
    for _ in range(_MOST_ROUNDS):
        witness = program.solve(effort)
        if witness is None or is_proof(claims, witness):
            return witness
        broken = {
            (number, row)
            for number, slack in enumerate(slacks(claims, witness))
            for row in (_worst_of(slack) if claims[number].F.ndim == 3 else ())
        } - added
        if not broken:
            break
        for number, row in sorted(broken):
            program.require(claims[number]._replace(F=claims[number].F[row]), scale)
        added |= broken
    return None


def _worst_of(slack: Matrix) -> list[int]:
    """The worst in each of a few parts of the stack, as neighbours add little to each other."""
    parts = np.array_split(np.arange(len(slack)), min(len(slack), _ADDED_IN_A_ROUND))
    worst = (int(part[slack[part].argmin()]) for part in parts)
    return [row for row in worst if slack[row] <= 0]


def lyapunov_basis(F: Matrix) -> Matrix:
    """Coordinates in which the stable map F is a contraction."""
    from scipy import linalg

    with warnings.catch_warnings(action="ignore"):
        values, vectors = np.linalg.eigh(linalg.solve_discrete_lyapunov(F.T, np.eye(len(F))))
    basis: Matrix = (vectors * np.sqrt(np.clip(values / values.max(), 1e-8, 1))) @ vectors.T
    return basis
