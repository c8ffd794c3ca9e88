"""Finds the gains and their proof, for one loop, by semidefinite programs."""

from typing import Any, Final, NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_lyapunov

from ....base.arrays import Matrix
from ...linear.balance import working_units
from ...linear.feedback import riccati
from ...linear.model import disturbance_of, noise_of
from ...margins.inequalities import Weights, Witness
from ...margins.solver import Program, lyapunov_basis, prove
from ...work import WorkLimit
from .loop import Loop

_KEPT_MARGIN: Final = 0.15  # the rest is spent on coming near the Kalman gains


class Found(NamedTuple):
    loop: Loop
    gains: Matrix
    witness: Witness


class _GainProgram:
    """The program for the gains. With P₀ = diag(P_x, P_e) and Y = P_e M, (2) is linear in Y.

    It works in the coordinates of ``_bases``, and with C scaled to a norm of 1.
    """

    def __init__(self, loop: Loop) -> None:
        p, n = loop.model.C.shape
        basis_of_x, self._basis_of_e = _bases(loop)
        self._loop = loop
        self._scale = _step_scale(loop)
        self._program = Program(len(loop.knots), _block_diagonal(basis_of_x, self._basis_of_e))
        C = loop.model.C @ np.linalg.inv(self._basis_of_e)
        self._norm_C = np.linalg.norm(C, 2)
        self._C = C / self._norm_C

        P_0 = self._program.P[0]
        self._P_x = P_0[:n, :n]
        self._P_e = P_0[n:, n:]
        self._program.constraints.append(P_0[:n, n:] == 0)
        for claim in loop.between_deliveries():
            self._program.require(claim, self._scale)
        self._Y = [self._program.cp.Variable((n, p)) for _ in loop.gaps]
        for number, before in loop.ends_of_classes():
            self._require_delivery(self._Y[number], before)

    def _require_delivery(self, Y: Any, before: Weights) -> None:
        """Add equation 2 for one gap, as a Schur complement on P_e.

        The checker's bound on the quantizer's error gives ‖η‖₂ ≤ p δ ‖C e‖₂. The multiplier s
        brings that in, by the S-procedure.
        """
        program = self._program
        cp = program.cp
        C = self._C
        p, n = C.shape
        s = cp.Variable(nonneg=True)
        zeros = np.zeros((n, n))
        taken = cp.bmat([[self._P_x, zeros], [zeros, s * C.T @ C]])
        on_z = self._loop.delivery_rate**2 * program.mean(before) - taken
        # This takes (x, e, η/(p δ)) to P_e times the corrected error.
        corrected = cp.hstack([zeros, self._P_e - Y @ C, -p * self._loop.quantizer_share * Y])
        beside = np.zeros((2 * n, p))
        allowed = cp.bmat([[on_z, beside], [beside.T, s * np.eye(p)]])
        whole = cp.bmat([[allowed, corrected.T], [corrected, self._P_e]])
        program.constraints.append(whole >> program.margin / self._scale * np.eye(3 * n + p))

    def with_most_margin(self, limit: WorkLimit) -> Matrix | None:
        """Return the gains that satisfy the inequalities best; None if none are found."""
        return None if self._program.solve(limit) is None else self._gains()

    def nearest_to(self, wanted: list[Matrix], limit: WorkLimit) -> Matrix | None:
        """Return the gains nearest to these that keep a part of the margin found before."""
        program = self._program
        program.constraints.append(program.margin >= _KEPT_MARGIN * program.margin.value)
        cost: Any = 0
        for number, (Y, M) in enumerate(zip(self._Y, wanted, strict=True)):
            distance = program.cp.norm(Y - self._P_e @ (self._basis_of_e @ M * self._norm_C), "fro")
            cost += distance / (1 + number) ** 2  # most samples come after a short gap
        return None if program.solve(limit, program.cp.Minimize(cost)) is None else self._gains()

    def _gains(self) -> Matrix:
        """Return each M = P_e⁻¹ Y of the last solution, in the user's coordinates."""
        P_e = self._P_e.value @ self._basis_of_e
        return np.array([np.linalg.solve(P_e, Y.value) / self._norm_C for Y in self._Y])


def find_gains(loop: Loop, limit: WorkLimit, for_noise: bool = False) -> Matrix | None:
    """Return a gain for each of the loop's gaps, not yet checked; None if none are found.

    With ``for_noise``, they are as near to a Kalman filter's as the inequalities allow.
    """
    program = _GainProgram(loop)
    gains = program.with_most_margin(limit)
    if gains is None or not for_noise:
        return gains
    kalman_gains = _kalman_gains(loop)
    nearest = None if kalman_gains is None else program.nearest_to(kalman_gains, limit)
    return gains if nearest is None else nearest


