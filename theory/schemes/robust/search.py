"""Finds the gains and their proof, for one loop, by semidefinite programs."""

from typing import Any, Final, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from ....base.arrays import Matrix
from ...linear.balance import working_units
from ...linear.feedback import riccati
from ...linear.model import disturbance_of, noise_of
from ...margins.inequalities import Witness
from ...margins.solver import Program, lyapunov_basis, prove
from ...work import WorkLimit
from .certificate import Loop

_KEPT_MARGIN: Final = 0.15  # the rest is spent on coming near the Kalman gains


class Found(NamedTuple):
    loop: Loop
    gains: Matrix
    witness: Witness


def find_gains(loop: Loop, effort: WorkLimit, for_noise: bool = False) -> Matrix | None:
    """Unchecked. With P₀ = diag(P_x, P_e) and Y = P_e M, equation 2 is linear in Y."""
    (p, n), (of_x, of_e), scale = loop.model.C.shape, _bases(loop), _step_scale(loop)
    program = Program(len(loop.knots), np.array(block_diag(of_x, of_e), dtype=float))
    cp, C = program.cp, loop.model.C @ np.linalg.inv(of_e)
    size = np.linalg.norm(C, 2)
    C, P_x, P_e = C / size, program.P[0][:n, :n], program.P[0][n:, n:]
    program.constraints.append(program.P[0][:n, n:] == 0)
    for claim in loop.steps():
        program.require(claim, scale)
    Y = [cp.Variable((n, p)) for _ in loop.gaps]
    for number, before in loop.ends_of_classes():
        s, zeros = cp.Variable(nonneg=True), np.zeros((n, n))
        # The checker's bound on the quantizer's error gives ‖η‖₂ ≤ p δ ‖C e‖₂.
        kept = cp.bmat([[P_x, zeros], [zeros, s * C.T @ C]])
        allowed = loop.delivery_rate**2 * program.mean(before) - kept
        R = cp.hstack([zeros, P_e - Y[number] @ C, -p * loop.quantizer_share * Y[number]])
        beside = np.zeros((2 * n, p))
        top = cp.bmat([[allowed, beside], [beside.T, s * np.eye(p)]])
        whole = cp.bmat([[top, R.T], [R, P_e]])
        program.constraints.append(whole >> program.margin / scale * np.eye(3 * n + p))

    def gains() -> Matrix:
        return np.array([np.linalg.solve(P_e.value @ of_e, each.value) / size for each in Y])

    if program.solve(effort) is None:
        return None
    if not for_noise or (wanted := _kalman_gains(loop)) is None:
        return gains()
    found = gains()
    program.constraints.append(program.margin >= _KEPT_MARGIN * program.margin.value)
    misses = [cp.norm(y - P_e @ (of_e @ M * size), "fro") for y, M in zip(Y, wanted, strict=True)]
    # Most samples come after a short gap.
    cost: Any = sum(miss / (1 + number) ** 2 for number, miss in enumerate(misses))
    return gains() if program.solve(effort, cp.Minimize(cost)) else found


def find_witness(loop: Loop, gains: Matrix, effort: WorkLimit) -> Found | None:
    of_x, of_e = _bases(loop)
    basis = np.array(block_diag(of_x, *[of_e] * (2 if loop.deadline else 1)), dtype=float)
    witness = prove(loop.claims(gains), basis, effort, _step_scale(loop))
    return Found(loop, gains, witness) if witness else None


def keeps_to_its_growth(loop: Loop, effort: WorkLimit) -> bool:
    """Whether one V grows by at most ω_a in each step of an endless burst."""
    claim = loop.steps()[-1]._replace(before={0: 1}, after={0: 1})
    basis = np.array(block_diag(*_bases(loop)), dtype=float)
    return prove([claim], basis, effort, _step_scale(loop)) is not None


def excess_cost(loop: Loop, gains: Matrix) -> float:
    """The mean of xᵀx + uᵀu at a sample, with no loss, over what the Kalman gain would give."""
    model = loop.model
    F, n, kalman = loop.steps()[0].F, model.states, _kalman_gains(loop)
    W, V = np.tile(disturbance_of(model).covariance(), (2, 2)), noise_of(model).covariance()
    x_and_u = np.block([[np.eye(n), np.zeros((n, n))], [loop.K, -loop.K]])

    def cost(M: Matrix) -> float:
        gap, added = np.eye(2 * n), np.zeros((2 * n, 2 * n))
        for _ in range(loop.gaps[0]):
            gap, added = F @ gap, F @ added @ F.T + W
        corrected = block_diag(np.eye(n), np.eye(n) - M @ model.C)
        added = corrected @ added @ corrected.T + block_diag(np.zeros((n, n)), M @ V @ M.T)
        return float(
            np.trace(x_and_u @ solve_discrete_lyapunov(corrected @ gap, added) @ x_and_u.T)
        )

    return cost(gains[0]) / cost(kalman[0]) if kalman else 1.0


def _bases(loop: Loop) -> tuple[Matrix, Matrix]:
    """For x and for e. A mismatch makes e only a small share of x, so e is magnified."""
    model, units = loop.model, working_units(loop.model)
    closed_loop = units.square(model.A + model.B @ loop.K)
    of_x, magnified = lyapunov_basis(closed_loop) / units.scale, 10.0
    if model.uncertainty is not None:
        moves = np.abs(np.hstack([model.A - np.eye(model.states), model.B])).sum()
        magnified = float(np.clip(0.3 * moves / model.uncertainty.sum(), 1, 100))
    return of_x, magnified * np.diag(1 / units.scale)


def _step_scale(loop: Loop) -> float:
    """About 1/dt, in the loop's own time."""
    poles = np.linalg.eigvals(loop.model.A + loop.model.B @ loop.K)
    return float(np.clip(1 / np.abs(poles - 1).max(), 1, 1e3))


def _kalman_gains(loop: Loop) -> list[Matrix] | None:
    """Those of a filter that has had every sample, and then this gap."""
    model = loop.model
    w, v = disturbance_of(model), noise_of(model)
    W, V, A, C = (
        w.covariance(model.padded(w.bounds)),
        v.covariance(model.padded(v.bounds)),
        model.A,
        model.C,
    )
    unit = max(W.max(), V.max())
    W, V = W / unit + 1e-9 * np.eye(len(W)), V / unit + 1e-9 * np.eye(len(V))

    def predicted(Z: Matrix, steps: int) -> Matrix:
        for _ in range(steps):
            Z = A @ Z @ A.T + W
        return Z

    first = loop.gaps[0]
    Z = riccati(np.linalg.matrix_power(A, first).T, C.T, predicted(0 * W, first), V)
    if Z is None:
        return None
    covariances = [predicted(Z, gap - first) for gap in loop.gaps]
    return [Z @ C.T @ np.linalg.inv(C @ Z @ C.T + V) for Z in covariances]
