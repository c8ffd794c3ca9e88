"""State-space matrices for a transfer function, with states of about the size of its output.

A companion form holds the coefficients of a polynomial. Its states can differ in size by many
orders, and rounding moves its poles far if they lie close together. So the system is built as a
chain of sections instead, each with one or two poles and a gain near 1.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from ...base.arrays import Matrix
from ...base.errors import InputError

_RANK_TOLERANCE = 1e-9
_MOST_ERROR = 1e-4  # of the frequency response


class StateSpace(NamedTuple):
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix

    def response(self, s: complex) -> Any:
        return self.C @ np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B) + self.D


class Transfer(NamedTuple):
    """gain · Π(s − zero) / Π(s − pole), from one input to one output."""

    zeros: Any
    poles: Any
    gain: float
    polynomials: tuple[Matrix, Matrix] | None = None  # if it was given by them

    @classmethod
    def of_polynomials(cls, numerator: Any, denominator: Any) -> "Transfer":
        top, bottom = (np.trim_zeros(np.array(p, float), "f") for p in (numerator, denominator))
        return cls(np.roots(top), np.roots(bottom), top[:1].sum() / bottom[0], (top, bottom))

    def response(self, s: complex) -> Any:
        if self.polynomials:
            return np.polyval(self.polynomials[0], s) / np.polyval(self.polynomials[1], s)
        return self.gain * np.prod(s - self.zeros) / np.prod(s - self.poles)


def realise(transfers: Sequence[Sequence[Transfer]], is_discrete: bool) -> StateSpace:
    """For a matrix with a row for each output. It is checked against the frequency response."""
    integrator_pole = 1.0 if is_discrete else 0.0  # the pole of an integrator
    outputs, inputs = np.eye(len(transfers)), np.eye(len(transfers[0]))
    places = list(np.ndindex(len(outputs), len(inputs)))
    chains = {(i, j): _chain(transfers[i][j], integrator_pole) for i, j in places}
    whole = StateSpace(
        np.array(block_diag(*(chain.A for chain in chains.values())), dtype=float),
        np.vstack([chain.B * inputs[j] for (_, j), chain in chains.items()]),
        np.hstack([outputs[:, [i]] * chain.C for (i, _), chain in chains.items()]),
        np.reshape([chain.D for chain in chains.values()], (len(outputs), len(inputs))),
    )
    system = _minimal(whole) if len(places) > 1 and len(whole.A) else whole
    speeds = _pole_distances(
        np.concatenate([transfers[i][j].poles for i, j in places]), integrator_pole
    )
    for s in integrator_pole + (0.37 + 1j) * speeds:
        wanted = np.array([[transfer.response(s) for transfer in row] for row in transfers])
        allowed = _MOST_ERROR * np.abs(wanted) + 1e-12 * np.abs(wanted).max()
        if not (np.abs(system.response(s) - wanted) <= allowed).all():
            raise InputError(
                "the transfer function is too ill-conditioned to be realised accurately; give the "
                "system in state space, or as SciPy's ZerosPolesGain"
            )
    return system


def _pole_distances(poles: Any, integrator_pole: float) -> Matrix:
    """Each pole's distance from an integrator's. An integrator takes that of the slowest other."""
    speeds = np.abs(poles - integrator_pole)
    moving = speeds > 1e-7 * speeds.max(initial=integrator_pole)
    found: Matrix = np.where(moving, speeds, speeds[moving].min() if moving.any() else 1.0)
    return found


def _chain(transfer: Transfer, integrator_pole: float) -> StateSpace:
    if len(transfer.zeros) > len(transfer.poles):
        raise InputError("the transfer function has more zeros than poles, so nothing realises it")
    speed_of = dict(
        zip(transfer.poles, _pole_distances(transfer.poles, integrator_pole), strict=True)
    )
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    gain = transfer.gain
    for poles, zeros in _sections(transfer):
        a, b, c, d = _section(
            poles, zeros, np.prod([speed_of[p] for p in poles]) ** (1 / len(poles))
        )
        size = max(np.abs(c).max(), abs(d.item()))
        c, d, gain = c / size, d / size, gain * size
        A, B = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]]), np.vstack([B, b @ D])
        C, D = np.hstack([d @ C, c]), d @ D
    return StateSpace(A, gain * B, C, gain * D)


def _sections(transfer: Transfer) -> list[tuple[list[Any], list[Any]]]:
    """The poles and the zeros of each section. A zero joins the nearest poles that have room."""
    groups: list[tuple[list[Any], list[Any]]] = [(poles, []) for poles in _grouped(transfer.poles)]
    for zeros in _grouped(transfer.zeros):
        groups.sort(key=lambda group: abs(group[0][0] - zeros[0]))
        if not any(len(poles) - len(taken) >= len(zeros) for poles, taken in groups):
            first, second, *_ = (i for i, (poles, _) in enumerate(groups) if len(poles) == 1)
            groups[first][0].extend(groups.pop(second)[0])
        next(taken for poles, taken in groups if len(poles) - len(taken) >= len(zeros)).extend(
            zeros
        )
    return sorted(groups, key=lambda group: -len(group[1]))


def _grouped(roots: Any) -> list[list[Any]]:
    """The complex pairs, and then each real root by itself."""
    upper, lower = (np.sort_complex(half[half.imag > 0]) for half in (roots, roots.conj()))
    if len(upper) != len(lower) or not np.allclose(upper, lower, rtol=1e-9, atol=0):
        raise InputError("a complex pole or zero lacks its conjugate, so the system is not real")
    return [[root, root] for root in upper] + [[root] for root in roots if not root.imag]


def _section(poles: list[Any], zeros: list[Any], speed: Any) -> StateSpace:
    """Π(s − zero)/Π(s − pole), worked out in t = s − Re(pole) so that no digits cancel."""
    a, b, n = poles[0].real, poles[-1].real, len(poles)

    def polynomial(roots: list[Any]) -> Any:
        shifted = [root - a for root in roots]
        if len(roots) == 2 and roots[0].imag:
            shifted[1] = shifted[1].conjugate()
        return np.pad(np.atleast_1d(np.poly(shifted)).real, (n - len(roots), 0))

    top, bottom = polynomial(zeros), polynomial(poles)
    A = np.array([[a, speed], [-(poles[0].imag ** 2) / speed, b]] if n == 2 else [[a]])
    # The states are speedⁿ/bottom and, in a second-order section, speed·t/bottom.
    C = (top - top[0] * bottom)[:0:-1] / speed ** np.arange(n, 0, -1)
    return StateSpace(A, speed * np.eye(n)[:, -1:], C[None], top[None, :1])


def _minimal(system: StateSpace) -> StateSpace:
    """Only what the inputs reach and the outputs see, so that a shared pole appears once."""
    A, B, C, D = system
    scale = matrix_balance(A, permute=False, separate=True)[1][0]
    a, b, c = A * scale / scale[:, None], B / scale[:, None], C * scale
    for _ in range(2):  # the second round works on the dual system
        V = _reached(a, b)
        a, b, c = (V.T @ a @ V).T, (c @ V).T, (V.T @ b).T
    return StateSpace(a, b, c, D)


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
