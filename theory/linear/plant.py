"""Discretizes a plant, and checks that output feedback can stabilize it."""

import numpy as np
from scipy import linalg

from ...base.arrays import Matrix
from ...base.errors import InputError
from .arithmetic import norm
from .balance import working_units
from .model import Model

_MARGINAL = 1e-9
_RANK_TOLERANCE = 1e-11


def discretize(A: Matrix, B: Matrix, dt: float) -> tuple[Matrix, Matrix]:
    """The exact zero-order hold: e^(A dt) and ∫₀^dt e^(A t) dt B."""
    n, m = B.shape
    with np.errstate(all="ignore"):
        held = linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    if not np.abs(held).max() < 1e30:
        raise InputError(f"the plant grows beyond 1e30 within plant.dt = {dt:g}; use a shorter dt")
    return np.array(held[:n, :n]), np.array(held[:n, n:])


def balance(A: Matrix, B: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """(D⁻¹AD, D⁻¹B, diag D): units in which a rank decision means something."""
    n, m = B.shape
    system = np.block([[A - np.diag(A.diagonal()), B], [np.zeros((m, n + m))]])
    scale = linalg.matrix_balance(system, permute=False, separate=True)[1][0][:n]
    return A * scale / scale[:, None], B / scale[:, None], np.array(scale, dtype=float)


def unreachable_modes(A: Matrix, B: Matrix) -> list[complex]:
    """The eigenvalues of A that B cannot move, by the orthogonal staircase."""
    A, B, _ = balance(A, B)
    lengths = np.linalg.norm(B, axis=0)
    B, size = B / np.where(lengths > 0, lengths, 1), 1.0
    # A shift changes no subspace, and keeps the digits of a fast-sampled A ≈ I.
    shift = float(A.diagonal().mean())
    A = A - shift * np.eye(len(A))
    later_size = norm(A) + 1e-3 * abs(shift)
    while len(A):
        U, values, _ = np.linalg.svd(B)
        rank = int((values > _RANK_TOLERANCE * size).sum())
        if rank == 0:
            return [complex(mode) + shift for mode in np.linalg.eigvals(A)]
        turned = U.T @ A @ U
        A, B, size = turned[rank:, rank:], turned[rank:, :rank], later_size
    return []


def require_stabilizable(model: Model) -> None:
    model = working_units(model).model(model)
    faults = [
        (unreachable_modes(model.A, model.B), "stabilizable: no input reaches", "an input", "B"),
        (unreachable_modes(model.A.T, model.C.T), "detectable: no output sees", "a sensor", "C"),
    ]
    for modes, problem, remedy, matrix in faults:
        worst = max(modes, key=abs, default=0j)
        if abs(worst) >= 1 - _MARGINAL:
            raise InputError(
                f"the plant is not {problem} its mode {name_mode(worst, model.dt)}; "
                f"check plant.{matrix}, add {remedy} for that mode, or try another plant.dt"
            )


def name_mode(z: complex, dt: float) -> str:
    def short(value: complex) -> str:
        if abs(value.imag) < 1e-9:
            return f"{round(value.real, 9) + 0.0:.6g}"
        return f"{round(value.real, 9) + 0.0:.6g} ± {abs(value.imag):.6g}j"

    return f"z = {short(z)} (s = {short(np.log(z) / dt)})"


def error_bounds(A: Matrix, B: Matrix, errors: Matrix, dt: float) -> Matrix:
    """Bounds each entry of the discretized [ΔA ΔB], if ``errors`` bound those of [A B].

    With F = [A B; 0 0], let F̄ be |F| with F's own diagonal. Every term of the Dyson series of
    e^((F + Δ) dt) − e^(F dt) is bounded by the same term for F̄ and the bound on Δ.
    """
    n, m = B.shape
    F = np.block([[A, B], [np.zeros((m, n + m))]])
    F_bar, Delta = np.abs(F), np.vstack([errors, np.zeros((m, n + m))])
    np.fill_diagonal(F_bar, F.diagonal())
    # The corner of this exponential is that difference, with no digits lost to a subtraction.
    with np.errstate(all="ignore"):
        whole = linalg.expm(np.block([[F_bar + Delta, Delta], [0 * F, F_bar]]) * dt)
    bounds: Matrix = (1 + 1e-6) * np.abs(whole[:n, n + m :])
    return bounds
