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
from .rules import EllipsoidRules, EllipsoidState
from .uncertain import uncertain_sets


class Ellipsoid(KernelScheme[EllipsoidState]):
    keys = Keys
    rules: EllipsoidRules

    def __init__(self, model: Model, design: Design) -> None:
        super().__init__(model, design)
        self._design = design
        self.records_corrected = design.control.get("estimator") == "kalman"

    def make_rules(self) -> EllipsoidRules:
        return _rules(self.model, msgspec.convert(self._design.control, Keys), self._design)

    def start(self) -> EllipsoidState:
        n = self.model.states
        radius = self.model.x0_bound
        origin = np.zeros(n)
        ball_around_box = n * radius * radius * np.eye(n)
        shape = self.rules.exact.shape_of(ball_around_box, np.zeros((n, n)), 0)
        Z = _kalman_filter(self.model, self._design).start_covariance
        estimate = np.zeros(len(Z)) if len(Z) > n else origin
        return EllipsoidState(estimate, shape.radius, 0, origin, shape, Z, NOTHING_LEARNT)

    def matrix(self, state: EllipsoidState) -> Matrix:
        """Return S, before this step's sample."""
        S: Matrix = self.rules.output_set(state).S
        return S


def _kalman_filter(model: Model, design: Design) -> Filter:
    if design.control.get("integral"):
        W = disturbance_covariance(model)
    else:
        w = disturbance_of(model)
        W = w.covariance(model.padded(w.bounds))
    Z = start_of(model).covariance()
    return filter_for(model, design.control, design.targets, W, Z)


def _rules(model: Model, keys: Keys, design: Design) -> EllipsoidRules:
    K = np.array(keys.K)
    tau_max = designed(keys.tau_max)
    rounding = rounding_of(model, K, tau_max, keys.deadline or 0)
    w, v = setpoint_rounding(model, rounding, design.targets)
    likely_w, likely_v = _likely_bounds(model)
    w = w + (model.padded(model.disturbance) + likely_w)
    v = v + (model.padded(model.noise) + likely_v)
    scale = plain_array(keys.scale or np.ones(model.states))
    kalman = _kalman_filter(model, design)
    noise = noise_of(model)
    return EllipsoidRules(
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
    """Return what stands for w̄ and v̄ where they are Gaussian.

    The set takes w's box to the ball around it, which is √n_x times as wide. Independent Gaussian
    entries do not reach the box's corners, so it is the ball that spans the deviations.
    """
    w: Matrix | float = 0.0
    v: Matrix | float = 0.0
    if model.disturbance_std is not None:
        w = DEVIATIONS / math.sqrt(model.states) * model.disturbance_std
    if model.noise_std is not None:
        v = DEVIATIONS * model.noise_std
    return w, v
