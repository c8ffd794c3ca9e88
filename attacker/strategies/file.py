"""Jams as a schedule file says. It is read before the run, into intervals or a trace."""

from pathlib import Path
from typing import cast

from ...base.errors import InputError, errors_at
from ...base.settings import Table, parse
from ...protocol.messages import Direction
from ..schedules.files import read_schedule
from ..schedules.reading import ScheduleKeys
from ..strategy import Kind, Part, Request


class _Keys(ScheduleKeys, frozen=True, kw_only=True):
    file: str
    loop: bool = False


class FileKind(Kind):
    name = "file"
    implied_by = "file"

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        given = parse(settings | {"unit": request.unit}, _Keys, "attack")
        direction = request.direction
        schedule = read_schedule(Path(given.file), given, request.step_seconds)
        flags, intervals = schedule.flags, schedule.intervals
        request.notes.extend(schedule.notes)
        if "delay" in given.columns and not request.has_deadline:
            raise InputError("attack.columns.delay needs control.deadline, be it 0; give one")
        if flags is not None:
            with errors_at(given.file):
                delays = schedule.delays() if request.has_deadline else []
            measured = {"delays": delays} if any(delays) else {}
            return [Part("trace", {"flags": flags, "loop": given.loop} | measured, direction)]
        if given.loop:
            raise InputError(f"attack.loop needs a flag for each step; {given.file} has intervals")
        if direction != "index" and "" not in intervals:
            request.notes.append(f"{given.file}: its own directions replace attack.direction")
        return [
            Part("intervals", {"intervals": spans}, cast(Direction, way or direction))
            for way, spans in intervals.items()
        ]
