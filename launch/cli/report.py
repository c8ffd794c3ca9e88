"""Results in words, for standard output."""

from collections.abc import Iterable
from pathlib import Path

import click

from ...theory.settings import Table

Line = tuple[str, str]


def print_lines(lines: Iterable[Line]) -> None:
    for label, text in lines:
        click.echo(f"{label:<13}{text}".replace("\n", "\n" + " " * 13))


def percent(share: float) -> str:
    return f"{100 * share:.4g} %"


def print_summary(summary: Table, folder: Path | None) -> None:
    steps, rate, norm = summary["steps"], summary["steps_per_second"], summary["final_norm"]
    speed = f", at {rate:,.0f} steps/s" if rate else ""
    reason = f"\n{summary['reason']}" if summary["reason"] else ""
    lines = [
        (summary["status"], f"{steps} steps of the {summary['scheme']} scheme{speed}{reason}"),
        (
            "samples",
            f"{summary['samples']} sent, {summary['delivered']} delivered, {summary['lost']} lost, "
            f"{summary['overflows']} overflowed; {summary['bits']} bits",
        ),
        ("final ‖x‖", "unknown" if norm is None else f"{norm:.6g}"),
        *certificate_lines(summary["certificate"]),
    ]
    if broken := summary["broken_assumptions"]:
        label = "void" if summary["certificate"] else "broken"
        lead = "the certificate does not apply, as its assumptions were broken:\n"
        lines.append((label, (lead if summary["certificate"] else "") + "\n".join(broken)))
    # In real time a refused sample may be a spare one, and a step may go unmeasured without any.
    label = "unmeasured" if summary["realtime"] else "losses"
    lines += loss_lines(label, summary["losses"], promised=summary["certificate_applies"])
    if summary["realtime"]:
        lines += _realtime_lines(summary)
    if summary["attack_known_until"] < steps:
        known, count = summary["attack_known_until"], summary["unexplained_losses"]
        there = f"{count} losses are unexplained" if summary["realtime"] else "jammed means lost"
        lines.append(("attack", f"no log came from step {known} on; there, {there}"))
    if folder:
        lines.append(("record", str(folder)))
    print_lines(lines)


def certificate_lines(certificate: Table | None) -> list[Line]:
    if certificate is None:
        return [("certificate", "none")]
    lines = [
        (
            "certificate",
            f"stable while under {percent(certificate['max_duty'])} of the steps lose a sample "
            f"(ω₁ = {certificate['omega_1']:.6f}, ω_a = {certificate['omega_a']:.6f})",
        )
    ]
    if certificate["ultimate_bound"]:
        error, state = certificate["ultimate_bound"], certificate["ultimate_state_bound"]
        lines.append(("in the end", f"‖x − x̂‖ ≤ {error:.4g} and ‖x‖ ≤ {state:.4g}, with no loss"))
    return lines


def loss_lines(label: str, losses: Table, promised: bool = True) -> list[Line]:
    if not losses["count"]:
        return [(label, "none")]
    text = (
        f"{losses['count']} steps, a duty of {percent(losses['duty'])}; "
        f"the longest burst is {losses['longest_burst']}"
    )
    if losses["kappa"] is None or not promised:
        return [(label, text)]
    cost = f"{losses['cost']:.4g}" if losses["cost"] else f"1e{losses['log10_cost']:.0f}"
    side = "below" if losses["within_duty"] else "ABOVE"
    verdict = (
        f"{side} the certified duty; a budget of {percent(losses['budget_duty'])} needs "
        f"κ = {losses['kappa']:.4g}, which costs a factor {cost} in the bound"
    )
    if losses["ultimate_bound"]:
        verdict += f"\nunder such losses, ‖x − x̂‖ ≤ {losses['ultimate_bound']:.4g} in the end"
    return [(label, text), ("budget", verdict)]


def _realtime_lines(summary: Table) -> list[Line]:
    clock = summary["realtime"]
    lines = [
        (
            "lost to",
            f"jamming {summary['attack_losses']}, the jammer's delay {summary['delay_losses']}, "
            f"the network {summary['network_losses']}",
        ),
        (
            "deadlines",
            f"{clock['missed_deadlines']} missed ({percent(clock['missed_share'])}): "
            f"{clock['late_inputs']} late inputs, {clock['late_starts']} late starts",
        ),
    ]
    for name in ("round_trip", "jitter"):
        if spread := clock[name]:
            figures = ", ".join(f"{k} {1e3 * spread[k]:.2f}" for k in ("median", "p99", "max"))
            lines.append((name.replace("_", " "), f"{figures} ms"))
    return lines
