"""The verdict that follows from the losses and from the assumptions."""

from collections.abc import Callable
from typing import NamedTuple

from ....base.rounding import percent_down, rounded_up
from .assumptions import SILENT_ON_OTHER_PLANTS
from .losses import Assessment, may_diverge
from .other_plants import doubts_from_bound
from .premises import Premises

_FOR_ANOTHER_PLANT = "for another plant within plant.uncertainty, it may be that"


class Verdict(NamedTuple):
    certified: bool
    text: str  # its headline ends at the first colon


def decide(
    premises: Premises,
    losses: Assessment,
    broken: list[str],
    doubts_from_steps: Callable[[], list[str]] = list,
) -> Verdict:
    """``broken`` lists the assumptions that failed, or that could not be confirmed.

    ``doubts_from_steps`` gives those that another plant might have broken in these steps.
    """
    certificate = premises.certificate
    if certificate is None:
        return _refusal("not certified: there is no certificate for this scenario", broken)
    if broken:
        return _refusal("not certified: an assumption is broken, or not confirmed", broken)
    if not losses.within_duty:
        too_many = "more steps lose a sample than the certificate allows"
        allowed = losses.allowed_duty
        if allowed is not None and losses.duty < certificate.max_duty:
            too_many += f" in bursts of {losses.longest_burst}, which is {percent_down(allowed)}"
        return _refusal(f"not certified to converge: {too_many}", [])
    bound = losses.peak_bound
    if bound is None or may_diverge(bound, premises.x0_bound):
        cause = "under these losses" if losses.count else "its bound is so coarse that"
        return _refusal(f"not certified: {cause} it cannot rule out divergence", [])

    claim = f"under the losses of these steps, ‖x − x̂‖ never exceeds {rounded_up(bound)}"
    if certificate.covers_uncertainty:
        claim += ", and nor does ‖x‖"
    if not premises.is_uncertain:
        return Verdict(True, f"certified: {claim}")
    if not certificate.covers_uncertainty:
        text = f"certified for the model alone: {claim}"
        return Verdict(True, _with_list(text, [SILENT_ON_OTHER_PLANTS]))
    doubts = doubts_from_bound(premises, bound) + doubts_from_steps()
    if doubts:
        reasons = [f"{_FOR_ANOTHER_PLANT} {doubt}" for doubt in doubts]
        return Verdict(True, _with_list(f"certified for this run's plant alone: {claim}", reasons))
    return Verdict(True, f"certified for every plant within plant.uncertainty: {claim}")


def _refusal(text: str, reasons: list[str]) -> Verdict:
    return Verdict(False, _with_list(text, reasons))


def _with_list(text: str, items: list[str]) -> str:
    return "\n- ".join([text, *items])
