"""The ellipsoid scheme: a set-membership filter that corrects only when a sample arrives.

The error e = x − x̂ stays in {e : eᵀS⁻¹e ≤ 1}. docs/ellipsoid.md has the equations and the proof.
"""

import math
from typing import Final

import msgspec
import numpy as np
from msgspec import Struct

from ...base.arrays import Matrix, Vector
from ..keys import designed
from ..linear.arithmetic import linear_map, peak, powers, product, row_sums, solve_definite
from ..linear.model import Model
from ..scheme import Design, RunningScheme
from .keys import Keys
from .rounding import Rounding

# S ← S + δ·diag(S) keeps S invertible.
DELTA: Final = 1e-10
# R ← R + this·diag(C S' Cᵀ) does the same for C S' Cᵀ + R, where outputs repeat each other.
LEAST_CELL: Final = 1e-13


class _Plan(Struct):
    """What a sample fixes for the next τ_max steps, so that a skipped step needs no matrix."""

    P: Matrix
    weights: Matrix  # n_x w̄² for each state, with rounding counted in w̄
    bounds: list[float]  # maxᵢ √Sᵢᵢ after k = 1, 2, … steps


class _Shape(Struct):
    P: Matrix
    D: Matrix


class _Outline(Struct):
    """S, and the box around C S Cᵀ."""

    S: Matrix
    CS: Matrix
    CSC: Matrix
    half_widths: Matrix
    noise: Matrix


class Enclosure(Struct):
    estimate: Vector
    bound: float
    age: int  # k, the steps since the last delivery
    source: _Plan | _Shape
    outline: _Outline | None = None  # worked out when first needed


