"""Tries ellipsoid filters on samples at a fixed gap, which is far cheaper than a witness search."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Final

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

# The values that are tried where the user gives none.
LAMBDAS: Final = (0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-5)
_LEVELS: Final = (101, 1023, 16383, 262143)
_WAITS: Final = (LONGEST_DEFAULT_WAIT, 10, 5, 2, 1)
_MUS: Final = (1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3)

_LEAST_TOLERANCE: Final = 1e-12  # of x0_bound
# The samples that one trial lasts, on the exact model and under an uncertainty.
_SAMPLES: Final = 80
_UNCERTAIN_SAMPLES: Final = 400


@dataclass(frozen=True)
class Trials:
    """Trials on one plant. ``keys`` have K filled in; their λ and μ are the user's, or None."""

    model: Model
    units: Units
    keys: Keys
    constants: dict[str, float]
    targets: list[Target]

    def candidates(self, levels: int | None, tau_max: int | None) -> Iterator[FilterParameters]:
        """Yield the filters that contract at the gaps tried, with the fewest bits a step first."""
        all_levels = [levels] if levels else _LEVELS
        waits = [tau_max] if tau_max else _WAITS
        pairs = [(N, tau) for N in all_levels for tau in waits]
        for N, tau in sorted(pairs, key=lambda pair: math.log(pair[0]) / pair[1]):
            parameters = self.tuned(N, tau)
            if self._worst_log_rate(parameters) < 0:
                yield parameters

    def first(self, levels: int | None, tau_max: int | None) -> FilterParameters:
        """Return the first candidate or, if there is none, the finest filter."""
        return next(self.candidates(levels, tau_max), None) or self.tuned(levels, tau_max)

    def shrinks_despite(self, uncertainty: Matrix | None, parameters: FilterParameters) -> bool:
        """Return whether the uncertain set contracts if every step is sampled, with x̂ at rest."""
        model = structs.replace(self.model, uncertainty=uncertainty, disturbance=0.0, noise=0.0)
        scheme = self._scheme(model, parameters)
        state = scheme.start()
        bounds = [state.bound]
        with np.errstate(all="ignore"):
            for _ in range(_UNCERTAIN_SAMPLES):
                centre, _ = scheme.box(state)
                state = scheme.hold(scheme.correct(state, centre))
                bounds.append(state.bound)
        halfway = bounds[_UNCERTAIN_SAMPLES // 2]
        return bounds[-1] < max(halfway, 1e-6 * model.x0_bound)

    def tuned(self, levels: int | None, tau_max: int | None) -> FilterParameters:
        """Return the filter with the largest λ whose rate of decay is within 10 % of the best.

        Under noise, it has the λ of least error among those with 60 % of the best rate, and then
        the μ of least error among those with 50 %.
        """
        filters = self._with_each_lambda(levels or _LEVELS[-1], tau_max or _WAITS[-1])
        log_rates = [self._worst_log_rate(each) for each in filters]
        best = min(log_rates)

        def as_fast_as(limit: float) -> list[FilterParameters]:
            return [each for each, rate in zip(filters, log_rates, strict=True) if rate <= limit]

        if not self.model.noisy or best >= 0:
            slack = 0.1 * abs(best) if math.isfinite(best) else 0.0
            return as_fast_as(best + slack)[0]
        chosen = min(as_fast_as(0.6 * best), key=self._settled_bound)
        if self.keys.mu or not self.model.disturbance:
            return chosen
        others = [replace(chosen, mu=mu) for mu in _MUS]
        fast = [other for other in others if self._worst_log_rate(other) <= 0.5 * best]
        return min([chosen, *fast], key=self._settled_bound)

    def tolerance(self, parameters: FilterParameters) -> float:
        """Return the user's tolerance, or else twice the bound that noise and the floor leave.

        With a lower one, the trigger would never stop firing.
        """
        if self.keys.tolerance is not None:
            return self.keys.tolerance
        settled = self._settled_bound(parameters)
        least = _LEAST_TOLERANCE * self.model.x0_bound
        return max(2 * settled, least) if math.isfinite(settled) else least

    def rounding_gain(self, parameters: FilterParameters) -> float:
        """Return an estimate of the gain of the loop that rounding closes.

        In that loop x̂ sets the rounding allowance, the allowance sets the error, and the error
        moves x̂. Each pass round it is a step of a power iteration.
        """
        tiny_start = 1e-30 / self.units.spread  # so that the floor adds nothing
        model = structs.replace(self.model, x0_bound=tiny_start, disturbance=0.0, noise=0.0)
        BK = model.B @ np.array(self.keys.K)
        in_flight = growth_in_flight(model, parameters.deadline)
        after = self.units.scale
        with np.errstate(all="ignore"):
            for _ in range(2):
                before = after / after.max() + 1e-30 * self.units.as_norm().scale
                # This is the error of the prediction on which u rests.
                error = in_flight @ self._settled_errors(parameters, model, before)
                after = reachable_box(model.A + BK, BK * error) + error
            return float((after / before).max())

    def _with_each_lambda(self, levels: int, tau_max: int) -> list[FilterParameters]:
        """Return a filter for each λ that may be chosen, with the largest first."""
        keys = self.keys
        K = np.array(keys.K)
        deadline = keys.deadline or 0
        lambdas = [keys.lambda_] if keys.lambda_ else LAMBDAS
        filters = []
        for lambda_ in lambdas:
            mu = keys.mu or _usual_mu(lambda_)
            filters.append(FilterParameters(self.model, K, levels, tau_max, lambda_, mu, deadline))
        return filters

    def _worst_log_rate(self, parameters: FilterParameters) -> float:
        return max(_log_rate(parameters, gap, self.units) for gap in {1, parameters.tau_max})

    def _scheme(self, model: Model, parameters: FilterParameters) -> Ellipsoid:
        keys = structs.replace(with_filter(self.keys, parameters), tolerance=0.0, estimator="set")
        return Ellipsoid(model, Design(as_table(keys), self.constants))

    def _settled_bound(self, parameters: FilterParameters) -> float:
        """Return where the error bound settles under the disturbance, the noise and the floor."""
        w = max(self.model.disturbance, self.model.floor)
        v = max(self.model.noise, self.model.floor)
        model = structs.replace(self.model, x0_bound=min(w, v), disturbance=w, noise=v)
        return float(self._settled_errors(parameters, model, np.zeros(model.states)).max())

    def _settled_errors(
        self, parameters: FilterParameters, model: Model, estimate: Matrix
    ) -> Matrix:
        """Return where each √Sᵢᵢ settles with this x̂ at each sample, at gaps of 1 or of τ_max."""
        scheme = self._scheme(model, parameters)
        worst = np.zeros(model.states)
        for gap in {1, parameters.tau_max}:
            state = scheme.start()
            samples = _samples_to_settle(gap * _log_rate(parameters, gap, self.units))
            with np.errstate(all="ignore"):
                for _ in range(samples):
                    state = state._replace(estimate=estimate, centre=estimate)
                    centre, _ = scheme.box(state)
                    state = scheme.correct(state, centre)
                    for _ in range(gap):
                        state = scheme.hold(state)
                worst = np.maximum(worst, np.sqrt(scheme.matrix(state).diagonal()))
        return worst


def with_filter(keys: Keys, parameters: FilterParameters) -> Keys:
    return structs.replace(
        keys,
        levels=parameters.levels,
        tau_max=parameters.tau_max,
        lambda_=parameters.lambda_,
        mu=parameters.mu,
    )


def _usual_mu(lambda_: float) -> float:
    """Return a μ so far below λ that it costs no rate, in one digit for the user to read."""
    return float(f"{max(lambda_ / 300, 1e-5):.0e}")


def _samples_to_settle(log_change: float) -> int:
    """Return five time constants of a set that changes by this much at each sample."""
    if not log_change < 0:
        return 0  # it never settles
    return int(np.clip(-5 / log_change, 60, 600))


def _log_rate(parameters: FilterParameters, gap: int, units: Units) -> float:
    """Return the log of the factor by which the set changes in a step, in the long run."""
    W = np.diag(units.scale)
    log_sizes = []
    with np.errstate(all="ignore"):
        power = np.linalg.matrix_power(parameters.model.A, gap)
        for _ in range(_SAMPLES):
            after, _ = parameters.correct(power @ W)
            size = float(np.linalg.norm(units.rows(after)))
            if size <= 1e-100:
                return -1.0  # the set has collapsed
            if not size < 1e100:
                return math.inf
            W = np.linalg.qr(after.T / size)[1].T  # a square factor of the same set, at size 1
            log_sizes.append(math.log(size))
    return float(np.mean(log_sizes[_SAMPLES // 2 :])) / gap
