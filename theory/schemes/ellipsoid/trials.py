"""Tries ellipsoid filters on samples at a fixed gap, which is far cheaper than a witness search."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.settings import as_table
from ...linear.decay import reachable_box
from ...linear.model import Model
from ...linear.targets import Target
from ...linear.units import Units
from ...scheme import Design
from ..observer.sampling import LONGEST_DEFAULT_WAIT
from .gaps import FilterParameters
from .keys import Keys
from .rounding import growth_in_flight
from .scheme import Ellipsoid

LAMBDAS = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5)
_LEVELS = (101, 1023, 16383, 262143)
_WAITS = (LONGEST_DEFAULT_WAIT, 10, 5, 2, 1)
_MUS = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3)
_LEAST_TOLERANCE = 1e-12
_SAMPLES = 80
_UNCERTAIN_SAMPLES = 400


@dataclass(frozen=True)
class Trials:
    """``keys`` have K filled in. Their λ and μ are the user's, or None."""

    model: Model
    units: Units
    keys: Keys
    constants: dict[str, float]
    targets: list[Target]

    def candidates(self, levels: int | None, tau_max: int | None) -> Iterator[FilterParameters]:
        """The filters that contract at the gaps tried, those with fewest bits for a step first."""
        pairs = [
            (N, tau)
            for N in ([levels] if levels else _LEVELS)
            for tau in ([tau_max] if tau_max else _WAITS)
        ]
        for N, tau in sorted(pairs, key=lambda pair: math.log(pair[0]) / pair[1]):
            loop = self.tuned(N, tau)
            if _worst_rate(loop, self.units) < 0:
                yield loop

    def first(self, levels: int | None, tau_max: int | None) -> FilterParameters:
        """The first candidate or, if there is none, the finest filter."""
        return next(self.candidates(levels, tau_max), None) or self.tuned(levels, tau_max)

    def shrinks_despite(self, uncertainty: Matrix | None, loop: FilterParameters) -> bool:
        """Whether the uncertain set contracts when every step is sampled, with x̂ at rest."""
        model = structs.replace(self.model, uncertainty=uncertainty, disturbance=0.0, noise=0.0)
        scheme = self._scheme(model, loop)
        states = [scheme.start()]
        with np.errstate(all="ignore"):
            for _ in range(_UNCERTAIN_SAMPLES):
                states.append(scheme.hold(scheme.correct(states[-1], scheme.box(states[-1])[0])))
        return states[-1].bound < max(states[_UNCERTAIN_SAMPLES // 2].bound, 1e-6 * model.x0_bound)

    def tuned(self, levels: int | None, tau_max: int | None) -> FilterParameters:
        """The largest λ whose rate of decay is within 10 % of the best.

        Under noise, the λ of least error among those with 60 % of the best rate, and then the μ
        of least error among those with 50 %.
        """
        model, K = self.model, np.array(self.keys.K)
        levels, tau_max = levels or _LEVELS[-1], tau_max or _WAITS[-1]
        lambdas = [self.keys.lambda_] if self.keys.lambda_ else LAMBDAS
        mu, deadline = self.keys.mu, self.keys.deadline or 0
        loops = [
            FilterParameters(model, K, levels, tau_max, value, mu or _usual_mu(value), deadline)
            for value in lambdas
        ]
        rates = [_worst_rate(loop, self.units) for loop in loops]
        best = min(rates)
        if not self.model.noisy or best >= 0:
            slack = 0.1 * abs(best) if math.isfinite(best) else 0.0
            return next(loop for loop, r in zip(loops, rates, strict=True) if r <= best + slack)
        fast = [loop for loop, rate in zip(loops, rates, strict=True) if rate <= 0.6 * best]
        loop = min(fast, key=self._settled_bound)
        others = [
            replace(loop, mu=mu) for mu in _MUS if self.model.disturbance and not self.keys.mu
        ]
        fast = [other for other in others if _worst_rate(other, self.units) <= 0.5 * best]
        return min([loop, *fast], key=self._settled_bound)

    def tolerance(self, loop: FilterParameters) -> float:
        """The user's; or above what noise and the floor leave, or the trigger would never rest."""
        if self.keys.tolerance is not None:
            return self.keys.tolerance
        settled, least = self._settled_bound(loop), _LEAST_TOLERANCE * self.model.x0_bound
        return max(2 * settled, least) if math.isfinite(settled) else least

    def rounding_gain(self, loop: FilterParameters) -> float:
        """Once round the loop in which x̂ sets the rounding allowance, that the error, and that x̂.

        Each pass is a step of a power iteration, so the last ratio bounds the loop's gain.
        """
        least = 1e-30 / self.units.spread
        model = structs.replace(self.model, x0_bound=least, disturbance=0.0, noise=0.0)
        BK, size = model.B @ np.array(self.keys.K), self.units.scale
        in_flight = growth_in_flight(model, loop.deadline)
        with np.errstate(all="ignore"):
            for _ in range(2):
                size = size / size.max() + 1e-30 * self.units.as_norm().scale
                # Of the prediction on which u rests.
                error = in_flight @ self._settled_errors(loop, model, size)
                size, before = reachable_box(model.A + BK, BK * error) + error, size
            return float((size / before).max())

    def _scheme(self, model: Model, loop: FilterParameters) -> Ellipsoid:
        keys = structs.replace(with_filter(self.keys, loop), tolerance=0.0, estimator="set")
        return Ellipsoid(model, Design(as_table(keys), self.constants))

    def _settled_bound(self, loop: FilterParameters) -> float:
        given = self.model
        w, v = max(given.disturbance, given.floor), max(given.noise, given.floor)
        model = structs.replace(given, x0_bound=min(w, v), disturbance=w, noise=v)
        return float(self._settled_errors(loop, model, np.zeros(model.states)).max())

    def _settled_errors(self, loop: FilterParameters, model: Model, estimate: Matrix) -> Matrix:
        """Where each √Sᵢᵢ settles, at the worse of two steady gaps, with this x̂ at each sample."""
        scheme = self._scheme(model, loop)
        worst = np.zeros(model.states)
        for gap in {1, loop.tau_max}:
            state, rate = scheme.start(), gap * _log_rate(loop, gap, self.units)
            with np.errstate(all="ignore"):
                for _ in range(int(np.clip(-5 / rate, 60, 600)) if rate < 0 else 0):
                    state = state._replace(estimate=estimate, centre=estimate)
                    state = scheme.correct(state, scheme.box(state)[0])
                    for _ in range(gap):
                        state = scheme.hold(state)
                worst = np.maximum(worst, np.sqrt(scheme.matrix(state).diagonal()))
        return worst


def with_filter(keys: Keys, loop: FilterParameters) -> Keys:
    return structs.replace(
        keys, levels=loop.levels, tau_max=loop.tau_max, lambda_=loop.lambda_, mu=loop.mu
    )


def _usual_mu(lambda_: float) -> float:
    """So far below λ that it costs no rate, and rounded to one digit for the user to read."""
    return float(f"{max(lambda_ / 300, 1e-5):.0e}")


def _worst_rate(loop: FilterParameters, units: Units) -> float:
    return max(_log_rate(loop, gap, units) for gap in {1, loop.tau_max})


def _log_rate(loop: FilterParameters, gap: int, units: Units) -> float:
    """The logarithm of the factor by which the set changes in a step, in the long run."""
    W, log_sizes = np.diag(units.scale), []
    with np.errstate(all="ignore"):
        power = np.linalg.matrix_power(loop.model.A, gap)
        for _ in range(_SAMPLES):
            after = loop.correct(power @ W)[0]
            size = float(np.linalg.norm(units.rows(after)))
            if not 1e-100 < size < 1e100:
                return -1.0 if size <= 1e-100 else math.inf
            W = np.linalg.qr(after.T / size)[1].T
            log_sizes.append(math.log(size))
    return float(np.mean(log_sizes[_SAMPLES // 2 :])) / gap
