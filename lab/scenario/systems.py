"""A plant from a python-control or SciPy system, be it in state space or a transfer function."""

from typing import Any

import numpy as np

from ...base.arrays import Matrix
from ...base.errors import InputError
from ...base.settings import Table

_RANK_TOLERANCE = 1e-9


def plant_of_system(system: Any, dt: float | None, time: str | None) -> Table:
    """The ``[plant]`` table. ``dt`` and ``time`` fill in what the system does not say."""
    from_scipy = type(system).__module__.startswith("scipy")
    if from_scipy and hasattr(system, "zeros") and not hasattr(system, "A"):
        system = system.to_tf()
    if all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        A, B, C, D = system.A, system.B, system.C, system.D
    elif all(hasattr(system, name) for name in ("num", "den", "dt")):
        # SciPy has one input and one denominator; python-control has a fraction for each pair.
        outputs = np.atleast_2d(system.num) if from_scipy else system.num
        numerators = [[row] for row in outputs] if from_scipy else outputs
        A, B, C, D = _realise(
            numerators, [[system.den]] * len(outputs) if from_scipy else system.den
        )
    else:
        raise InputError(
            "that is no state-space system or transfer function of python-control or SciPy"
        )
    # SciPy's dt = None means continuous. In python-control it means that nobody has said.
    period = 0 if from_scipy and system.dt is None else system.dt
    table = {"A": A, "B": B, "C": C} | _clock(period, dt, time)
    return table | ({"D": D} if np.any(D) else {})


def _clock(period: Any, dt: float | None, time: str | None) -> Table:
    own_time = None if period is None else "discrete" if period else "continuous"
    if own_time is None and time is None:
        raise InputError(
            "the system has dt=None, so it may be continuous or discrete; "
            'pass time="continuous" or time="discrete"'
        )
    if own_time and time and own_time != time:
        raise InputError(f"the system is {own_time}; leave time out")
    own = None if period is True else period
    if own and dt and own != dt:
        raise InputError(f"the system is discrete with a period of {own:g}; leave dt out")
    if (own or dt) is None:
        raise InputError("the system has no period of its own; give dt, in seconds")
    return {"dt": own or dt, "time": own_time or time}


def _realise(numerators: Any, denominators: Any) -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """A companion form for each fraction, side by side, with the modes that repeat taken out."""
    from scipy.linalg import block_diag

    outputs, inputs = len(numerators), len(numerators[0])
    pairs = [(i, j) for i in range(outputs) for j in range(inputs)]
    forms = [_companion(numerators[i][j], denominators[i][j]) for i, j in pairs]
    A: Matrix = np.array(block_diag(*(form[0] for form in forms)), dtype=float)
    B = np.vstack(
        [np.outer(form[1], np.eye(inputs)[j]) for form, (_, j) in zip(forms, pairs, strict=True)]
    )
    C = np.hstack(
        [np.outer(np.eye(outputs)[i], form[2]) for form, (i, _) in zip(forms, pairs, strict=True)]
    )
    D = np.reshape([form[3] for form in forms], (outputs, inputs))
    if not len(A):
        raise InputError("the transfer function is a constant, and has no states to control")
    return (A, B, C, D) if len(pairs) == 1 else (*_minimal(A, B, C), D)


def _companion(numerator: Any, denominator: Any) -> tuple[Matrix, Matrix, Matrix, float]:
    """The form that ``control.ss`` and ``scipy.signal.tf2ss`` give. They drop tiny coefficients."""
    top, bottom = (np.trim_zeros(np.array(p, dtype=float), "f") for p in (numerator, denominator))
    if len(top) > len(bottom):
        raise InputError("the transfer function has more zeros than poles, so no plant realises it")
    n = len(bottom) - 1
    top, bottom = np.pad(top, (n + 1 - len(top), 0)) / bottom[0], bottom / bottom[0]
    A = np.eye(n, k=-1)
    A[:1] = -bottom[1:]
    return A, np.eye(1, n).ravel(), top[1:] - top[0] * bottom[1:], float(top[0])


def _minimal(A: Matrix, B: Matrix, C: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Only what the inputs reach and the outputs see; checked on the frequency response."""
    from scipy.linalg import matrix_balance

    scale = matrix_balance(A, permute=False, separate=True)[1][0]
    a, b, c = A * scale / scale[:, None], B / scale[:, None], C * scale
    for _ in range(2):  # the second round works on the dual system
        V = _reached(a, b)
        a, b, c = (V.T @ a @ V).T, (c @ V).T, (V.T @ b).T
    for s in (0.37 + 1j) * (np.abs(np.linalg.eigvals(A)) + 1e-2):
        whole = C @ np.linalg.solve(s * np.eye(len(A)) - A, B)
        reduced = c @ np.linalg.solve(s * np.eye(len(a)) - a, b)
        if not (
            np.abs(reduced - whole) <= 1e-6 * np.abs(whole) + 1e-12 * np.abs(whole).max()
        ).all():
            raise InputError(
                "the transfer matrix is too ill-conditioned to be realised accurately; "
                "give the system in state space"
            )
    return a, b, c


def _reached(A: Matrix, B: Matrix) -> Matrix:
    """An orthonormal basis of the span of B, AB, A²B, …"""
    lengths = np.linalg.norm(B, axis=0)
    basis, new = np.zeros((len(A), 0)), B / np.where(lengths > 0, lengths, 1.0)
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):  # once leaves too much rounding
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > _RANK_TOLERANCE]
        basis, new = np.hstack([basis, directions]), A @ directions / (np.linalg.norm(A) or 1.0)
    return basis
