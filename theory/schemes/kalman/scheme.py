"""Builds the rules of a baseline from its design."""

import math
from typing import ClassVar, Final

import numpy as np

from ....base.arrays import Matrix
from ...linear.arithmetic import plus_diagonal
from ...linear.integral import Filter, filter_for
from ...linear.model import Model, disturbance_of, noise_of, start_of
from ...scheme import Design
from ..following_box import first_half_widths
from ..kernel_scheme import KernelScheme
from .keys import BaselineKeys, EventKeys, HoldKeys, LqgKeys
from .rules import EventRules, FilterState, KalmanRules

# With no noise at all, the filter needs some to weigh the states by: this share of x0_bound.
_NOMINAL_DISTURBANCE: Final = 1e-3
_LEAST_OWN_NOISE: Final = 1e-10  # the share of an output's variance that is taken to be its own


def disturbance_covariance(model: Model) -> Matrix:
    """Return the covariance that the filter takes w to have."""
    w = disturbance_of(model)
    if model.noisy:
        return w.covariance(model.padded(w.bounds))
    return w.covariance(_NOMINAL_DISTURBANCE * model.x0_bound)


def noise_covariance(model: Model) -> Matrix:
    """Return the covariance that the filter takes v to have."""
    v = noise_of(model)
    V = v.covariance(model.padded(v.bounds))
    if v.cov is None:
        return V
    return plus_diagonal(V, _LEAST_OWN_NOISE * V.diagonal())  # a singular V may leave no gain


def filter_of(model: Model, design: Design) -> Filter:
    W = disturbance_covariance(model)
    return filter_for(model, design.control, design.targets, W, start_of(model).covariance())


class Lqg(KernelScheme[FilterState]):
    """Periodic samples, and u = K x̂ at every step."""

    keys: ClassVar[type[BaselineKeys]] = LqgKeys
    kernel: ClassVar[type[KalmanRules]] = KalmanRules
    has_bound = False
    records_corrected = True
    holds_input = False

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._control = design.control
        self._filter = filter_of(model, design)
        self._v_covariance = noise_covariance(model)

    def make_rules(self) -> KalmanRules:
        control = self._control
        return self.kernel(
            C=self._filter.C,
            law=self._filter.law,
            w_covariance=self._filter.w_covariance,
            v_covariance=self._v_covariance,
            cell=1 / self.levels if "levels" in control else 0.0,
            tau_max=self.tau_max,
            holds_input=self.holds_input,
            zero_on_loss=control.get("on_loss") == "zero",
            threshold=float(control.get("threshold", 0)),
            tolerance=float(control.get("tolerance", 0)),
        )

    def start(self) -> FilterState:
        Z = self._filter.start_covariance
        noise_levels = np.sqrt(self._v_covariance.diagonal())
        return FilterState(
            estimate=np.zeros(len(Z)),
            bound=math.nan,
            step=0,
            covariance=Z,
            age=0,
            u=np.zeros(self.model.inputs),
            sample=np.zeros(self.model.outputs),
            half_widths=first_half_widths(self.model, noise_levels),
        )


class Hold(Lqg):
    """Periodic samples, and an input that changes only when one arrives."""

    keys = HoldKeys
    holds_input = True


class Event(Lqg):
    """A sensor that watches y, and an input that changes only when a sample arrives."""

    keys = EventKeys
    kernel = EventRules
    holds_input = True
