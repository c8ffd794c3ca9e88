"""Builds the ellipsoid scheme's rules from a design."""

import math

import msgspec
import numpy as np

from ...base.arrays import Matrix, plain_array
from ..kernel_scheme import KernelScheme
from ..keys import designed
from ..linear.control_law import control_law
from ..linear.kalman import variances
from ..linear.model import DEVIATIONS, Model
from ..scheme import Design
from .exact import exact_sets
from .keys import Keys
from .learning import NOTHING_LEARNT
from .robust import robust_sets
from .rounding import rounding_of, setpoint_rounding
from .rules import Enclosure, Rules


class Ellipsoid(KernelScheme[Enclosure]):
    def __init__(self, model: Model, design: Design) -> None:
        keys = msgspec.convert(design.control, Keys)
        rules = _rules(model, keys, design)
        n, radius = model.states, model.x0_bound
        origin, identity = np.zeros(n), np.eye(n)
        shape = rules.exact.shape_of(n * radius * radius * identity, np.zeros((n, n)), 0)
        Z = radius * radius / 3 * identity
        first = Enclosure(origin, shape.radius, 0, origin, shape, Z, NOTHING_LEARNT)
        super().__init__(model, design, rules, first)
        self.records_corrected = rules.uses_kalman

    def matrix(self, state: Enclosure) -> Matrix:
        """S, before this step's sample."""
        S: Matrix = self.rules.outline(state).S
        return S


def _rules(model: Model, keys: Keys, design: Design) -> Rules:
    K, tau_max = np.array(keys.K), designed(keys.tau_max)
    rounding = rounding_of(model, K, tau_max)
    w, v = setpoint_rounding(model, rounding, design.targets)
    likely_w, likely_v = _likely_bounds(model)
    w, v = (
        w + (model.padded(model.disturbance) + likely_w),
        v + (model.padded(model.noise) + likely_v),
    )
    scale = plain_array(keys.scale or np.ones(model.states))
    return Rules(
        C=plain_array(model.C),
        v=v,
        law=control_law(model, K, design.targets),
        exact=exact_sets(model, w, designed(keys.mu), rounding, tau_max),
        robust=robust_sets(model, w, scale, rounding),
        is_uncertain=model.uncertainty is not None,
        adapt=bool(keys.adapt),
        uses_kalman=keys.estimator == "kalman",
        w_variance=variances(model.padded(model.disturbance), model.disturbance_std, model.states),
        v_variance=variances(model.padded(model.noise), model.noise_std, model.outputs),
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
