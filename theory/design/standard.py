"""Designs the standard scheme."""

from typing import Any

from ..certificates.decay import reach, state_gains
from ..model import Model
from ..schemes.base import Design
from ..schemes.standard import Standard
from ..settings import Table, parse
from .feedback import state_feedback
from .held import HeldProblem, HeldSettings, with_certificate


class _Settings(HeldSettings):
    L: Any = None
    Q: Any = None
    R: Any = None


def design_standard(model: Model, given: Table) -> Design:
    settings = parse(given, _Settings, "control")
    K = state_feedback(model, settings.K, settings.Q, settings.R)
    design = HeldProblem(model, model.A, settings, "L", settings.L).solve({"K": K.tolist()})
    scheme, BK = Standard(model, design), model.B @ K
    # Two bounds on x̂: it is within Eˣ of x, and it is driven by L (q − C x̂).
    estimate_gain = min(
        1 + reach(model.A + BK, BK).max(),
        reach(model.A + BK, scheme.error.L).max() * scheme.norm_C * (1 + scheme.sigma),
    )
    return with_certificate(design, scheme, float(estimate_gain), state_gains(model, K))