def find_witness(loop: Loop, gains: Matrix, limit: WorkLimit) -> Found | None:
    """Return the loop and its gains with a witness that has passed the checker; or None."""
    basis_of_x, basis_of_e = _bases(loop)
    bases = [basis_of_x, basis_of_e]
    if loop.deadline:
        bases.append(basis_of_e)  # for the correction in flight
    witness = prove(loop.claims(gains), _block_diagonal(*bases), limit, _step_scale(loop))
    return None if witness is None else Found(loop, gains, witness)


def keeps_to_its_growth(loop: Loop, limit: WorkLimit) -> bool:
    """Return whether one √V grows by at most ω_a in each step of an endless burst."""
    basis = _block_diagonal(*_bases(loop))
    return prove([loop.step_claim(0)], basis, limit, _step_scale(loop)) is not None


def excess_cost(loop: Loop, gains: Matrix) -> float:
    """Return the cost of these gains with no loss, as a multiple of the Kalman gain's."""
    kalman_gains = _kalman_gains(loop)
    if kalman_gains is None:
        return 1.0
    return _cost(loop, gains[0]) / _cost(loop, kalman_gains[0])


def _cost(loop: Loop, M: Matrix) -> float:
    """Return the mean of xᵀx + uᵀu just after a sample, with no loss and this gain."""
    model = loop.model
    n = model.states
    F = loop.step().F
    W = np.tile(disturbance_of(model).covariance(), (2, 2))  # w moves x and e alike
    V = noise_of(model).covariance()
    # From one sample to the next, z is multiplied by the first and gains the covariance below it.
    transition = np.eye(2 * n)
    added = np.zeros((2 * n, 2 * n))
    for _ in range(loop.gaps[0]):
        transition = F @ transition
        added = F @ added @ F.T + W
    correction = block_diag(np.eye(n), np.eye(n) - M @ model.C)
    added = correction @ added @ correction.T + block_diag(np.zeros((n, n)), M @ V @ M.T)
    covariance = solve_discrete_lyapunov(correction @ transition, added)
    to_x_and_u = np.block([[np.eye(n), np.zeros((n, n))], [loop.K, -loop.K]])
    return float(np.trace(to_x_and_u @ covariance @ to_x_and_u.T))


def _block_diagonal(*blocks: Matrix) -> Matrix:
    return np.array(block_diag(*blocks), dtype=float)


def _bases(loop: Loop) -> tuple[Matrix, Matrix]:
    """Return coordinates for x and for e, in which the solver's P is well conditioned.

    A small mismatch makes e only a small share of x, so e is magnified.
    """
    model = loop.model
    units = working_units(model)
    closed_loop = units.square(model.A + model.B @ loop.K)
    basis_of_x = lyapunov_basis(closed_loop) / units.scale
    magnification = 10.0
    if model.uncertainty is not None:
        size_of_step = np.abs(np.hstack([model.A - np.eye(model.states), model.B])).sum()
        magnification = float(np.clip(0.3 * size_of_step / model.uncertainty.sum(), 1, 100))
    return basis_of_x, magnification * np.diag(1 / units.scale)


def _step_scale(loop: Loop) -> float:
    """Return about 1/dt, in the loop's own time."""
    poles = np.linalg.eigvals(loop.model.A + loop.model.B @ loop.K)
    return float(np.clip(1 / np.abs(poles - 1).max(), 1, 1e3))


def _kalman_gains(loop: Loop) -> list[Matrix] | None:
    """Return, for each gap, the gain of a Kalman filter that has had every sample before it."""
    model = loop.model
    A, C = model.A, model.C
    w = disturbance_of(model)
    v = noise_of(model)
    W = w.covariance(model.padded(w.bounds))
    V = v.covariance(model.padded(v.bounds))
    # Only their ratio matters, and neither may be singular.
    unit = max(W.max(), V.max())
    W = W / unit + 1e-9 * np.eye(len(W))
    V = V / unit + 1e-9 * np.eye(len(V))

    def predicted(Z: Matrix, steps: int) -> Matrix:
        for _ in range(steps):
            Z = A @ Z @ A.T + W
        return Z

    wait = loop.gaps[0]
    steady = riccati(np.linalg.matrix_power(A, wait).T, C.T, predicted(np.zeros(W.shape), wait), V)
    if steady is None:
        return None
    covariances = [predicted(steady, gap - wait) for gap in loop.gaps]
    return [Z @ C.T @ np.linalg.inv(C @ Z @ C.T + V) for Z in covariances]
