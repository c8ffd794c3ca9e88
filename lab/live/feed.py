"""Reads a run's working files as they grow. The nodes never know, so watching cannot delay them."""

import math
import os
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Final

import numpy as np
from msgspec import Struct

from ...attacker import log as attack_log
from ...base.arrays import Flags, Matrix
from ...base.json_text import from_json
from ...base.settings import Table
from ...nodes import journal
from ...nodes.journal import Batch, Numbers, Shape
from ...theory.linear.targets import values_at
from ..experiment.experiment import Experiment
from ..results.verdict.so_far import VerdictSoFar
from .labels import MOST_LINES

WINDOW_SECONDS: Final = 20.0
_MOST_POINTS: Final = 1000  # in the window; a faster run is thinned to this
_MOST_BATCHES: Final = 50  # at one go, so that the server stays awake behind a very fast run
_MARK_HEIGHTS: Final = {"delivered": 1.0, "lost": 0.0, "late": 0.0}


class State(Struct, frozen=True):
    """Where the run stands."""

    steps: int
    jammed: list[str]  # the channels, just now
    duty: float  # the share of steps that lost a sample
    allowed: float | None  # by the certificate, in bursts like those so far
    verdict: str
    crossing: str  # the first of a limit in [safe], in words; empty if there has been none


class Feed:
    """Keeps the last ``WINDOW_SECONDS`` of the run as points to plot, and a few counts."""

    def __init__(self, experiment: Experiment, spool: Path) -> None:
        model = experiment.plant.model
        timing = experiment.timing
        self._experiment = experiment
        self._spool = spool
        self._shape = Shape(model.states, model.outputs, model.inputs, timing.periods)
        steps_in_window = WINDOW_SECONDS / (timing.wall_seconds or 1.0)
        self._stride = math.ceil(steps_in_window / _MOST_POINTS)  # steps to a point
        self.most_points = max(20, math.ceil(steps_in_window / self._stride))
        self.points_made = 0
        self._points: deque[Table] = deque(maxlen=self.most_points)
        self._so_far = VerdictSoFar(experiment.header())
        self._crossing = ""
        self._bytes_read = 0
        self._attack = 0  # the bits of the jammer's log, just now

    def catch_up(self) -> None:
        with suppress(OSError), (self._spool / "journal").open("rb") as file:
            file.seek(self._bytes_read)
            for line in islice(file, _MOST_BATCHES):
                if not line.endswith(b"\n"):
                    break  # the rest of it is still to come
                self._bytes_read += len(line)
                self._add(from_json(line, Batch))

    def points_since(self, made: int) -> list[Table]:
        """Those that came after the first ``made``, and are still in the window."""
        fresh = min(self.points_made - made, len(self._points))
        return list(islice(self._points, len(self._points) - fresh, None))

    def state(self) -> State:
        so_far = self._so_far
        jammed: list[str] = [
            channel for channel in attack_log.CHANNELS if self._attack & attack_log.BITS_OF[channel]
        ]
        verdict = so_far.in_words()
        return State(so_far.steps, jammed, so_far.duty, so_far.allowed, verdict, self._crossing)

    def _add(self, batch: Batch) -> None:
        first = self._so_far.steps
        numbers = batch.arrays(self._shape)
        flags = np.array(batch.flags)
        lost = journal.lost_steps(flags)
        # The jammer's log may lag behind the plant's, so it is read from a batch further back.
        logged = self._logged_attack(max(0, first - len(flags)), first + len(flags))
        if logged or not lost[-1]:  # otherwise the attack goes on, and its log is still to come
            self._attack = logged
        # In that span it is not known which steps the jammer chose, so any of them may be its own.
        harmful = attack_log.INPUT
        if not self._experiment.loop.authenticate:
            harmful |= attack_log.FORGED
        attack = np.full(len(flags), logged & harmful, dtype=np.uint8)
        self._so_far.add(numbers, flags, batch.indices, attack)
        self._crossing = self._crossing or self._first_crossing(first, numbers)

        is_late = logged & attack_log.DELAYED and not logged & attack_log.ANY_ATTACK
        marks = {"delivered": (flags & journal.ARRIVED) > 0, "late" if is_late else "lost": lost}
        for point in self._points_of(first, numbers, marks):
            self._points.append(point)
            self.points_made += 1

    def _first_crossing(self, first: int, numbers: Numbers) -> str:
        crossings = []
        for limit in self._experiment.safe:
            is_unsafe = limit.is_crossed_by(getattr(numbers, limit.vector)[:, limit.entry])
            if is_unsafe.any():
                crossings.append((first + int(is_unsafe.argmax()), limit.column))
        if not crossings:
            return ""
        step, column = min(crossings)
        return f"not safe: {column} was past its limit at step {step}"

    def _points_of(self, first: int, numbers: Numbers, marks: dict[str, Flags]) -> Iterator[Table]:
        """Yield a point for every ``_stride`` steps. NaN leaves a gap in a plot."""
        lines = self._lines(first, numbers)
        for row in range(-first % self._stride, len(numbers.y), self._stride):
            point = {name: values[row] for name, values in lines.items()}
            # The batch's first point also stands for the steps before it.
            steps = slice(0 if row < self._stride else row, row + self._stride)
            for name, height in _MARK_HEIGHTS.items():
                is_marked = name in marks and marks[name][steps].any()
                point[name] = height if is_marked else math.nan
            yield point

    def _lines(self, first: int, numbers: Numbers) -> dict[str, Matrix]:
        """Return the values of each line in these steps, by the name that the plots know."""
        steps = np.arange(first, first + len(numbers.y))
        errors = numbers.errors()
        lines = {
            "time": steps * self._experiment.step_seconds,
            "error": np.where(errors == 0, math.nan, errors),  # a log axis has no zero
            "bound": numbers.error_bound,
        }
        setpoints = values_at(self._experiment.design.targets, steps, "y")
        vectors = {
            "y": numbers.y,
            "r": np.broadcast_to(setpoints, numbers.y.shape),
            "u": numbers.u[:, : self._shape.inputs],
        }
        for name, values in vectors.items():
            for entry, column in enumerate(values.T[:MOST_LINES]):
                lines[f"{name}{entry}"] = column
        for limit in self._experiment.safe:
            lines[f"limited_{limit.column}"] = getattr(numbers, limit.vector)[:, limit.entry]
        return lines

    def _logged_attack(self, start: int, end: int) -> int:
        """The bits of the jammer's log in these steps, or in its last if it is behind."""
        with suppress(OSError), (self._spool / "log").open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            start = max(0, min(start, size - 1))
            file.seek(start)
            entries = np.frombuffer(file.read(end - start), np.uint8)
            bits = int(np.bitwise_or.reduce(entries))
            if bits & attack_log.FORGING:  # the page shows that link as attacked too
                bits |= attack_log.INDEX
            return bits
        return 0
