"""Chooses what the robust scheme is to prove: a given burst, or the most that it can."""

import math
from collections.abc import Callable
from typing import Final

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.errors import InputError
from ....base.remedies import Remedy
from ...certificate import max_duty
from ...linear.decay import spectral_radius
from ...linear.feedback import state_feedback
from ...linear.model import Model
from ...margins.graphs import knots_up_to
from ...margins.patterns import about_geometric
from ...work import WorkLimit, largest_that
from .certificate import Loop, Rates
from .keys import Keys
from .search import Found, excess_cost, find_gains, find_witness, keeps_to_its_growth

MOST_STATES: Final = 12  # the solver's work grows with their sixth power
_SECONDS: Final = 50.0  # for a plant of up to four states; a larger one gets more
LEVELS: Final = 101
_KNOTS: Final = 10
# With no K or weights given, the loop is made to decay this many times as fast as the plant grows.
_SPEED_UP: Final = 4.0
_MOST_EXCESS_COST: Final = 1.6


class Search:
    def __init__(self, model: Model, keys: Keys) -> None:
        if model.states > MOST_STATES:
            raise InputError(
                f"the robust scheme can be designed for {MOST_STATES} states at most, and the "
                f"plant has {model.states}; reduce the model, or choose the ellipsoid scheme"
            )
        self._model, self._keys, self._due = model, keys, keys.tau_max or 1
        self._seconds = _SECONDS * max(1.0, model.states / 4)
        self._effort = WorkLimit(seconds=self._seconds)
        self._K = state_feedback(model, keys.K, keys.Q, keys.R)

    def best(self, notes: list[str]) -> Found:
        burst, usual_K = self._keys.burst, self._K
        if burst == "longest":
            return self._longest_burst()
        if burst is not None:
            found = self._proved(self._for_burst(burst))
            if not found and (faster := self._faster_gain()) is not None:
                self._K = faster
                found, self._K = self._proved(self._for_burst(burst)), usual_K
            return found or self._fail(burst)
        for K in (self._faster_gain(), usual_K):
            if K is not None:
                self._K = K
                if found := self._highest_duty():
                    return found
        notes.append("no duty can be proved for bursts of any length, so control.burst is designed")
        return self._longest_burst()

    def _longest_burst(self) -> Found:
        def loop(number: int) -> Loop:
            return self._for_burst(bursts[number])

        bursts = [0, *about_geometric(1, 2000, 160)]
        self._effort = WorkLimit(seconds=self._seconds)
        return self._best_of(loop, 0, len(bursts) - 1, self._effort) or self._fail(0)

    def _faster_gain(self) -> Matrix | None:
        """LQR's for the plant as if it grew faster. None if the user has a say in K."""
        model, keys = self._model, self._keys
        growth = min(spectral_radius(model.A) ** _SPEED_UP, 2.0)
        if growth <= 1.0001 or any(given is not None for given in (keys.K, keys.Q, keys.R)):
            return None
        try:
            return state_feedback(
                structs.replace(model, A=model.A * growth, B=model.B * growth), None, None, None
            )
        except InputError:
            return None

    def _decay(self) -> float:
        return max(spectral_radius(self._model.A + self._model.B @ self._K), 0.01)

    def _loop(self, burst: int, has_end: bool, rates: Rates) -> Loop:
        early = about_geometric(1, burst // _KNOTS + 1, 3)
        gaps = sorted({self._due + k for k in [*knots_up_to(burst, _KNOTS), *early] if k <= burst})
        return Loop(
            self._model,
            self._K,
            self._keys.levels or LEVELS,
            gaps,
            has_end,
            rates,
            self._keys.deadline or 0,
        )

    def _for_burst(self, burst: int) -> Loop:
        """It decays slowly, but it must: that is what bounds the effect of noise."""
        rate = self._decay() ** 0.01
        return self._loop(burst * (self._keys.deadline or 1), True, Rates(rate, rate))

    def _highest_duty(self) -> Found | None:
        decay, effort = self._decay(), self._effort.part(0.9, "")
        omega_a, length = self._growth(decay), int(np.clip(-3 / math.log(decay), 8, 300))
        if omega_a < 1 and (
            found := self._proved(self._loop(length, False, Rates(omega_a, omega_a)))
        ):
            return found
        omega_a = max(omega_a, decay**-0.01)

        def loop(hundredths: int) -> Loop:
            odds = hundredths / (100 - hundredths)
            return self._loop(length, False, Rates(omega_a**-odds, omega_a))

        return self._best_of(loop, 1, math.ceil(100 * max_duty(decay, omega_a)) - 1, effort)

    def _growth(self, decay: float) -> float:
        """A little above the least growth in a step that can be proved for the whole box."""
        lowest, unit = max(spectral_radius(self._model.A), decay), -math.log(decay) / 200

        def is_too_low(units: int) -> bool:
            rate = lowest * math.exp(units * unit)
            return not keeps_to_its_growth(self._loop(0, False, Rates(rate, rate)), self._effort)

        return lowest * math.exp((largest_that(is_too_low, 0, 255, self._effort) + 2) * unit)

    def _best_of(
        self, loop: Callable[[int], Loop], lowest: int, highest: int, effort: WorkLimit
    ) -> Found | None:
        """The loop of the highest number with gains, or a little less if that has no proof."""
        trying = effort.part(0.7, "")

        def has_gains(number: int) -> bool:
            # No certificate covers Gaussian noise, so there the cost comes first.
            gains = find_gains(loop(number), trying, for_noise=self._model.gaussian)
            if gains is not None and self._keys.deadline:  # the gains were found without it
                return find_witness(loop(number), gains, trying) is not None
            if gains is None or not self._model.gaussian:
                return gains is not None
            return excess_cost(loop(number), gains) <= _MOST_EXCESS_COST

        number = max(lowest, largest_that(has_gains, lowest - 1, highest, trying))
        self._effort = WorkLimit(
            seconds=self._seconds
        )  # a slow search must not leave the proof no time
        for less in sorted({0, 1, 2, number // 10, number // 3}):
            if number - less >= lowest and (found := self._proved(loop(number - less))):
                return found
        return None

    def _proved(self, loop: Loop) -> Found | None:
        for for_noise in (True, False) if self._model.noisy else (False,):
            gains = find_gains(loop, self._effort, for_noise)
            if gains is None:
                break
            if found := find_witness(loop, gains, self._effort):
                return found
        return None

    def _fail(self, burst: int) -> Found:
        """Raises an error that says for what there is a proof, unless time was all it lacked."""
        in_time = f" within {self._seconds:.0f} s" * self._effort.is_reached()
        failure = f"nothing can be proved{in_time} for bursts of {burst}"
        self._effort = WorkLimit(seconds=self._seconds)
        if with_no_loss := self._proved(self._for_burst(0)):
            if not burst:
                return with_no_loss
            shorter = self._best_of(self._for_burst, 0, burst - 1, self._effort)
            most = shorter.loop.burst if shorter else 0
            raise InputError(
                f"{failure} under this plant.uncertainty",
                Remedy("the longest that can is", {"control.burst": most}),
            )
        model, Gamma = self._model, self._model.uncertainty

        def with_less(twentieths: int) -> Loop:
            smaller = None if Gamma is None else Gamma * twentieths / 20
            return self._for_burst(0)._replace(model=structs.replace(model, uncertainty=smaller))

        less = None if Gamma is None else self._best_of(with_less, 1, 19, self._effort)
        if Gamma is None or less is None or less.loop.model.uncertainty is None:
            little = "" if Gamma is None else " and a twentieth of plant.uncertainty"
            wait = "deadline" if self._for_burst(0).deadline else "tau_max"
            raise InputError(
                f"{failure}, even with no loss{little}; raise control.levels, lower "
                f"control.{wait}, or try another K"
            )
        share = less.loop.model.uncertainty.max() / Gamma.max()
        raise InputError(
            f"{failure}, nor with no loss at all; that can be proved with {share:.2g} times "
            "plant.uncertainty, and control.burst = 0"
        )
