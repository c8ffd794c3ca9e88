"""Jams as a schedule file says. It is read before the run, into intervals or a trace."""

from pathlib import Path
from typing import cast

from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table, parse
from ...protocol.messages import Direction
from ..schedules.files import read_schedule
from ..schedules.reading import ScheduleKeys
from ..strategy import Kind, Part, Request


class FileKeys(ScheduleKeys, frozen=True, kw_only=True):
    file: str
    """The path of a schedule or a log. In a scenario's file, it is relative to that file."""
    loop: bool = False
    """If true, a log with a flag for each step starts again when it ends."""


class FileKind(Kind):
    """Jams as a schedule or a measured log says. Its keys are those of ``FileKeys``."""

    name = "file"
    implied_by = "file"

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        keys = parse(settings | {"unit": request.unit}, FileKeys, "attack")
        schedule = read_schedule(Path(keys.file), keys, request.step_seconds, request.has_deadline)
        request.notes.extend(schedule.notes)
        if "delay" in keys.columns and not request.has_deadline:
            raise InputError(
                "attack.columns.delay needs control.deadline, be it 0",
                Remedy("if a sample may take one step, add", {"control.deadline": 1}),
            )
        if schedule.flags is not None:
            trace: Table = {"flags": schedule.flags, "loop": keys.loop}
            if any(schedule.delays):
                trace["delays"] = list(schedule.delays)
            return [Part("trace", trace, request.direction)]
        if keys.loop:
            raise InputError(f"attack.loop needs a flag for each step; {keys.file} has intervals")
        if request.direction != "index" and "" not in schedule.intervals:
            request.notes.append(f"{keys.file}: its own directions replace attack.direction")
        return [
            Part("intervals", {"intervals": spans}, cast(Direction, direction or request.direction))
            for direction, spans in schedule.intervals.items()
        ]
