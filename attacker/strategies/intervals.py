"""Jams given half-open intervals of steps."""

import re
import sys
from collections.abc import Iterable
from pathlib import Path
from random import Random
from typing import Any

import numpy as np

from ...base.arrays import Flags
from ...base.errors import InputError, message_of
from ...base.reading import read_text
from ...base.settings import Table, is_number
from ..schedules.clock import numeric_origin
from ..schedules.times import Interval, interval, merge
from ..strategy import BlindStrategy, Extent, Kind, Part, Request, Strategy
from .file import FileKind

_PAST_THE_LAST: Interval = (sys.maxsize, sys.maxsize)


class Intervals(BlindStrategy):
    def __init__(self, merged: Iterable[Interval]) -> None:
        self._coming = iter(merged)
        self._start, self._end = next(self._coming, _PAST_THE_LAST)

    def jams(self, step: int, sampled: bool) -> bool:
        while step >= self._end:
            self._start, self._end = next(self._coming, _PAST_THE_LAST)
        return step >= self._start

    def pattern(self, steps: range) -> Flags:
        jammed = np.zeros(len(steps), dtype=bool)
        step = steps.start
        while step < steps.stop:
            is_jammed = self.jams(step, sampled=False)
            next_change = min(self._end if is_jammed else self._start, steps.stop)
            jammed[step - steps.start : next_change - steps.start] = is_jammed
            step = next_change
        return jammed


class IntervalsKind(Kind):
    """Jams the intervals that you list."""

    name = "intervals"
    implied_by = "intervals"

    intervals: list[Interval]
    """Pairs [start, end], in ``attack.unit``. The start is jammed and the end is not.
    They may overlap, and be in any order. ``attack.origin`` is subtracted from each time."""

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        if "file" in settings:
            return FileKind.plan(settings, request)
        settings = dict(settings)
        origin = settings.pop("origin", None)
        if "intervals" in settings:
            settings["intervals"] = _in_steps(settings["intervals"], origin, request)
        return super().plan(settings, request)

    def extent(self) -> Extent:
        return Extent(self.intervals[0][0], self.intervals[-1][1]) if self.intervals else Extent()

    def build(self, rng: Random) -> Strategy:
        return Intervals(self.intervals)


def _in_steps(pairs: Any, origin: Any, request: Request) -> list[Interval]:
    if not isinstance(pairs, list):
        raise InputError("attack.intervals must be a list of pairs: [[start, end], ...]")
    origin = numeric_origin(origin, [pair[0] for pair in pairs if _is_pair(pair)])
    unit = request.unit or "steps"
    found = []
    for number, pair in enumerate(pairs, start=1):
        try:
            if not _is_pair(pair):
                raise InputError("it must be a pair of numbers, as in [[start, end], ...]")
            found.append(interval(pair[0], pair[1], unit, request.step_seconds, origin))
        except InputError as error:
            place = f"{_line_of(pair, request.source)}attack.intervals, entry {number}"
            raise InputError(message_of(error).at(place)) from None
    return merge(found)


def _line_of(pair: Any, source: Path | None) -> str:
    """Return "line N, " if the pair is found in the text. Parsers keep no line numbers."""
    if source is None or not isinstance(pair, list):
        return ""
    text = read_text(source)
    pattern = r"\[\s*" + r"0*\s*,\s*".join(re.escape(str(time)) for time in pair) + r"\b"
    match = re.search(pattern, text)
    if match is None:
        return ""
    line = text.count("\n", 0, match.start()) + 1
    return f"line {line}, "


def _is_pair(pair: Any) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and all(map(is_number, pair))
