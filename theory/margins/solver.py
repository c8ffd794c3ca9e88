"""Searches for a witness under uncertainty, with CVXPY. Only the checker says whether it is one."""

import warnings
from collections.abc import Sequence
from typing import Any, Final

import numpy as np

from ...base.arrays import Matrix
from ..work import WorkLimit
from .conic import clarabel_options, work_to_solve
from .inequalities import Decrease, Uncertainty, Weights, Witness, is_proof, mean_of

_WORK_TO_STATE_A_CONSTRAINT: Final = 0.003


class Program:
    """A semidefinite program that maximises the ``margin`` by which its claims hold.

    It works in the coordinates ``basis`` @ z, in which the matrices P should be well conditioned.
    """

    def __init__(self, count: int, basis: Matrix) -> None:
        import cvxpy

        self.cp: Any = cvxpy
        self._basis = basis
        self._inverse = np.linalg.inv(basis)
        self._multipliers: list[Any] = []
        n = len(basis)
        self.P = [self.cp.Variable((n, n), symmetric=True) for _ in range(count)]
        self.margin = self.cp.Variable()
        self.constraints = [sum(map(self.cp.trace, self.P)) <= n * count]
        self.constraints += [P >> self.margin * np.eye(n) for P in self.P]

    def mean(self, weights: Weights) -> Any:
        return mean_of(self.P, weights)

    def require(self, claim: Decrease, scale: float = 1.0) -> None:
        """Add a claim with one F.

        ``scale`` is about 1/dt for a step that changes z little, or the solver loses digits.
        """
        F = self._basis @ claim.F @ self._inverse
        allowed = claim.rate**2 * self.mean(claim.before)
        if claim.uncertainty:
            allowed = self._with_multipliers(allowed, claim.uncertainty, scale)
            F = np.hstack([F, self._basis @ claim.uncertainty.G])
        size = F.shape[1]
        # The margin is asked of z, and only a trace of it of the uncertainty's w.
        is_of_z = np.arange(size) < len(self._basis)
        on_z = np.diag(np.where(is_of_z, 1.0, 0.0)) + 1e-3 * np.eye(size)
        slack = scale * (allowed - F.T @ self.mean(claim.after) @ F)
        self.constraints.append(slack >> self.margin * on_z)

    def _with_multipliers(self, allowed: Any, uncertainty: Uncertainty, scale: float) -> Any:
        """Return the inequality's right side under uncertainty, with new multipliers t and m."""
        cp = self.cp
        H = uncertainty.H @ self._inverse
        Gamma = uncertainty.Gamma
        rows, columns = Gamma.shape
        t = cp.Variable(rows)
        m = cp.Variable(Gamma.shape)
        share = cp.Variable(Gamma.shape)
        # (Γᵢⱼ tᵢ)² ≤ mᵢⱼ shareᵢⱼ, and each row of shares adds up to at most tᵢ.
        sides = (2 * cp.diag(t) @ Gamma, m - share)
        cone = cp.SOC((m + share).flatten("C"), cp.vstack([side.flatten("C") for side in sides]))
        self.constraints += [cone, share @ np.ones(columns) <= t]
        self._multipliers.append(cp.hstack([t[:, None], m]) / scale)
        on_z = allowed - H.T @ cp.diag(np.ones(rows) @ m) @ H / scale
        zeros = np.zeros((len(self._basis), rows))
        return cp.bmat([[on_z, zeros], [zeros.T, cp.diag(t) / scale]])

    def solve(self, limit: WorkLimit, objective: Any = None) -> Witness | None:
        """Return what the solver found, unchecked; None if it found no positive margin."""
        work = self._work()
        if not limit.allows(work):
            return None
        limit.spend(work)
        goal = self.cp.Maximize(self.margin) if objective is None else objective
        with warnings.catch_warnings(action="ignore"):
            try:
                self.cp.Problem(goal, self.constraints).solve("CLARABEL", **clarabel_options(limit))
            except (self.cp.SolverError, ValueError):
                limit.is_reached()  # so that a stop by the clock is noted
                return None
        if self.margin.value is None or not self.margin.value > 0:
            return None
        P = np.array([self._basis.T @ each.value @ self._basis for each in self.P])
        return Witness((P + P.swapaxes(1, 2)) / 2, [each.value for each in self._multipliers])

    def _work(self) -> float:
        is_definite = self.cp.constraints.PSD
        sizes = [each.shape[0] for each in self.constraints if isinstance(each, is_definite)]
        to_solve = 2 * work_to_solve(sizes, is_dense=False)  # its cones take twice the iterations
        return _WORK_TO_STATE_A_CONSTRAINT * len(self.constraints) + to_solve


def prove(
    claims: Sequence[Decrease], basis: Matrix, limit: WorkLimit, scale: float = 1.0
) -> Witness | None:
    """Return a witness that has passed the checker, or None. Each claim has one F."""
    count = 1 + max(max([*claim.before, *claim.after]) for claim in claims)
    program = Program(count, basis)
    for claim in claims:
        program.require(claim, scale)
    witness = program.solve(limit)
    return witness if witness is not None and is_proof(claims, witness) else None


def lyapunov_basis(F: Matrix) -> Matrix:
    """Return coordinates in which the stable map F is a contraction."""
    from scipy import linalg

    with warnings.catch_warnings(action="ignore"):
        values, vectors = np.linalg.eigh(linalg.solve_discrete_lyapunov(F.T, np.eye(len(F))))
    basis: Matrix = (vectors * np.sqrt(np.clip(values / values.max(), 1e-8, 1))) @ vectors.T
    return basis
