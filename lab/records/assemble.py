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
from ...launch.spool import Header, Spool
from ...protocol.messages import Stop
from ..results.header import safe_limits_of, shape_of
from ..results.summarize import summarize_spool
from ..results.summary import Summary
from ..results.trace import Feature, Logged, Trace, trace_of
from ..scenario.safe import safe_table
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
    folder = spool.folder.parent
    header = spool.header()
    summary, log = _write_steps(spool, header, fallback, pieces)
    (folder / layout.ATTACK).write_text(attack_log.as_csv(log))
    try:
        attack = _planned_attack(spool, log)
    except InputError as error:
        attack = None
        warning = f"the jammer's settings cannot be used ({error}), so its log stands for them"
        summary = structs.replace(summary, warnings=[warning])
    attack_table = _attack_table(folder, attack, log, header.timing.inputs_via_jammer)
    scenario = _scenario_tables(header, attack_table)
    (folder / layout.SCENARIO).write_text(to_toml(scenario), encoding="utf-8")
    traceback = spool.traceback()
    if traceback:
        (folder / layout.TRACEBACK).write_text(traceback, encoding="utf-8")
    (folder / layout.SUMMARY).write_bytes(msgspec.json.format(to_json(summary)) + b"\n")
    return summary


def _write_steps(
    spool: Spool, header: Header, fallback: Stop, pieces: list[Trace] | None
) -> tuple[Summary, Log]:
    """Write the files that have a row for each step. Returns the summary and the attack's log."""
    folder = spool.folder.parent
    columns = columns_for(_features(header, spool.attack_log()))
    with ExitStack() as files:
        trace_file = files.enter_context((folder / layout.TRACE).open("wb"))
        trace_file.write(trace_header(shape_of(header), columns))
        timing_file = None
        if header.timing.network.realtime:
            timing_file = files.enter_context((folder / layout.TIMING).open("wb"))
            timing_file.write(TIMING_HEADER)

        def write(logged: Logged) -> None:
            if pieces is None:
                trace_file.write(trace_rows(logged, columns))
            else:
                pieces.append(trace_of(logged, columns))
            if timing_file:
                timing_file.write(timing_rows(logged))

        return summarize_spool(spool, fallback, write)


def _features(header: Header, log: Log) -> set[Feature]:
    """What this run has that gives its trace more columns."""
    features: set[Feature] = set()
    if header.timing.inputs_via_jammer:
        features.add("inputs via jammer")
    if (log & attack_log.FORGING).any():
        features.add("forging")
    if header.timing.deadline is not None:
        features.add("deadline")
    return features


def _scenario_tables(header: Header, attack_table: Table) -> Table:
    tables = header.scenario | {"attack": attack_table}
    if "safe" in tables:  # the header is JSON, which has lost any infinite limit
        tables["safe"] = safe_table(safe_limits_of(header))
    if "computed" in tables:
        tables["computed"] = tables.pop("computed")  # last, as nobody needs to read it
    return tables


def _planned_attack(spool: Spool, log: Log) -> Attack | None:
    """The attack that the jammer reported; None if it reported none."""
    attack = spool.attack()
    if attack and not attack.parts:
        not_injected = log[log & attack_log.INJECTED == 0]
        if (not_injected & attack_log.ANY_ATTACK).any():
            raise InputError("they name no attack, but it jammed")
    return attack


def _attack_table(folder: Path, attack: Attack | None, log: Log, via_jammer: bool) -> Table:
    """The planned attack with any injections, so that the scenario repeats the run."""
    if attack is None:
        return logged_attack(layout.ATTACK, via_jammer)
    injected = log.copy()
    injected[log & attack_log.INJECTED == 0] = 0
    parts = [*attack.parts, *attack_log.as_parts(injected)]
    for number, part in enumerate(parts):
        intervals = part.settings["intervals"] if part.kind == "intervals" else ()
        if len(intervals) > _MOST_INLINE_INTERVALS:
            name = f"schedule-{number + 1}.csv"
            (folder / name).write_text(attack_log.intervals_csv(intervals))
            parts[number] = structs.replace(part, settings={"file": name})
    return Attack(parts, attack.delay, attack.jitter).as_table()
