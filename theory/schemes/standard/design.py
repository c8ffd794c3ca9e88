"""Designs the standard scheme, and the periodic one."""

from msgspec import structs

from ....base.arrays import Matrix
from ...certificate import Certificate
from ...linear.decay import peak_gain, reachable_box, state_gains
from ...linear.feedback import state_feedback, weight_notes
from ...linear.model import Model
from ...linear.units import Units
from ...scheme import Design
from ..feedback_bounds import with_input_bounds
from ..observer.best_units import in_best_units
from ..observer.certificate import StateGains, certify
from ..observer.design import ObserverProblem, with_certificate
from .keys import Keys, PeriodicKeys
from .scheme import Standard


def design(model: Model, keys: Keys) -> Design:
    if isinstance(keys, PeriodicKeys):
        # Only at a period of 1 is the held sample always fresh, as the certificate needs.
        certified = keys.certified and keys.period == 1
        keys = structs.replace(keys, tau_max=keys.period, certified=certified)
    K = state_feedback(model, keys.K, keys.Q, keys.R)
    with_K = structs.replace(keys, K=K)

    def design_in(units: Units) -> Design:
        solved = ObserverProblem(model.A, model.C, units, with_K, "L", keys.L).solve()
        return with_certificate(solved, lambda: _certify(Standard(model, solved), K))

    best = in_best_units(model, keys, keys.L, design_in)
    return structs.replace(best, notes=weight_notes(model, keys.K, keys.Q, keys.R) + best.notes)


def _certify(scheme: Standard, K: Matrix) -> Certificate | None:
    """Return the paper's certificate, with bounds on x and u; None if there is none."""
    model = scheme.model
    units = scheme.units
    BK = units.square(model.B @ K)
    closed_loop = scheme.error.A + BK
    # Two bounds on x̂: it is within Eˣ of x, and it is driven by L (q − C x̂).
    by_error = 1 + reachable_box(closed_loop, BK).max()
    by_samples = (
        reachable_box(closed_loop, scheme.error.L).max() * scheme.norm_C * (1 + scheme.sigma)
    )
    settled, offset = state_gains(model, K, units.scale)
    gains = StateGains(float(min(by_error, by_samples)), settled, offset, peak_gain(model, K))
    certificate = certify(scheme, closed_loop, gains)
    return None if certificate is None else with_input_bounds(certificate, model, K)
