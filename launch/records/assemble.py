"""Turns a run's working files into its record, whether or not the run ended well."""

import shutil
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ...attacker import log as attack_log
from ...attacker.log import Log
from ...attacker.plan import Attack, Part
from ...nodes import journal
from ...nodes.journal import Batch
from ...protocol.messages import Stop
from ...theory.arithmetic import Matrix
from ...theory.settings import Table
from ..scenario.toml_text import to_toml
from . import layout
from .layout import Shape
from .spool import FOLDER, Spool
from .tally import tally

_MOST_INLINE_INTERVALS = 1000


def assemble(folder: Path, fallback: Stop) -> Table:
    """Write the record and return its summary. ``fallback`` is for a plant that left no word."""
    spool = Spool(folder / FOLDER)
    header = spool.header()
    timing, shape = header.timing, Shape.of(header.scenario["plant"], header.timing.periods)
    with ExitStack() as files:
        trace = files.enter_context((folder / layout.TRACE).open("wb"))
        trace.write(",".join(shape.columns()).encode() + b"\n")
        if timing.network.realtime:
            clock = files.enter_context((folder / layout.TIMING).open("wb"))
            clock.write(b"step,lateness,round_trip,late_input,unmeasured\n")

        def write(first: int, batch: Batch, numbers: Matrix, log: Log) -> None:
            _write_trace(trace, first, timing.dt * timing.periods, batch, numbers, log)
            if timing.network.realtime:
                _write_timing(clock, first, batch)

        summary, log = tally(spool, fallback, write)
    (folder / layout.ATTACK).write_text(attack_log.as_csv(log))
    scenario = header.scenario | {"attack": _attack_table(folder, spool.attack(), log)}
    (folder / layout.SCENARIO).write_text(to_toml(scenario), encoding="utf-8")
    (folder / layout.SUMMARY).write_bytes(msgspec.json.format(msgspec.json.encode(summary)) + b"\n")
    shutil.rmtree(spool.folder, ignore_errors=True)
    return summary


def _write_trace(
    file: BinaryIO, first: int, step_seconds: float, batch: Batch, numbers: Matrix, log: Log
) -> None:
    indices, jammed = iter(batch.indices), (log & attack_log.BITS_OF["both"] > 0).tolist()
    steps = range(first, first + len(numbers))
    rows = (
        (
            step,
            step * step_seconds,
            *values,
            1,
            +on,
            +bool(flags & journal.DELIVERED),
            next(indices),
        )
        if flags & journal.SAMPLED
        else (step, step * step_seconds, *values, 0, +on, 0, "")
        for step, values, flags, on in zip(
            steps, numbers.tolist(), batch.flags, jammed, strict=True
        )
    )
    file.write(_as_csv(rows))


def _write_timing(file: BinaryIO, first: int, batch: Batch) -> None:
    marks = (journal.LATE_INPUT, journal.UNMEASURED)
    steps = enumerate(zip(batch.timing, batch.flags, strict=False), start=first)
    file.write(
        _as_csv((i, *times, *(+bool(f & mark) for mark in marks)) for i, (times, f) in steps)
    )


def _as_csv(rows: Iterable[tuple[Any, ...]]) -> bytes:
    """The JSON encoder prints the shortest floats that round-trip, ten times as fast as repr."""
    text = msgspec.json.encode(list(rows))[2:-2]
    return text.replace(b"],[", b"\n").replace(b'""', b"").replace(b"null", b"nan") + b"\n"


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