class Ellipsoid(RunningScheme[Enclosure]):
    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        keys, A, n = msgspec.convert(design.control, Keys), model.A, model.states
        self.sigma, self.tolerance = keys.sigma, designed(keys.tolerance)
        self._lambda, self._mu = designed(keys.lambda_), designed(keys.mu)
        self._zoom = design.constants["zoom"]
        K = np.array(keys.K)
        self._feedback = linear_map(K)
        self._predict = linear_map(A + product(model.B, K))
        self._output = linear_map(model.C)
        self._identity = np.eye(n)
        self._padding = (1 + self._mu) * (1 + DELTA * self._identity)
        self._w, self._v = model.padded(model.disturbance), model.padded(model.noise)
        self._rounding = Rounding(model, K, self.tau_max)
        self._guard = self._rounding.guard * self._identity

        self._powers = powers(A, self.tau_max)
        self._stack = np.vstack(self._powers[1:])
        self._stack_guard = self._stack * self._stack * (8 * model.rounding)
        self._reach = np.hstack(self._powers[:-1])
        # Row (k, i) takes the weights to the kD/μ part of Sᵢᵢ after k steps.
        squares = np.add.accumulate(np.square(self._powers[:-1]))
        self._spreads = np.vstack([k / self._mu * rows for k, rows in enumerate(squares, start=1)])

    def start(self) -> Enclosure:
        n, radius = self.model.states, self.model.x0_bound
        shape = _Shape(n * radius * radius * self._identity, np.zeros((n, n)))
        return self._enclose((0.0,) * n, shape, 0)

    def box(self, state: Enclosure) -> tuple[Vector, Vector]:
        return self._output(state.estimate), self._outline(state).half_widths.tolist()

    def correct(self, state: Enclosure, q: Vector) -> Enclosure:
        outline, C = self._outline(state), self.model.C
        # S' = S/(1 − λ) and R share a factor here; it cancels in M, and P gets it back below.
        weight = len(C) * (1 - self._lambda) / self._lambda
        cells = outline.half_widths / self.levels + outline.noise
        R = weight * cells * cells + LEAST_CELL * outline.CSC.diagonal()
        M = solve_definite(outline.CSC + np.diag(R), outline.CS).T
        pulls = M * np.subtract(q, self._output(state.estimate))
        estimate = (state.estimate + row_sums(pulls)).tolist()
        # The Joseph form holds the error for any M, however inexactly that was solved for.
        P = self._congruence(self._identity - product(M, C), outline.S) + product(M * R, M.T)
        P /= 1 - self._lambda
        size = _size(state.estimate, P) + row_sums(abs(pulls))
        return Enclosure(estimate, math.sqrt(P.diagonal().max()), 0, self._plan(P, size))

    def wait(self, state: Enclosure) -> int:
        assert isinstance(state.source, _Plan)
        estimate = state.estimate
        for tau, bound in enumerate(state.source.bounds, start=1):
            estimate = self._predict(estimate)
            if bound > self.tolerance and bound > self.sigma * peak(estimate) + self.tolerance:
                return tau
        return self.tau_max

    def inputs(self, state: Enclosure, measured: bool) -> Vector:
        return self._feedback(state.estimate)

    def hold(self, state: Enclosure) -> Enclosure:
        plan, age = state.source, state.age
        assert isinstance(plan, _Plan)
        return Enclosure(self._predict(state.estimate), plan.bounds[age], age + 1, plan)

    def coast(self, state: Enclosure) -> Enclosure:
        A, shape = self.model.A, self._shape(state)
        w = self._w + self._rounding.of_step(_size(state.estimate, self._set(shape, state.age)))
        D = self._congruence(A, shape.D) + len(A) * w * w * self._identity
        after = _Shape(self._congruence(A, shape.P), D)
        return self._enclose(self._predict(state.estimate), after, state.age + 1)

    def zoom_out(self, state: Enclosure) -> Enclosure:
        # Only the diagonal survives: the error has left the set, perhaps by its thinnest axis.
        P = self._zoom * np.diag(self._outline(state).S.diagonal()) * len(self._identity)
        return self.coast(self._enclose(state.estimate, _Shape(P, np.zeros_like(P)), 0))

    def matrix(self, state: Enclosure) -> Matrix:
        """S, before this step's sample."""
        return self._outline(state).S

    def _plan(self, P: Matrix, size: Matrix) -> _Plan:
        w = self._w + self._rounding.of_each_waiting_step(size)
        weights = len(P) * w * w
        terms = product(self._stack, P) * self._stack + self._stack_guard * P.diagonal()
        diagonals = row_sums(terms + self._spreads * weights).reshape(-1, len(P))
        return _Plan(P, weights, np.sqrt(diagonals.max(axis=1) * self._padding[0, 0]).tolist())

    def _shape(self, state: Enclosure) -> _Shape:
        source, age = state.source, state.age
        if isinstance(source, _Shape):
            return source
        reach = self._reach[:, : age * len(source.P)]
        D = product((reach.reshape(-1, len(reach)) * source.weights).reshape(reach.shape), reach.T)
        return _Shape(self._congruence(self._powers[age], source.P), D)

    def _set(self, shape: _Shape, age: int) -> Matrix:
        """S = (1 + μ)(P + k D/μ), padded."""
        S: Matrix = (shape.P + (age / self._mu) * shape.D) * self._padding
        return S

    def _enclose(self, estimate: Vector, shape: _Shape, age: int) -> Enclosure:
        return Enclosure(estimate, math.sqrt(self._set(shape, age).diagonal().max()), age, shape)

    def _outline(self, state: Enclosure) -> _Outline:
        if state.outline is None:
            S = self._set(self._shape(state), state.age)
            CS = product(self.model.C, S)
            CSC = product(CS, self.model.C.T)
            noise = self._v + self._rounding.of_output(_size(state.estimate, S))
            state.outline = _Outline(S, CS, CSC, np.sqrt(CSC.diagonal()) + noise, noise)
        return state.outline

    def _congruence(self, G: Matrix, P: Matrix) -> Matrix:
        """G P Gᵀ, with enough added to its diagonal to cover the rounding of the products."""
        slack = row_sums(G * G * P.diagonal())
        covered: Matrix = product(product(G, P), G.T) + self._guard * slack
        return covered


def _size(estimate: Vector, S: Matrix) -> Matrix:
    size: Matrix = np.abs(estimate) + np.sqrt(S.diagonal())
    return size
