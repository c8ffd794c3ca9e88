"""Builds the ellipsoid scheme's rules from a design."""

import math

import msgspec
import numpy as np

from ....base.arrays import Matrix, plain_array
from ...linear.control_law import control_law
from ...linear.integral import Filter, filter_for
from ...linear.maps import LinearMap
from ...linear.model import DEVIATIONS, Model, disturbance_of, noise_of, start_of
from ...scheme import Design
from ..kalman.scheme import disturbance_covariance
from ..kernel_scheme import KernelScheme
from ..keys import designed
from .exact import exact_sets
from .keys import Keys
from .learning import NOTHING_LEARNT
from .rounding import rounding_of, setpoint_rounding
from .rules import EllipsoidState, Rules
from .uncertain import uncertain_sets


class Ellipsoid(KernelScheme[EllipsoidState]):
    keys = Keys

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._design = design
        self.records_corrected = design.control.get("estimator") == "kalman"

    def make_rules(self) -> Rules:
        return _rules(self.model, msgspec.convert(self._design.control, Keys), self._design)

    def start(self) -> EllipsoidState:
        n, radius = self.model.states, self.model.x0_bound
        origin, identity = np.zeros(n), np.eye(n)
        shape = self.rules.exact.shape_of(n * radius * radius * identity, np.zeros((n, n)), 0)
        Z = _kalman_filter(self.model, self._design).start_covariance
        estimate = np.zeros(len(Z)) if len(Z) > n else origin
        return EllipsoidState(estimate, shape.radius, 0, origin, shape, Z, NOTHING_LEARNT)

    def matrix(self, state: EllipsoidState) -> Matrix:
        """S, before this step's sample."""
        S: Matrix = self.rules.output_set(state).S
        return S


def _kalman_filter(model: Model, design: Design) -> Filter:
    w, Z = disturbance_of(model), start_of(model).covariance()
    is_integral = design.control.get("integral")
    W = disturbance_covariance(model) if is_integral else w.covariance(model.padded(w.bounds))
    return filter_for(model, design.control, design.targets, W, Z)


def _rules(model: Model, keys: Keys, design: Design) -> Rules:
    K, tau_max = np.array(keys.K), designed(keys.tau_max)
    rounding = rounding_of(model, K, tau_max, keys.deadline or 0)
    w, v = setpoint_rounding(model, rounding, design.targets)
    likely_w, likely_v = _likely_bounds(model)
    w = w + (model.padded(model.disturbance) + likely_w)
    v = v + (model.padded(model.noise) + likely_v)
    scale = plain_array(keys.scale or np.ones(model.states))
    kalman, noise = _kalman_filter(model, design), noise_of(model)
    return Rules(
        C=plain_array(model.C),
        output=LinearMap(model.C),
        v=v,
        law=kalman.law,
        centre_law=control_law(model, K),
        filter_C=kalman.C,
        exact=exact_sets(model, w, designed(keys.mu), rounding, tau_max),
        uncertain=uncertain_sets(model, w, scale, rounding),
        is_uncertain=model.uncertainty is not None,
        adapt=bool(keys.adapt),
        uses_kalman=keys.estimator == "kalman",
        load_rates=np.full(model.outputs, float((keys.load or {}).get("rate", 0))),
        w_covariance=kalman.w_covariance,
        v_covariance=noise.covariance(model.padded(noise.bounds)),
        levels=designed(keys.levels),
        tau_max=tau_max,
        lambda_=designed(keys.lambda_),
        sigma=keys.sigma,
        tolerance=designed(keys.tolerance),
        zoom=design.constants["zoom"],
    )


def _likely_bounds(model: Model) -> tuple[Matrix | float, Matrix | float]:
    """What stands for w̄ and v̄ where they are Gaussian.

    The set takes w's box to the ball around it, which is √n_x times as wide. Independent Gaussian
    entries do not reach the box's corners, so it is the ball that spans the deviations.
    """
    w_std, v_std = model.disturbance_std, model.noise_std
    return (
        0.0 if w_std is None else DEVIATIONS / math.sqrt(model.states) * w_std,
        0.0 if v_std is None else DEVIATIONS * v_std,
    )
