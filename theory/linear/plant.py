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
    n = len(A)
    with np.errstate(all="ignore"):
        held = linalg.expm(_with_constant_input(A, B) * dt)
    if not np.abs(held).max() < 1e30:
        raise InputError(f"the plant grows beyond 1e30 within plant.dt = {dt:g}; use a shorter dt")
    return np.array(held[:n, :n]), np.array(held[:n, n:])


def _with_constant_input(A: Matrix, B: Matrix) -> Matrix:
    """[A B; 0 0], the dynamics of x and of an input that does not change."""
    n, m = B.shape
    return np.block([[A, B], [np.zeros((m, n + m))]])


def balance(A: Matrix, B: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """(D⁻¹AD, D⁻¹B, diag D): units in which a rank decision means something."""
    couplings = _with_constant_input(A - np.diag(A.diagonal()), B)
    _, (scale, _) = linalg.matrix_balance(couplings, permute=False, separate=True)
    scale = scale[: len(A)]
    return A * scale / scale[:, None], B / scale[:, None], np.array(scale, dtype=float)


def unreachable_modes(A: Matrix, B: Matrix) -> list[complex]:
    """The eigenvalues of A that B cannot move, by the orthogonal staircase.

    Each round splits off the states that B moves directly. Those act as the inputs of the rest.
    """
    A, B, _ = balance(A, B)
    lengths = np.linalg.norm(B, axis=0)
    B = B / np.where(lengths > 0, lengths, 1)
    # A shift changes no subspace, and keeps the digits of a fast-sampled A ≈ I.
    shift = float(A.diagonal().mean())
    A = A - shift * np.eye(len(A))
    size_of_A = norm(A) + 1e-3 * abs(shift)
    size_of_B = 1.0
    while len(A) > 0:
        U, singular_values, _ = np.linalg.svd(B)
        rank = np.count_nonzero(singular_values > _RANK_TOLERANCE * size_of_B)
        if rank == 0:
            return [complex(mode) + shift for mode in np.linalg.eigvals(A)]
        rotated = U.T @ A @ U
        A = rotated[rank:, rank:]
        B = rotated[rank:, :rank]
        size_of_B = size_of_A  # from now on, B is a part of A
    return []


def require_stabilizable(model: Model) -> None:
    """Raise an InputError that names the mode, unless the plant is stabilizable and detectable."""
    scaled = working_units(model).model(model)
    mode = _worst_unless_stable(unreachable_modes(scaled.A, scaled.B))
    if mode is not None:
        raise InputError(
            f"the plant is not stabilizable: no input reaches its mode {name_mode(mode, model.dt)}"
            "; check plant.B, add an input for that mode, or try another plant.dt"
        )
    mode = _worst_unless_stable(unreachable_modes(scaled.A.T, scaled.C.T))
    if mode is not None:
        raise InputError(
            f"the plant is not detectable: no output sees its mode {name_mode(mode, model.dt)}"
            "; check plant.C, add a sensor for that mode, or try another plant.dt"
        )


def _worst_unless_stable(modes: list[complex]) -> complex | None:
    worst = max(modes, key=abs, default=0j)
    return worst if abs(worst) >= 1 - _MARGINAL else None


def name_mode(z: complex, dt: float) -> str:
    """For a message: the eigenvalue z, and the s of continuous time that gives it."""
    return f"z = {_in_short(z)} (s = {_in_short(np.log(z) / dt)})"


def _in_short(value: complex) -> str:
    real = round(value.real, 9) + 0.0  # the sum turns -0.0 into 0.0
    if abs(value.imag) < 1e-9:
        return f"{real:.6g}"
    return f"{real:.6g} ± {abs(value.imag):.6g}j"


def error_bounds(A: Matrix, B: Matrix, errors: Matrix, dt: float) -> Matrix:
    """Bounds each entry of the discretized [ΔA ΔB], if ``errors`` bound those of [A B].

    With F = [A B; 0 0], let F̄ be |F| with F's own diagonal. Every term of the Dyson series of
    e^((F + Δ) dt) − e^(F dt) is bounded by the same term for F̄ and the bound on Δ.
    """
    n, m = B.shape
    F = _with_constant_input(A, B)
    F_bar = np.abs(F)
    np.fill_diagonal(F_bar, F.diagonal())
    Delta = np.vstack([errors, np.zeros((m, n + m))])
    # The corner of this exponential is that difference, with no digits lost to a subtraction.
    with np.errstate(all="ignore"):
        whole = linalg.expm(np.block([[F_bar + Delta, Delta], [0 * F, F_bar]]) * dt)
    bounds: Matrix = (1 + 1e-6) * np.abs(whole[:n, n + m :])
    return bounds
