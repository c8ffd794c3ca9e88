"""What a certificate proves, in words. Every figure is rounded to the side on which it is true."""

import shlex
from collections.abc import Iterable

import msgspec

from ..base.rounding import rounded_down, rounded_up
from ..base.settings import Table
from ..lab.results.verdict.losses import Assessment
from ..theory.certificate import Certificate, proved_share
from .printing import Line


def margin_advice(scenario: object, settings: Iterable[str] = ()) -> str:
    """For a loop with no certificate, of which ``jamloop margin`` may still prove much."""
    command = ["jamloop", "margin", str(scenario)]
    for setting in settings:
        command += ["--set", setting]
    return f"to find what this loop bears, run: {shlex.join(command)}"


def certificate_facts(certificate: Certificate | None) -> Table:
    """For JSON: the certificate, and its share with the longest burst for which that holds."""
    share = proved_share(certificate) if certificate else None
    return {
        "certificate": msgspec.to_builtins(certificate),
        "proved_share": share._asdict() if share else None,
    }


def certificate_line(certificate: Certificate | None) -> Line:
    return ("certificate", certificate.claim() if certificate else "none")


def rate_lines(certificate: Certificate) -> list[Line]:
    """The rates behind the claim, and where they lead with no loss."""
    decay = rounded_up(certificate.omega_1, 7)
    growth = rounded_up(certificate.omega_a, 7)
    lines = [("rates", f"a step scales the bound by ω₁ = {decay}, or ω_a = {growth} with a loss")]
    if certificate.ultimate_bound:
        error = rounded_up(certificate.ultimate_bound)
        state = rounded_up(certificate.ultimate_state_bound)
        text = f"with no loss, ‖x − x̂‖ ≤ {error}, and x is within {state} of its steady state"
        lines.append(("in the end", text))
    return lines


def peak_line(losses: Assessment) -> Line:
    """What the certificate promises under these losses."""
    if losses.peak_bound is None:
        return ("peak bound", "none: the certificate puts no limit on the error here")
    peak = rounded_up(losses.peak_bound)
    text = f"with these losses, the certificate keeps the error and its bound below {peak}"
    budget = losses.ultimate_budget
    if losses.count and budget and losses.ultimate_bound is not None:
        text += (
            f"\n‖x − x̂‖ ends below {rounded_up(losses.ultimate_bound)} if, for ever, no t steps "
            f"lose over {rounded_down(budget.kappa)} + {rounded_down(budget.duty)} t samples, "
            f"nor over {budget.longest_burst} in a row"
        )
    return ("peak bound", text)
