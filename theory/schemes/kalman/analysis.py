"""What the baselines can tell about their margins."""

from functools import cached_property
from typing import Final, get_args

import numpy as np

from ...linear.kalman import LEAST_SHARE, kalman_correct
from ...work import WorkLimit, largest_that
from ..analysis import Analysis, ProvedProbability, StateFeedbackAnalysis
from ..spread import Spread, spread_over
from .keys import HeldInput
from .probability import proved_probability
from .scheme import filter_of, noise_covariance

_MOST_STATES: Final = 30  # beyond that, the modified Riccati equation takes too long
_SAMPLES_TO_SETTLE: Final = 200
_LONGEST_BURST: Final = 10**6  # in steps; a limit beyond this counts as none


class BaselineAnalysis(Analysis):
    @cached_property
    def longest_exact_burst(self) -> int | None:
        """The longest burst after which ``LEAST_SHARE`` still makes little difference.

        The filter takes each sample to have that share of y's variance as extra noise. A burst
        makes the variance huge, and then that noise passes the filter's usual error in y.
        """
        law, C, W, Z = filter_of(self.model, self.design)
        V = noise_covariance(self.model)
        one_step = Spread(law.A, W)
        period = max(self.design.control.get("period", 1), self.deadline)
        between_samples = spread_over(one_step, period)
        no_estimate = np.zeros(len(Z))
        for _ in range(_SAMPLES_TO_SETTLE):
            _, corrected = kalman_correct(C, no_estimate, Z, C @ no_estimate, V)
            Z = between_samples.of(corrected)
        usual = (C @ Z @ C.T + V).diagonal()

        def is_exact(steps: int) -> bool:
            with np.errstate(all="ignore"):
                variances = (C @ spread_over(one_step, steps).of(Z) @ C.T).diagonal()
            return bool((LEAST_SHARE * variances <= usual).all())

        steps = largest_that(is_exact, 0, _LONGEST_BURST, WorkLimit())
        if steps == _LONGEST_BURST:
            return None
        return steps // max(1, self.deadline)


class LqgAnalysis(BaselineAnalysis, StateFeedbackAnalysis):
    def proved_probability(self) -> ProvedProbability | None:
        if not self._is_plain_kalman_filter():
            return None
        bound = proved_probability(self.model.A, self.model.C)
        if bound is None:
            return None
        return ProvedProbability(bound, "the modified Riccati equation")

    def _is_plain_kalman_filter(self) -> bool:
        """Whether it gets y itself at every step, and estimates x alone, with the exact model."""
        control = self.design.control
        return (
            max(control["tau_max"], self.deadline) == 1
            and "levels" not in control
            and not control.get("integral")
            and self.model.uncertainty is None
            and self.model.states <= _MOST_STATES
        )


class HoldAnalysis(BaselineAnalysis):
    """Its input is held through a loss, so A + BK is not its closed loop."""

    loss_modes = get_args(HeldInput)


class EventAnalysis(BaselineAnalysis):
    """Its input is held between samples, so A + BK is not its closed loop."""
