"""State-space matrices for a transfer function, with states of about the size of its output.

A companion form holds the coefficients of a polynomial. Its states can differ in size by many
orders, and rounding moves its poles far if they lie close together. So the system is built as a
chain of sections instead, each with one or two poles and a gain near 1.

A user's K, Q and x0 refer to the coordinates that this module gives, so those must never change.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import block_diag, matrix_balance

from ...base.arrays import Matrix
from ...base.errors import InputError

_RANK_TOLERANCE = 1e-9
_MOST_ERROR = 1e-4  # of the frequency response
# The response is checked in this direction from an integrator's pole, where few poles or zeros lie.
_CHECKED_DIRECTION = 0.37 + 1j

Roots: TypeAlias = np.ndarray[Any, Any]  # real or complex


class StateSpace(NamedTuple):
    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix

    def response(self, s: complex) -> Any:
        """The transfer matrix C (sI − A)⁻¹ B + D."""
        return self.C @ np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B) + self.D


class Transfer(NamedTuple):
    """gain · Π(s − zero) / Π(s − pole), from one input to one output."""

    zeros: Roots
    poles: Roots
    gain: float
    polynomials: tuple[Matrix, Matrix] | None = None  # if it was given by them

    @classmethod
    def of_polynomials(cls, numerator: Any, denominator: Any) -> "Transfer":
        """From their coefficients, with the highest power first."""
        numerator = np.trim_zeros(np.array(numerator, float), "f")
        denominator = np.trim_zeros(np.array(denominator, float), "f")
        leading = numerator[0] if len(numerator) else 0.0
        gain = leading / denominator[0]
        return cls(np.roots(numerator), np.roots(denominator), gain, (numerator, denominator))

    def response(self, s: complex) -> Any:
        """Its value at s, from the form in which it was given."""
        if self.polynomials:
            numerator, denominator = self.polynomials
            return np.polyval(numerator, s) / np.polyval(denominator, s)
        return self.gain * np.prod(s - self.zeros) / np.prod(s - self.poles)


class _Section(NamedTuple):
    """One or two poles, and at most as many zeros. A complex pair is its upper root, twice."""

    poles: list[Any]
    zeros: list[Any]

    def has_room_for(self, zeros: list[Any]) -> bool:
        return len(self.zeros) + len(zeros) <= len(self.poles)


def realise(transfers: Sequence[Sequence[Transfer]], is_discrete: bool) -> StateSpace:
    """A system with this transfer matrix, which has a row for each output."""
    integrator_pole = 1.0 if is_discrete else 0.0
    chains = [[_chain(transfer, integrator_pole) for transfer in row] for row in transfers]
    system = _side_by_side(chains)
    is_one_chain = system.D.size == 1
    if not is_one_chain and len(system.A) > 0:
        system = _minimal(system)
    _require_same_response(system, transfers, integrator_pole)
    return system


def _side_by_side(chains: list[list[StateSpace]]) -> StateSpace:
    """One system with the states of all, in which chains[i][j] leads from input j to output i."""
    outputs = np.eye(len(chains))
    inputs = np.eye(len(chains[0]))
    blocks_of_A, rows_of_B, columns_of_C = [], [], []
    for i, row in enumerate(chains):
        for j, chain in enumerate(row):
            blocks_of_A.append(chain.A)
            rows_of_B.append(chain.B * inputs[j])
            columns_of_C.append(outputs[:, [i]] * chain.C)
    return StateSpace(
        A=np.array(block_diag(*blocks_of_A), dtype=float),
        B=np.vstack(rows_of_B),
        C=np.hstack(columns_of_C),
        D=np.block([[chain.D for chain in row] for row in chains]),
    )


def _require_same_response(
    system: StateSpace, transfers: Sequence[Sequence[Transfer]], integrator_pole: float
) -> None:
    """The two are compared at the speed of each pole."""
    poles = np.concatenate([transfer.poles for row in transfers for transfer in row])
    for s in integrator_pole + _CHECKED_DIRECTION * _speeds(poles, integrator_pole):
        wanted = np.array([[transfer.response(s) for transfer in row] for row in transfers])
        allowed = _MOST_ERROR * np.abs(wanted) + 1e-12 * np.abs(wanted).max()
        if not (np.abs(system.response(s) - wanted) <= allowed).all():
            raise InputError(
                "the transfer function is too ill-conditioned to be realised accurately; give the "
                "system in state space, or as SciPy's ZerosPolesGain"
            )


def _speeds(poles: Roots, integrator_pole: float) -> Matrix:
    """Each pole's distance from an integrator's. An integrator takes that of the slowest other."""
    distances = np.abs(poles - integrator_pole)
    is_moving = distances > 1e-7 * distances.max(initial=integrator_pole)
    slowest = distances[is_moving].min() if is_moving.any() else 1.0
    speeds: Matrix = np.where(is_moving, distances, slowest)
    return speeds


def _chain(transfer: Transfer, integrator_pole: float) -> StateSpace:
    """Its sections in series. Each is scaled to a size of 1, and all the gain is at the input."""
    if len(transfer.zeros) > len(transfer.poles):
        raise InputError(
            "the transfer function has more zeros than poles, so nothing realises it; add a fast "
            "pole for each zero too many"
        )
    speed_of = dict(zip(transfer.poles, _speeds(transfer.poles, integrator_pole), strict=True))
    chain = StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
    gain = transfer.gain
    for section in _sections(transfer):
        speeds = [speed_of[pole] for pole in section.poles]
        mean_speed = np.prod(speeds) ** (1 / len(speeds))
        A, B, C, D = _realise_section(section, mean_speed)
        size = max(np.abs(C).max(), abs(D.item()))
        chain = _in_series(chain, StateSpace(A, B, C / size, D / size))
        gain = gain * size
    return chain._replace(B=gain * chain.B, D=gain * chain.D)


def _in_series(first: StateSpace, second: StateSpace) -> StateSpace:
    """The output of the first drives the second."""
    zeros = np.zeros((len(first.A), len(second.A)))
    return StateSpace(
        A=np.block([[first.A, zeros], [second.B @ first.C, second.A]]),
        B=np.vstack([first.B, second.B @ first.D]),
        C=np.hstack([second.D @ first.C, second.C]),
        D=second.D @ first.D,
    )


def _sections(transfer: Transfer) -> list[_Section]:
    """Those with the most zeros come first. A zero joins the nearest poles that have room."""
    sections = [_Section(poles, []) for poles in _grouped(transfer.poles)]
    for zeros in _grouped(transfer.zeros):
        sections.sort(key=lambda section: abs(section.poles[0] - zeros[0]))
        if not any(section.has_room_for(zeros) for section in sections):
            _join_two_real_poles(sections)
        nearest = next(section for section in sections if section.has_room_for(zeros))
        nearest.zeros.extend(zeros)
    return sorted(sections, key=lambda section: len(section.zeros), reverse=True)


def _join_two_real_poles(sections: list[_Section]) -> None:
    """Make one section of the first two that have a single pole, for a complex pair of zeros."""
    singles = [i for i, section in enumerate(sections) if len(section.poles) == 1]
    second = sections.pop(singles[1])
    sections[singles[0]].poles.extend(second.poles)


def _grouped(roots: Roots) -> list[list[Any]]:
    """The complex pairs, and then each real root by itself."""
    upper = np.sort_complex(roots[roots.imag > 0])
    mirrored = np.sort_complex(roots[roots.imag < 0].conj())
    if len(upper) != len(mirrored) or not np.allclose(upper, mirrored, rtol=1e-9, atol=0):
        raise InputError("a complex pole or zero lacks its conjugate, so the system is not real")
    pairs = [[root, root] for root in upper]
    singles = [[root] for root in roots if root.imag == 0]
    return pairs + singles


def _realise_section(section: _Section, speed: Any) -> StateSpace:
    """Π(s − zero)/Π(s − pole), worked out in t = s − Re(first pole) so that no digits cancel.

    With n poles, the first state is speedⁿ/Π(s − pole) times the input. A second state is
    speed·t/Π(s − pole) times the input.
    """
    order = len(section.poles)
    first, last = section.poles[0], section.poles[-1]
    numerator = _shifted_polynomial(section.zeros, first.real, order)
    denominator = _shifted_polynomial(section.poles, first.real, order)
    if order == 2:
        A = np.array([[first.real, speed], [-(first.imag**2) / speed, last.real]])
    else:
        A = np.array([[first.real]])
    B = speed * np.eye(order)[:, -1:]
    feedthrough = numerator[0]
    remainder = (numerator - feedthrough * denominator)[1:]
    C = remainder[::-1] / speed ** np.arange(order, 0, -1)
    return StateSpace(A, B, np.array([C]), np.array([[feedthrough]]))


def _shifted_polynomial(roots: list[Any], shift: float, degree: int) -> Matrix:
    """The degree + 1 coefficients of Π(s − root) in t = s − shift, with the highest power first."""
    shifted = [root - shift for root in roots]
    if len(roots) == 2 and roots[0].imag:
        shifted[1] = shifted[1].conjugate()
    coefficients = np.atleast_1d(np.poly(shifted)).real
    return np.array(np.pad(coefficients, (degree - len(roots), 0)), dtype=float)


def _minimal(system: StateSpace) -> StateSpace:
    """Only what the inputs reach and the outputs see, so that a shared pole appears once."""
    _, (scale, _) = matrix_balance(system.A, permute=False, separate=True)
    A = system.A * scale / scale[:, None]
    B = system.B / scale[:, None]
    C = system.C * scale
    # Each round keeps what B reaches, and then goes over to the dual system (Aᵀ, Cᵀ, Bᵀ).
    # So the second round keeps what C sees, and comes back.
    for _ in range(2):
        V = _reached(A, B)
        A, B, C = V.T @ A @ V, V.T @ B, C @ V
        A, B, C = A.T, C.T, B.T
    return StateSpace(A, B, C, system.D)


def _reached(A: Matrix, B: Matrix) -> Matrix:
    """An orthonormal basis of the span of B, AB, A²B, …"""
    lengths = np.linalg.norm(B, axis=0)
    basis = np.zeros((len(A), 0))
    new = B / np.where(lengths > 0, lengths, 1.0)
    while new.size and basis.shape[1] < len(A):
        for _ in range(2):  # once leaves too much rounding
            new = new - basis @ (basis.T @ new)
        directions, sizes, _ = np.linalg.svd(new, full_matrices=False)
        directions = directions[:, sizes > _RANK_TOLERANCE]
        basis = np.hstack([basis, directions])
        new = A @ directions / (np.linalg.norm(A) or 1.0)
    return basis
