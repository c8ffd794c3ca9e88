"""Turns a run's working files into its record, whether or not the run ended well."""

from contextlib import ExitStack
from pathlib import Path

import msgspec

from ...attacker import log as attack_log
from ...attacker.log import Log
from ...attacker.plan import Attack
from ...attacker.strategy import Part
from ...base.json_text import to_json
from ...base.settings import Table
from ...base.toml_text import to_toml
from ...launch.spool import Spool
from ...protocol.messages import Stop
from ..results.summary import Summary
from ..results.trace import Logged
from . import layout
from .tally import shape_of, tally
from .trace_file import TIMING_HEADER, timing_rows, trace_header, trace_rows

_MOST_INLINE_INTERVALS = 1000


def assemble(spool: Spool, fallback: Stop) -> Summary:
    """Write the record beside the spool, and remove that.

    ``fallback`` is the ending to report if the plant left no word.
    """
    folder, header = spool.folder.parent, spool.header()
    with ExitStack() as files:
        trace = files.enter_context((folder / layout.TRACE).open("wb"))
        trace.write(trace_header(shape_of(header)))
        if header.timing.network.realtime:
            clock = files.enter_context((folder / layout.TIMING).open("wb"))
            clock.write(TIMING_HEADER)

        def write(logged: Logged) -> None:
            trace.write(trace_rows(logged))
            if header.timing.network.realtime:
                clock.write(timing_rows(logged))

        summary, log = tally(spool, fallback, write)
    (folder / layout.ATTACK).write_text(attack_log.as_csv(log))
    scenario = header.scenario | {"attack": _attack_table(folder, spool.attack(), log)}
    (folder / layout.SCENARIO).write_text(to_toml(scenario), encoding="utf-8")
    if traceback := spool.traceback():
        (folder / layout.TRACEBACK).write_text(traceback, encoding="utf-8")
    (folder / layout.SUMMARY).write_bytes(msgspec.json.format(to_json(summary)) + b"\n")
    spool.remove()
    return summary


def _attack_table(folder: Path, attack: Attack | None, log: Log) -> Table:
    """The planned attack with any injections, so that the scenario repeats the run."""
    if attack is None:
        return {"kind": "file", "file": layout.ATTACK}
    parts = list(attack.parts)
    if injected := attack_log.spans(log, attack_log.INJECTED):
        parts.append(Part("intervals", {"intervals": injected}))
    for number, part in enumerate(parts):
        intervals = part.settings["intervals"] if part.kind == "intervals" else ()
        if len(intervals) > _MOST_INLINE_INTERVALS:
            name = f"schedule-{number + 1}.csv"
            (folder / name).write_text(attack_log.intervals_csv(intervals))
            parts[number] = Part("intervals", {"file": name}, part.direction)
    return Attack(parts, attack.delay, attack.jitter).as_table()
