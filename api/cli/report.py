"""Results in words, for standard output."""

from collections.abc import Iterable
from pathlib import Path

import click

from ..attacker.budget import Assessment, FrequencyAndDuration
from ..lab.results.summary import Realtime, Summary
from ..theory.certificate import Certificate
from ..theory.scheme import MAX_WAIT

Line = tuple[str, str]


def print_lines(lines: Iterable[Line]) -> None:
    for label, text in lines:
        click.echo(f"{label:<13}{text}".replace("\n", "\n" + " " * 13))


def print_table(cells: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def print_summary(summary: Summary, folder: Path | None) -> None:
    steps, rate, norm = summary.steps, summary.steps_per_second, summary.final_norm
    speed = f", at {rate:,.0f} steps/s" if rate else ""
    reason = f"\n{summary.reason}" if summary.reason else ""
    certificate, broken = summary.certificate, summary.broken_assumptions
    lines = [
        (summary.status, f"{steps} steps of the {summary.scheme} scheme{speed}{reason}"),
        ("verdict", summary.verdict),
        (
            "samples",
            f"{summary.samples} sent, {summary.delivered} delivered, {summary.lost} lost, "
            f"{summary.overflows} overflowed; {summary.bits} bits",
        ),
        ("final ‖x‖", "unknown" if norm is None else f"{norm:.6g}"),
        *_quality_lines(summary),
        ("error bound", _bound_verdict(summary)),
        *certificate_lines(certificate),
    ]
    # In real time a refused sample may be a spare one, and a step may go unmeasured without any.
    event = "went unmeasured" if summary.realtime else "lost a sample"
    lines += loss_lines(event, summary.losses, certificate)
    if certificate and summary.has_bound and (not broken or summary.losses.peak_bound):
        lines += promise_lines(summary.losses)
    if summary.deadline_needed:
        enough = f"control.deadline = {summary.deadline_needed} would keep 99 % of them"
        if summary.deadline_needed > MAX_WAIT:
            enough += f", but it is at most {MAX_WAIT}; use a longer plant.dt"
        lines.append(("late", f"samples were lost as they came too late; {enough}"))
    if summary.forged:
        lines.append(("forged", f"{summary.forged} indices"))
    if summary.undone or summary.fallback_steps:
        undone = f"{summary.undone} samples were undone, as their inputs were lost"
        lines.append(
            ("inputs", f"the actuator fell back on {summary.fallback_steps} steps; {undone}")
        )
    lines += [("warning", warning) for warning in summary.warnings]
    if summary.realtime:
        lines += _realtime_lines(summary, summary.realtime)
    if summary.attack_known_until < steps:
        known, count = summary.attack_known_until, summary.unexplained_losses
        there = f"{count} losses are unexplained" if summary.realtime else "jammed means lost"
        lines.append(("attack", f"no log came from step {known} on; there, {there}"))
    if folder:
        lines.append(("record", str(folder)))
    print_lines(lines)


def _quality_lines(summary: Summary) -> list[Line]:
    if summary.cost is None or summary.bits_per_second is None:
        return []
    settles = (
        "does not settle"
        if summary.settling_time is None
        else f"settles in {summary.settling_time:.4g} s"
    )
    return [
        (
            "control",
            f"cost {summary.cost:.4g} at {summary.bits_per_second:.4g} bits/s; it {settles}",
        )
    ]


def _bound_verdict(summary: Summary) -> str:
    if not summary.has_bound:
        return "none: this scheme claims no bound"
    if summary.bound_not_guaranteed_from is None:
        return "a guarantee at every step"
    text = f"no guarantee from step {summary.bound_not_guaranteed_from} on"
    if summary.learnt_from is not None:
        text += f", and learnt from step {summary.learnt_from} on"
    if summary.final_norm is not None:
        text += f"; it held at {summary.steps - summary.bound_violations} of {summary.steps} steps"
    return text


def certificate_lines(certificate: Certificate | None) -> list[Line]:
    if certificate is None:
        return [("certificate", "none")]
    lines = [
        (
            "certificate",
            f"{certificate.claim()} "
            f"(ω₁ = {certificate.omega_1:.6f}, ω_a = {certificate.omega_a:.6f})",
        )
    ]
    if certificate.ultimate_bound:
        error, state = certificate.ultimate_bound, certificate.ultimate_state_bound
        near = f"‖x − x̂‖ ≤ {error:.4g}, and x is within {state:.4g} of its steady state"
        lines.append(("in the end", f"with no loss, {near}"))
    return lines


def loss_lines(event: str, losses: Assessment, certificate: Certificate | None) -> list[Line]:
    if not losses.count:
        return [("losses", "none")]
    allowed = f"; the certificate allows {percent(certificate.max_duty)}" if certificate else ""
    if certificate and certificate.max_duty == 1 and certificate.longest_burst is not None:
        allowed = f"; the certificate allows {certificate.longest_burst} in a row"
    count = f"that is {losses.count} steps, and at most {losses.longest_burst} in a row"
    return [("losses", f"{percent(losses.duty)} of the steps {event}{allowed}\n{count}")]


def frequency_lines(budget: FrequencyAndDuration) -> list[Line]:
    if budget.tau_d is None:
        return []
    bursts = f"η = {budget.eta:.4g}, τ_D = {budget.tau_d:.6g}"
    steps = f"κ = {budget.kappa:.4g}, T = {budget.T:.6g}"
    return [
        ("frequency", f"in any t steps at most η + t/τ_D bursts begin, with {bursts}"),
        ("duration", f"and at most κ + t/T steps are attacked, with {steps}"),
    ]


def promise_lines(losses: Assessment) -> list[Line]:
    if losses.peak_bound is None:
        return [("peak bound", "none: the certificate puts no limit on the error here")]
    text = f"with these losses, the certificate keeps error_bound below {losses.peak_bound:.4g}"
    if losses.count and (budget := losses.ultimate_budget):
        text += (
            f"\n‖x − x̂‖ ends below {losses.ultimate_bound:.4g} if, for ever, no t steps lose over "
            f"{budget.kappa:.4g} + {budget.duty:.4g} t samples, "
            f"nor over {budget.longest_burst} in a row"
        )
    return [("peak bound", text)]


def _realtime_lines(summary: Summary, clock: Realtime) -> list[Line]:
    lines = [
        (
            "lost to",
            f"jamming {summary.attack_losses}, the jammer's delay {summary.delay_losses}, "
            f"the network {summary.network_losses}",
        ),
        (
            "deadlines",
            f"{clock.missed_deadlines} missed ({percent(clock.missed_share)}): "
            f"{clock.late_inputs} late inputs, {clock.late_starts} late starts",
        ),
    ]
    for name, spread in (("round trip", clock.round_trip), ("jitter", clock.jitter)):
        if spread:
            median, p99, most = (1e3 * time for time in (spread.median, spread.p99, spread.max))
            lines.append((name, f"median {median:.2f}, p99 {p99:.2f}, max {most:.2f} ms"))
    return lines
