"""Whether a run kept to the limits of its table ``[safe]``, found a batch of steps at a time.

Every input period of a step counts. A value that is not known is never taken to be safe.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from ...base.arrays import Flags, Matrix, count_of
from ...base.rounding import rounded_down, rounded_up
from ...protocol.messages import Status
from ..scenario.safe import SafeLimit
from .periods import Periods
from .trace import Logged


class LimitResult(Struct, frozen=True):
    """What one column of the trace did, against its limits in ``[safe]``."""

    column: str
    """The column's name, such as "y1"."""
    lowest: float | None
    """Its lower limit. Null if it has none."""
    highest: float | None
    """Its upper limit. Null if it has none."""
    peak: float | None
    """Its value that was furthest past a limit, or else nearest to one. Null if none is known."""
    peak_step: int | None
    """The first step at which it had that value."""
    unsafe_from: int | None
    """The first step at which it was past a limit. Null if there was none."""
    unsafe_steps: int
    """The number of steps at which it was past a limit."""
    unknown_steps: int
    """The number of steps at which its value is not known, as for hardware that gives no state."""


class Safety(NamedTuple):
    """The fields of the summary that have these names."""

    safe: bool | None = None
    unsafe_from: int | None = None
    unsafe_steps: int | None = None
    limits: tuple[LimitResult, ...] = ()
    safety: str = ""


class _Extreme(NamedTuple):
    value: float  # infinite until some value is known
    step: int


class _ColumnMeter:
    def __init__(self, limit: SafeLimit) -> None:
        self.limit = limit
        self._largest = _Extreme(-math.inf, 0)
        self._least = _Extreme(math.inf, 0)
        self._unsafe_from: int | None = None
        self._unsafe_steps = 0
        self._unknown_steps = 0

    def add(self, first_step: int, values: Matrix) -> Flags:
        """``values`` has a row for each step. Returns whether each step was past a limit."""
        limit = self.limit
        # The nodes' journal cannot tell an infinite value from an unknown one, so nor does this.
        is_known = np.isfinite(values)
        self._unknown_steps += count_of(np.logical_or.reduce(~is_known, axis=1))
        is_unsafe: Flags = np.logical_or.reduce(limit.is_crossed_by(values) & is_known, axis=1)
        if self._unsafe_from is None and is_unsafe.any():
            self._unsafe_from = first_step + int(is_unsafe.argmax())
        self._unsafe_steps += count_of(is_unsafe)

        largest = np.max(values, axis=1, where=is_known, initial=-math.inf)
        row = int(largest.argmax())
        if largest[row] > self._largest.value:
            self._largest = _Extreme(float(largest[row]), first_step + row)
        least = np.min(values, axis=1, where=is_known, initial=math.inf)
        row = int(least.argmin())
        if least[row] < self._least.value:
            self._least = _Extreme(float(least[row]), first_step + row)
        return is_unsafe

    def _peak(self) -> _Extreme | None:
        """Of the two extremes, the one with less room to its limit; None if no value is known."""
        if math.isinf(self._largest.value):
            return None
        room_above = self.limit.highest - self._largest.value
        room_below = self._least.value - self.limit.lowest
        if room_above == room_below:  # as when the limits are so wide that rounding hides the rest
            return max(self._largest, self._least, key=lambda extreme: abs(extreme.value))
        return self._largest if room_above < room_below else self._least

    def result(self) -> LimitResult:
        limit = self.limit
        peak = self._peak()
        return LimitResult(
            column=limit.column,
            lowest=limit.lowest if math.isfinite(limit.lowest) else None,
            highest=limit.highest if math.isfinite(limit.highest) else None,
            peak=peak.value if peak else None,
            peak_step=peak.step if peak else None,
            unsafe_from=self._unsafe_from,
            unsafe_steps=self._unsafe_steps,
            unknown_steps=self._unknown_steps,
        )


