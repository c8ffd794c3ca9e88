"""A run's report. It answers first what a user asks, and has the rest under ``--verbose``."""

from pathlib import Path

from ..lab.results.summary import Realtime, Summary
from ..theory.scheme import MAX_WAIT
from .claims import certificate_line, margin_advice, peak_line, rate_lines
from .printing import Line, counted, percent, print_lines


def print_summary(summary: Summary, folder: Path, verbose: bool = False) -> None:
    lines = [
        _ending_line(summary),
        ("safety", summary.safety or "not checked: the scenario sets no limits in [safe]"),
        ("losses", _losses(summary)),
        *_incident_lines(summary),
        *_verdict_lines(summary, folder),
    ]
    if verbose:
        lines += _detail_lines(summary)
    lines += [("warning", warning) for warning in summary.warnings]
    lines.append(("record", str(folder)))
    print_lines(lines)


def _ending_line(summary: Summary) -> Line:
    text = f"{counted(summary.steps, 'step')} of the {summary.scheme} scheme"
    if summary.reason:
        text += f"\n{summary.reason}"
    return (summary.status, text)


def _verdict_lines(summary: Summary, folder: Path) -> list[Line]:
    if summary.certificate:
        return [("verdict", summary.verdict), certificate_line(summary.certificate)]
    if summary.has_bound:
        return [("verdict", summary.verdict), ("margin", margin_advice(folder))]
    # No run of such a scheme is certified, but that does not mean that nothing can be proved.
    _, *reasons = summary.verdict.split("\n")
    return [("verdict", "\n".join([f"not certified by a run; {margin_advice(folder)}", *reasons]))]


def _losses(summary: Summary) -> str:
    losses = summary.losses
    if not (summary.lost or losses.count):
        return f"none of {counted(summary.samples, 'sample')}"
    text = f"{summary.lost} of {counted(summary.samples, 'sample')}"
    if losses.count:
        # In real time a lost sample may be a spare one, and a step may go unmeasured without any.
        event = "went unmeasured" if summary.realtime else "lost a sample"
        text += (
            f"; {percent(losses.duty)} of the steps {event}, "
            f"at most {losses.longest_burst} in a row"
        )
    if summary.realtime and summary.attack_losses < summary.lost:
        text += (
            f"\nlost to jamming {summary.attack_losses}, to the jammer's delay "
            f"{summary.delay_losses}, to the network {summary.network_losses}"
        )
    return text


def _incident_lines(summary: Summary) -> list[Line]:
    """What went wrong besides the losses. Most runs have none of these."""
    lines = []
    if summary.deadline_needed:
        enough = f"control.deadline = {summary.deadline_needed} would keep 99 % of them"
        if summary.deadline_needed > MAX_WAIT:
            enough += f", but it is at most {MAX_WAIT}; use a longer plant.dt"
        lines.append(("late", f"samples were lost as they came too late; {enough}"))
    if summary.forged:
        lines.append(("forged", f"{summary.forged} indices"))
    if summary.undone or summary.fallback_steps:
        fell_back = f"the actuator fell back on {counted(summary.fallback_steps, 'step')}"
        undone = f"lost inputs undid {counted(summary.undone, 'sample')}"
        lines.append(("inputs", f"{fell_back}; {undone}"))
    if summary.realtime:
        lines.append(("deadlines", _missed_deadlines(summary.realtime)))
    if summary.attack_known_until < summary.steps:
        if summary.realtime:
            there = f"{summary.unexplained_losses} losses are unexplained"
        else:
            there = "jammed means lost"
        text = f"no log came from step {summary.attack_known_until} on; there, {there}"
        lines.append(("attack", text))
    return lines


def _missed_deadlines(clock: Realtime) -> str:
    if not clock.missed_deadlines:
        return "none missed"
    return (
        f"{clock.missed_deadlines} missed ({percent(clock.missed_share)}): "
        f"{counted(clock.late_inputs, 'late input')}, {counted(clock.late_starts, 'late start')}"
    )


def _detail_lines(summary: Summary) -> list[Line]:
    lines = []
    if summary.certificate:
        lines += rate_lines(summary.certificate)
        if not summary.broken_assumptions or summary.losses.peak_bound:
            lines.append(peak_line(summary.losses))
    if summary.has_bound:
        lines.append(("error bound", _error_bound(summary)))
    samples = (
        f"{summary.samples} sent, {summary.delivered} delivered, {summary.lost} lost, "
        f"{summary.overflows} overflowed; {summary.bits} bits"
    )
    lines.append(("samples", samples))
    final_norm = "unknown" if summary.final_norm is None else f"{summary.final_norm:.6g}"
    lines.append(("final ‖x‖", final_norm))
    if summary.cost is not None and summary.bits_per_second is not None:
        cost = f"cost {summary.cost:.4g} at {summary.bits_per_second:.4g} bits/s"
        lines.append(("control", f"{cost}; {_settling(summary.settling_time)}"))
    if summary.steps_per_second:
        lines.append(("speed", f"{summary.steps_per_second:,.0f} steps/s"))
    if summary.realtime:
        lines += _timing_lines(summary.realtime)
    return lines


def _settling(seconds: float | None) -> str:
    return "it does not settle" if seconds is None else f"it settles in {seconds:.4g} s"


def _error_bound(summary: Summary) -> str:
    """How far the trace's column ``error_bound`` can be trusted."""
    if summary.bound_not_guaranteed_from is None:
        return "a guarantee at every step"
    text = f"no guarantee from step {summary.bound_not_guaranteed_from} on"
    if summary.learnt_from is not None:
        text += f", and learnt from step {summary.learnt_from} on"
    if summary.final_norm is not None:
        text += f"; it held at {summary.steps - summary.bound_violations} of {summary.steps} steps"
    return text


def _timing_lines(clock: Realtime) -> list[Line]:
    lines = []
    for name, spread in (("round trip", clock.round_trip), ("jitter", clock.jitter)):
        if spread:
            median, p99, most = (1e3 * time for time in (spread.median, spread.p99, spread.max))
            lines.append((name, f"median {median:.2f}, p99 {p99:.2f}, max {most:.2f} ms"))
    return lines
