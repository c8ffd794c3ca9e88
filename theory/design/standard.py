"""Designs the standard scheme."""

from typing import Any

from msgspec import structs

from ..arithmetic import Matrix
from ..certificates.certificate import Certificate
from ..certificates.decay import reach, state_gains
from ..certificates.held import certify
from ..model import Model
from ..schemes.base import Design
from ..schemes.standard import Standard
from ..settings import Table, parse
from ..units import Units
from .feedback import default_weight_notes, state_feedback
from .held import HeldProblem, HeldSettings, in_best_units, with_certificate


class _Settings(HeldSettings):
    L: Any = None
    Q: Any = None
    R: Any = None


def design_standard(model: Model, given: Table) -> Design:
    settings = parse(given, _Settings, "control")
    K = state_feedback(model, settings.K, settings.Q, settings.R)

    def design_in(units: Units) -> Design:
        problem = HeldProblem(model.A, model.C, units, settings, "L", settings.L)
        design = problem.solve({"K": K.tolist()})
        return with_certificate(design, lambda: _certify(Standard(model, design), K))

    design = in_best_units(model, settings, settings.L, design_in)
    notes = default_weight_notes(model, settings.K, settings.Q)
    return structs.replace(design, notes=notes + design.notes)


def _certify(scheme: Standard, K: Matrix) -> Certificate | None:
    model, units = scheme.model, scheme.units
    BK = units.square(model.B @ K)
    closed_loop = scheme.error.A + BK
    # Two bounds on x̂: it is within Eˣ of x, and it is driven by L (q − C x̂).
    estimate_gain = min(
        1 + reach(closed_loop, BK).max(),
        reach(closed_loop, scheme.error.L).max() * scheme.norm_C * (1 + scheme.sigma),
    )
    return certify(scheme, closed_loop, float(estimate_gain), state_gains(model, K, units.scale))
