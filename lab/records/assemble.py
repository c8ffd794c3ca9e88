"""Turns a run's working files into its record, whether or not the run ended well."""

from contextlib import ExitStack, suppress
from pathlib import Path

import msgspec
from msgspec import structs

from ...attacker import log as attack_log
from ...attacker.log import Log
from ...attacker.plan import Attack, logged_attack
from ...base.errors import InputError, RunError
from ...base.json_text import to_json
from ...base.settings import Table
from ...base.toml_text import to_toml
from ...base.writing import on_disk
from ...launch.spool import Spool
from ...protocol.messages import Stop
from ..results.summarize import shape_of, summarize_spool
from ..results.summary import Summary
from ..results.trace import Feature, Logged, Trace, trace_of
from . import layout
from .trace_file import TIMING_HEADER, columns_for, timing_rows, trace_header, trace_rows

_MOST_INLINE_INTERVALS = 1000


def assemble(spool: Spool, fallback: Stop, pieces: list[Trace] | None = None) -> Summary:
    """Write the record beside the spool, and remove that.

    ``fallback`` is the ending to report if the plant left no word. If ``pieces`` is given,
    the trace goes there and not into its file.
    """
    folder = spool.folder.parent
    try:
        with on_disk(folder / layout.TRACE):
            summary = _write_record(spool, fallback, pieces)
    except RunError as error:
        for name in layout.FILES:  # half a record would take the room that a second try needs
            with suppress(OSError):
                (folder / name).unlink()
        raise RunError(
            f"{error}. The steps so far are kept; make room, and run `jamloop recover {folder}`"
        ) from None
    spool.remove()
    return summary


def _write_record(spool: Spool, fallback: Stop, pieces: list[Trace] | None) -> Summary:
    folder, header = spool.folder.parent, spool.header()
    features: set[Feature] = {"inputs via jammer"} if header.timing.inputs_via_jammer else set()
    if (spool.attack_log() & attack_log.FORGING).any():
        features.add("forging")
    if header.timing.deadline is not None:
        features.add("deadline")
    columns = columns_for(features)
    with ExitStack() as files:
        trace = files.enter_context((folder / layout.TRACE).open("wb"))
        trace.write(trace_header(shape_of(header), columns))
        if header.timing.network.realtime:
            clock = files.enter_context((folder / layout.TIMING).open("wb"))
            clock.write(TIMING_HEADER)

        def write(logged: Logged) -> None:
            if pieces is None:
                trace.write(trace_rows(logged, columns))
            else:
                pieces.append(trace_of(logged, columns))
            if header.timing.network.realtime:
                clock.write(timing_rows(logged))

        summary, log = summarize_spool(spool, fallback, write)
    (folder / layout.ATTACK).write_text(attack_log.as_csv(log))
    try:
        attack = _planned_attack(spool, log)
    except InputError as error:
        warning = f"the jammer's settings cannot be used ({error}), so its log stands for them"
        attack, summary = None, structs.replace(summary, warnings=[warning])
    table = _attack_table(folder, attack, log, header.timing.inputs_via_jammer)
    scenario = header.scenario | {"attack": table}
    if "computed" in scenario:
        scenario["computed"] = scenario.pop("computed")  # last, as nobody needs to read it
    (folder / layout.SCENARIO).write_text(to_toml(scenario), encoding="utf-8")
    if traceback := spool.traceback():
        (folder / layout.TRACEBACK).write_text(traceback, encoding="utf-8")
    (folder / layout.SUMMARY).write_bytes(msgspec.json.format(to_json(summary)) + b"\n")
    return summary


def _planned_attack(spool: Spool, log: Log) -> Attack | None:
    attack = spool.attack()
    if (
        attack
        and not attack.parts
        and (log[log & attack_log.INJECTED == 0] & attack_log.ANY_ATTACK).any()
    ):
        raise InputError("they name no attack, but it jammed")
    return attack


def _attack_table(folder: Path, attack: Attack | None, log: Log, via_jammer: bool) -> Table:
    """The planned attack with any injections, so that the scenario repeats the run."""
    if attack is None:
        return logged_attack(layout.ATTACK, via_jammer)
    parts = [*attack.parts, *attack_log.as_parts(log * (log & attack_log.INJECTED > 0))]
    for number, part in enumerate(parts):
        intervals = part.settings["intervals"] if part.kind == "intervals" else ()
        if len(intervals) > _MOST_INLINE_INTERVALS:
            name = f"schedule-{number + 1}.csv"
            (folder / name).write_text(attack_log.intervals_csv(intervals))
            parts[number] = structs.replace(part, settings={"file": name})
    return Attack(parts, attack.delay, attack.jitter).as_table()
