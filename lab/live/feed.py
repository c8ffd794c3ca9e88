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
from ...base.arrays import Flags
from ...base.json_text import from_json
from ...base.settings import Table
from ...nodes import journal
from ...nodes.journal import Batch, Numbers, Shape
from ...theory.linear.targets import values_at
from ..experiment.experiment import Experiment
from .labels import MOST_LINES
from .so_far import VerdictSoFar

WINDOW_SECONDS: Final = 20.0
_MOST_POINTS: Final = 1000  # in the window; a faster run is thinned to this
_MOST_BATCHES: Final = 50  # at one go, so that the server stays awake behind a very fast run


class State(Struct, frozen=True):
    """Where the run stands."""

    steps: int
    jammed: list[str]  # the channels, just now
    duty: float  # the share of steps that lost a sample
    allowed: float | None  # by the certificate
    verdict: str


class Feed:
    """Keeps the last ``WINDOW_SECONDS`` of the run as points to plot, and a few counts."""

    def __init__(self, experiment: Experiment, spool: Path) -> None:
        model, timing = experiment.plant.model, experiment.timing
        self._experiment, self._spool = experiment, spool
        self._shape = Shape(model.states, model.outputs, model.inputs, timing.periods)
        steps_in_window = WINDOW_SECONDS / (timing.wall_seconds or 1.0)
        self._stride = math.ceil(steps_in_window / _MOST_POINTS)  # steps to a point
        self.most_points = max(20, math.ceil(steps_in_window / self._stride))
        self.points_made = 0
        self._points: deque[Table] = deque(maxlen=self.most_points)
        self._so_far = VerdictSoFar(experiment)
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
        jammed = [way for way in attack_log.CHANNELS if self._attack & attack_log.BITS_OF[way]]
        return State(so_far.steps, list(jammed), so_far.duty, so_far.allowed, so_far.in_words())

    def _add(self, batch: Batch) -> None:
        first, numbers, flags = self._so_far.steps, batch.arrays(self._shape), np.array(batch.flags)
        lost = journal.lost_steps(flags)
        # The jammer's log may lag behind the plant's, so it is read from a batch further back.
        logged = self._logged_attack(max(0, first - len(flags)), first + len(flags))
        self._attack = logged or (self._attack if lost[-1] else 0)
        # In that span it is not known which steps the jammer chose, so any of them may be its own.
        believed = 0 if self._experiment.loop.authenticate else attack_log.FORGED
        attack = np.full(len(flags), logged & (attack_log.INPUT | believed), dtype=np.uint8)
        self._so_far.add(numbers, flags, batch.indices, attack)
        is_late = logged & attack_log.DELAYED and not logged & attack_log.ANY_ATTACK
        missed = "late" if is_late else "lost"
        for point in self._points_of(first, numbers, flags & journal.ARRIVED > 0, lost, missed):
            self._points.append(point)
            self.points_made += 1

    def _points_of(
        self, first: int, numbers: Numbers, delivered: Flags, lost: Flags, missed: str
    ) -> Iterator[Table]:
        """NaN leaves a gap in a plot. ``missed`` is the line on which the losses show."""
        targets = self._experiment.design.targets
        setpoints = values_at(targets, np.arange(first, first + len(lost)), "y")
        lines = {
            "y": numbers.y,
            "r": np.broadcast_to(setpoints, numbers.y.shape),
            "u": numbers.u[:, : self._shape.inputs],
        }
        errors = numbers.errors()
        for row in range(-first % self._stride, len(lost), self._stride):
            among = slice(0 if row < self._stride else row, row + self._stride)
            point = {
                "time": (first + row) * self._experiment.step_seconds,
                "error": errors[row] or math.nan,  # a log axis has no zero
                "bound": numbers.error_bound[row],
                "delivered": 1.0 if delivered[among].any() else math.nan,
                "lost": math.nan,
                "late": math.nan,
                missed: 0.0 if lost[among].any() else math.nan,
            }
            for name, values in lines.items():
                point |= {f"{name}{i}": value for i, value in enumerate(values[row, :MOST_LINES])}
            yield point

    def _logged_attack(self, start: int, end: int) -> int:
        """The bits of the jammer's log in these steps, or in its last if it is behind."""
        with suppress(OSError), (self._spool / "log").open("rb") as file:
            start = max(0, min(start, file.seek(0, os.SEEK_END) - 1))
            file.seek(start)
            bits = int(np.bitwise_or.reduce(np.frombuffer(file.read(end - start), np.uint8)))
            return bits | attack_log.INDEX if bits & attack_log.FORGING else bits
        return 0