class SafetyMeter:
    def __init__(self, limits: list[SafeLimit]) -> None:
        self._columns = [_ColumnMeter(limit) for limit in limits]
        self._steps = 0
        self._unsafe_steps = 0  # at which any column was past a limit

    def add(self, logged: Logged, periods: Periods) -> None:
        if not self._columns:
            return
        is_unsafe = np.zeros(len(logged.step), dtype=bool)
        for column in self._columns:
            is_unsafe |= column.add(self._steps, _values(column.limit, logged, periods))
        self._unsafe_steps += count_of(is_unsafe)
        self._steps += len(logged.step)

    def result(self, status: Status) -> Safety:
        """For a run that ended in this way after the steps so far."""
        if not self._columns:
            return Safety()
        results = tuple(column.result() for column in self._columns)
        crossed = [result for result in results if result.unsafe_from is not None]
        if crossed:
            first = min(crossed, key=lambda result: result.unsafe_from or 0)
            text = f"not safe: {_crossing_in_words(first)}"
            others = [result.column for result in crossed if result is not first]
            if others:
                text += f"; limits were also crossed by {', '.join(others)}"
            return Safety(False, first.unsafe_from, self._unsafe_steps, results, text)
        doubt = self._doubt(results, status)
        if doubt:
            return Safety(False, None, 0, results, f"not shown to be safe: {doubt}")
        nearest = min(results, key=_room_left)
        text = f"safe: {nearest.column} {_peak_in_words(nearest)}, within {_range(nearest)}"
        if len(results) > 1:
            text += ", and all other limits were kept too"
        if status == "interrupted":
            text += f", in the {self._steps} steps that ran"
        return Safety(True, None, 0, results, text)

    def _doubt(self, results: tuple[LimitResult, ...], status: Status) -> str:
        """Why a run that crossed no limit is still not safe; empty if it is."""
        if status in ("diverged", "failed"):
            return f"the run {status} after {self._steps} steps, before it crossed a limit"
        if not self._steps:
            return "no step was recorded"
        for result in results:
            if result.unknown_steps:
                return f"{result.column} is unknown at {result.unknown_steps} steps"
        return ""


def _values(limit: SafeLimit, logged: Logged, periods: Periods) -> Matrix:
    """The column's values, with a row for each step and a column for each input period."""
    entry = limit.entry
    in_trace = getattr(logged.numbers, limit.vector)[:, entry]
    later: list[Matrix] = []
    if limit.vector == "x":
        later = [x[entry] for x in periods.x[1:]]
    elif limit.vector == "y":
        later = [outputs[entry] for outputs in periods.outputs[1:]]
    elif limit.vector == "u" and entry < len(periods.u[0]):  # not a later period's, such as u1_2
        later = [u[entry] for u in periods.u[1:]]
    return np.array([in_trace, *later]).T


def _room_left(result: LimitResult) -> float:
    """The distance from the peak to its limit, as a share of the limits' size."""
    assert result.peak is not None
    ends = [end for end in (result.lowest, result.highest) if end is not None]
    size = max(abs(end) for end in ends) or 1.0
    return min(abs(end - result.peak) for end in ends) / size


def _crossing_in_words(result: LimitResult) -> str:
    return (
        f"{result.column} left {_range(result)} at step {result.unsafe_from}, "
        f"and {_peak_in_words(result)}"
    )


def _peak_in_words(result: LimitResult) -> str:
    """The peak is rounded so that it stays on its own side of the limit."""
    peak = result.peak
    assert peak is not None
    text = f"{peak:.4g}"
    if result.highest is not None and (peak > result.highest) != (float(text) > result.highest):
        text = rounded_up(peak) if peak > result.highest else rounded_down(peak)
    if result.lowest is not None and (peak < result.lowest) != (float(text) < result.lowest):
        text = rounded_down(peak) if peak < result.lowest else rounded_up(peak)
    return f"peaked at {text} at step {result.peak_step}"


def _range(result: LimitResult) -> str:
    lowest = -math.inf if result.lowest is None else result.lowest
    highest = math.inf if result.highest is None else result.highest
    if lowest == -highest:
        return f"±{highest:.12g}"
    return f"[{lowest:.12g}, {highest:.12g}]"
