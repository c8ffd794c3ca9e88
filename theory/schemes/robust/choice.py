"""Chooses what the robust scheme is to prove: a given burst, or the most that it can.

Each stage of the search has a limit on counted work, so the result does not depend on the clock.
"""

import math
from collections.abc import Callable, Sequence
from typing import Final, NoReturn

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
from .keys import Keys
from .loop import Loop, Rates
from .search import Found, excess_cost, find_gains, find_witness, keeps_to_its_growth

MOST_STATES: Final = 12  # the solver's work grows with their sixth power
LEVELS: Final = 101
_WORK_FOR_A_STAGE: Final = 50.0  # for a plant of up to four states; a larger one gets more
_KNOTS: Final = 10
# With no K or weights given, the loop is made to decay this many times as fast as the plant grows.
_SPEED_UP: Final = 4.0
_MOST_EXCESS_COST: Final = 1.6  # under Gaussian noise, as a multiple of a Kalman filter's cost


class DesignSearch:
    """Finds the loop, the gains and the witness that ``control.burst`` asks for."""

    def __init__(self, model: Model, keys: Keys) -> None:
        if model.states > MOST_STATES:
            raise InputError(
                f"the robust scheme can be designed for {MOST_STATES} states at most, and the "
                f"plant has {model.states}; reduce the model, or choose the ellipsoid scheme"
            )
        self._model = model
        self._keys = keys
        self._K = state_feedback(model, keys.K, keys.Q, keys.R)
        self._limits: list[WorkLimit] = []
        self.notes: list[str] = []

    @property
    def is_cut_short(self) -> bool:
        """Whether a limit on work left something untried."""
        return any(limit.ran_out_of_work for limit in self._limits)

    def best(self) -> Found:
        """Return a proof for the given burst, or for the longest, or else for the highest duty.

        If there is none, raise an InputError that says for what there is one.
        """
        burst = self._keys.burst
        if burst == "longest":
            return self._longest_burst()
        if burst is not None:
            return self._given_burst(burst)
        for K in [*self._faster_gains(), self._K]:
            found = self._highest_duty(K)
            if found is not None:
                return found
        self.notes.append(
            "no duty can be proved for bursts of any length, so control.burst is designed"
        )
        return self._longest_burst()

    def _new_limit(self) -> WorkLimit:
        """Return the limit of one more stage, so that a slow stage cannot starve the next."""
        limit = WorkLimit(_WORK_FOR_A_STAGE * max(1.0, self._model.states / 4))
        self._limits.append(limit)
        return limit

    def _given_burst(self, burst: int) -> Found:
        limit = self._new_limit()
        for K in [self._K, *self._faster_gains()]:
            found = self._proved(self._for_burst(burst, K), limit)
            if found is not None:
                return found
        return self._with_no_loss() if burst == 0 else self._refuse_burst(burst)

    def _longest_burst(self) -> Found:
        bursts = [0, *about_geometric(1, 2000, 160)]
        found = self._hardest_proved(lambda burst: self._for_burst(burst, self._K), bursts)
        return found or self._with_no_loss()

    def _highest_duty(self, K: Matrix) -> Found | None:
        """Return the proof of the highest whole percentage, in bursts of any length; or None."""
        limit = self._new_limit()
        decay = self._decay(K)
        omega_a = self._least_growth(K, limit)
        # The gains and P change with the gap over three time constants, and are then constant.
        lost_steps = int(np.clip(-3 / math.log(decay), 8, 300))
        if omega_a < 1:  # then every loss may be borne
            loop = self._loop(K, lost_steps, Rates(omega_a, omega_a), has_end=False)
            found = self._proved(loop, limit)
            if found is not None:
                return found
        omega_a = max(omega_a, decay**-0.01)

        def for_duty(percent: int) -> Loop:
            odds = percent / (100 - percent)
            return self._loop(K, lost_steps, Rates(omega_a**-odds, omega_a), has_end=False)

        # ω₁ cannot be below the rate of A + BK.
        percents = range(1, math.ceil(100 * max_duty(decay, omega_a)))
        return self._hardest_proved(for_duty, percents or [1])

    def _faster_gains(self) -> list[Matrix]:
        """Return LQR's gain for the plant as if it grew faster; none if the user has a say in K."""
        model = self._model
        keys = self._keys
        growth = min(spectral_radius(model.A) ** _SPEED_UP, 2.0)
        if growth <= 1.0001 or any(given is not None for given in (keys.K, keys.Q, keys.R)):
            return []
        faster = structs.replace(model, A=model.A * growth, B=model.B * growth)
        try:
            return [state_feedback(faster, None, None, None)]
        except InputError:
            return []

    def _decay(self, K: Matrix) -> float:
        return max(spectral_radius(self._model.A + self._model.B @ K), 0.01)

    def _loop(self, K: Matrix, lost_steps: int, rates: Rates, has_end: bool) -> Loop:
        """Return a loop whose gains are spread over this many lost steps, densely at first."""
        keys = self._keys
        early = about_geometric(1, lost_steps // _KNOTS + 1, 3)
        knots = {knot for knot in [*knots_up_to(lost_steps, _KNOTS), *early] if knot <= lost_steps}
        gaps = [(keys.tau_max or 1) + knot for knot in sorted(knots)]
        levels = keys.levels or LEVELS
        return Loop(self._model, K, levels, gaps, has_end, rates, keys.deadline or 0)

    def _for_burst(self, burst: int, K: Matrix) -> Loop:
        """Return the loop for bursts of so many samples."""
        rate = self._decay(K) ** 0.01  # slow; but without decay, noise would have no bound
        steps_per_loss = self._keys.deadline or 1
        return self._loop(K, burst * steps_per_loss, Rates(rate, rate), has_end=True)

    def _least_growth(self, K: Matrix, limit: WorkLimit) -> float:
        """Return an ω_a a little above the least that can be proved for the whole box."""
        decay = self._decay(K)
        lowest = max(spectral_radius(self._model.A), decay)
        log_unit = -math.log(decay) / 200

        def growth(units: int) -> float:
            return lowest * math.exp(units * log_unit)

        def is_too_low(units: int) -> bool:
            loop = self._loop(K, 0, Rates(growth(units), growth(units)), has_end=False)
            return not keeps_to_its_growth(loop, limit)

        return growth(largest_that(is_too_low, 0, 255, limit) + 2)

    def _hardest_proved(
        self, loop_for: Callable[[int], Loop], targets: Sequence[int]
    ) -> Found | None:
        """Bisect for the hardest target that has gains, and step back until one is proved.

        The ``targets`` rise in difficulty. Return None if none that is tried has a proof.
        """
        searching = self._new_limit()

        def has_gains(place: int) -> bool:
            return self._has_gains(loop_for(targets[place]), searching)

        hardest = max(0, largest_that(has_gains, -1, len(targets) - 1, searching))
        size = hardest + targets[0]  # the steps back grow with it
        proving = self._new_limit()
        for back in sorted({0, 1, 2, size // 10, size // 3}):
            if back > hardest:
                break
            found = self._proved(loop_for(targets[hardest - back]), proving)
            if found is not None:
                return found
        return None

    def _has_gains(self, loop: Loop, limit: WorkLimit) -> bool:
        """Return whether gains are found that are likely to be proved."""
        gains = find_gains(loop, limit, for_noise=self._model.gaussian)
        if gains is None:
            return False
        if loop.deadline:  # the gains were found without it
            return find_witness(loop, gains, limit) is not None
        if self._model.gaussian:  # no certificate covers that, so the cost comes first
            return excess_cost(loop, gains) <= _MOST_EXCESS_COST
        return True

    def _proved(self, loop: Loop, limit: WorkLimit) -> Found | None:
        """Return gains with a checked witness, or None. Those that suit the noise come first."""
        attempts = [True, False] if self._model.noisy else [False]
        for for_noise in attempts:
            gains = find_gains(loop, limit, for_noise)
            if gains is None:
                return None
            found = find_witness(loop, gains, limit)
            if found is not None:
                return found
        return None

    def _failure(self, burst: int) -> str:
        if self.is_cut_short:
            return f"nothing can be proved within the limit on work for bursts of {burst}"
        return f"nothing can be proved for bursts of {burst}"

    def _with_no_loss(self, wanted_burst: int = 0) -> Found:
        """Return the proof for a loop that loses nothing, or refuse the plant."""
        failure = self._failure(wanted_burst)
        found = self._proved(self._for_burst(0, self._K), self._new_limit())
        return found or self._refuse_plant(failure)

    def _refuse_burst(self, burst: int) -> NoReturn:
        """Raise an error that names the longest burst that can be proved."""
        failure = self._failure(burst)
        self._with_no_loss(burst)
        shorter = self._hardest_proved(lambda less: self._for_burst(less, self._K), range(burst))
        longest = 0 if shorter is None else shorter.loop.burst
        raise InputError(
            f"{failure} under this plant.uncertainty",
            Remedy("the longest that can is", {"control.burst": longest}),
        )

    def _refuse_plant(self, failure: str) -> NoReturn:
        """Raise an error that names the share of the uncertainty for which there is a proof."""
        lossless = self._for_burst(0, self._K)
        wait = "deadline" if lossless.deadline else "tau_max"
        advice = f"raise control.levels, lower control.{wait}, or try another K"
        Gamma = self._model.uncertainty
        if Gamma is None:
            raise InputError(f"{failure}, even with no loss; {advice}")

        def with_less(twentieths: int) -> Loop:
            model = structs.replace(self._model, uncertainty=Gamma * twentieths / 20)
            return lossless._replace(model=model)

        found = self._hardest_proved(with_less, range(1, 20))
        if found is None:
            raise InputError(
                f"{failure}, even with no loss and a twentieth of plant.uncertainty; {advice}"
            )
        assert found.loop.model.uncertainty is not None
        share = found.loop.model.uncertainty.max() / Gamma.max()
        raise InputError(
            f"{failure}, nor with no loss at all; that can be proved with {share:.2g} times "
            "plant.uncertainty, and control.burst = 0"
        )
