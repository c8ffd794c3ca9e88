"""The proofs and the worst cases of the safe rows, for a linear loop."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Final

import numpy as np

from ....base.arrays import Matrix
from ....theory.linear.control_law import input_ends
from ....theory.margins.patterns import Pattern
from ....theory.margins.switched import SwitchedLoop
from ....theory.margins.words import LONGEST_BURST
from ....theory.safety.bursts import Bursts
from ....theory.safety.gap_tables import longest_tabled
from ....theory.safety.held_sample import HeldSample
from ....theory.safety.lossless import Lossless
from ....theory.safety.outage import Outages, starts_fit
from ....theory.safety.problem import Problem, Signals
from ....theory.safety.worst_pushes import Crossing, worst_pushes
from ....theory.work import WorkLimit, largest_that
from ..findings import SafeQuestion, Side
from ..loop.corners import Corner
from ..loop.subject import Subject
from ..loop.trials import attack_table
from .runs import Attempt, Bound

_MOST_STATES_FOR_ELLIPSOIDS: Final = 40
_EXACT: Final = "the worst case of each start and each step, with bounds on the rest"
_ELLIPSOIDS: Final = "a search backwards in time, within ellipsoids that the loop never leaves"
_SMALL_GAIN: Final = "the loop's ℓ₁ gains"


class LinearProofs:
    """They hold for the loop with input limits too, since u is shown to stay inside those."""

    def __init__(
        self,
        subject: Subject,
        bounds: list[Bound],
        push_bounds: Matrix,
        deliveries: int,
        limit: WorkLimit,
    ) -> None:
        self._problem = _problem_of(subject, push_bounds)
        self._deliveries = deliveries
        self._asked = len(bounds)
        self.notes: list[str] = []
        self._lossless = _lossless_of(self._problem, limit)
        self._held: HeldSample | None = None
        loop = self._problem.loop
        inputs = subject.model.inputs
        self._signals = _signals_of(loop, inputs, bounds).followed_by(_input_limits(subject, loop))
        if not all(_is_signal(loop, inputs, bound) for bound in bounds):
            self.notes.append(
                "This controller has no estimate, so a limit on xhat is never proved."
            )
            self._lossless = None
        elif self._lossless:
            self._held = HeldSample.of(self._problem, self._signals, limit)

    def longest(self, question: SafeQuestion, highest: int, limit: WorkLimit) -> Side:
        """Return the longest outage or burst up to ``highest`` that is proved safe."""
        if self._lossless is None:
            return Side()
        if question == "outage":
            return self._longest_outage(self._lossless, highest, limit)
        by_gain = largest_that(self._is_safe_by_gain, 0, highest, WorkLimit())
        highest = min(highest, longest_tabled(self._problem, self._deliveries))
        if self._problem.loop.size > _MOST_STATES_FOR_ELLIPSOIDS or by_gain >= highest:
            return Side(by_gain, _SMALL_GAIN if by_gain else _EXACT)

        def is_safe(burst: int) -> bool:
            bursts = Bursts(self._problem, self._signals, burst, self._deliveries)
            return bool((bursts.upper_bounds(True, limit.part(0.3)) <= self._signals.limits).all())

        proved = largest_that(is_safe, by_gain, highest, limit)
        if proved > by_gain:
            return Side(proved, _ELLIPSOIDS)
        return Side(by_gain, _SMALL_GAIN if by_gain else _EXACT)

    def peaks(
        self, question: SafeQuestion, lengths: list[int], number: int, limit: WorkLimit
    ) -> list[float]:
        """Return a proved peak of one bound's signal for each length, or else infinity."""
        if self._lossless is None:
            return [math.inf] * len(lengths)
        signals = self._signals.at([number, *range(self._asked, len(self._signals.limits))])
        peaks = []
        if question == "outage":
            outages = Outages(self._lossless, signals, limit)
            so_far = np.full(len(signals.limits), -np.inf)
            while outages.burst <= lengths[-1] and not limit.is_reached():
                floors = np.append(so_far[0], signals.limits[1:])
                so_far = np.maximum(so_far, [peak.bound for peak in outages.peaks(floors)])
                if outages.burst in lengths:
                    peaks.append(_first_if_others_hold(so_far, signals))
                if not outages.lengthen():
                    break
        else:
            for place, burst in enumerate(lengths):
                part = limit.part(1 / (len(lengths) - place))
                peaks.append(self._burst_peak(burst, number, signals, part))
        return peaks + [math.inf] * (len(lengths) - len(peaks))

    def _burst_peak(self, burst: int, number: int, signals: Signals, limit: WorkLimit) -> float:
        peak = math.inf
        if self._held:
            rows = [number, *range(self._asked, len(self._signals.limits))]
            peak = _first_if_others_hold(self._held.upper_bounds(burst)[rows], signals)
        fits = burst <= longest_tabled(self._problem, self._deliveries)
        if (
            fits
            and self._problem.loop.size <= _MOST_STATES_FOR_ELLIPSOIDS
            and not limit.is_reached()
        ):
            bounds = Bursts(self._problem, signals, burst, self._deliveries).upper_bounds(
                False, limit
            )
            peak = min(peak, _first_if_others_hold(bounds, signals))
        return peak

    def _longest_outage(self, lossless: Lossless, highest: int, limit: WorkLimit) -> Side:
        outages = Outages(lossless, self._signals, limit)
        limits = self._signals.limits
        proved = None
        while not limit.is_reached():
            fails = ~(np.array([peak.bound for peak in outages.peaks(limits)]) <= limits)
            if fails.any():
                if not fails[: self._asked].any():
                    when = f"in an outage of {outages.burst}" if outages.burst else "with no loss"
                    self.notes.append(
                        f"An input may reach its limit {when}, and the proofs end there."
                    )
                break
            proved = outages.burst
            if proved >= min(highest, LONGEST_BURST) or not outages.lengthen():
                break
        return Side(proved, _EXACT)

    def _is_safe_by_gain(self, burst: int) -> bool:
        return self._held is not None and bool(
            (self._held.upper_bounds(burst) <= self._signals.limits).all()
        )


class WorstCases:
    """The attempts that are worst for one plant, while no input saturates."""

    def __init__(
        self,
        subject: Subject,
        corner: Corner,
        bounds: list[Bound],
        push_bounds: Matrix,
        limit: WorkLimit,
    ) -> None:
        problem = _problem_of(subject, push_bounds)
        self._problem = replace(problem, loop=subject.loop_around(corner.model), Gamma=None)
        self._corner = corner
        self._bounds = [
            bound for bound in bounds if _is_signal(problem.loop, subject.model.inputs, bound)
        ]
        self._lossless = _lossless_of(self._problem, limit) if self._bounds else None

    def attempts(
        self,
        question: SafeQuestion,
        burst: int,
        deliveries: int,
        only: Bound | None,
        limit: WorkLimit,
    ) -> Iterator[Attempt]:
        """Yield one that may cross each bound; or else the one that peaks highest for ``only``."""
        bounds = [bound for bound in self._bounds if only in (None, bound)]
        if self._lossless is None or not bounds:
            return
        signals = _signals_of(self._problem.loop, self._corner.model.inputs, bounds)
        if question == "outage" or not burst:
            crossings = self._outages(self._lossless, signals, burst, limit)
        elif burst <= longest_tabled(self._problem, deliveries):
            bursts = Bursts(self._problem, signals, burst, deliveries)
            enough = (
                np.full(len(bounds), np.inf)
                if only
                else signals.limits + 1e-4 * np.abs(signals.limits)
            )
            parts = (limit.part(0.5 / (len(bounds) - row)) for row in range(len(bounds)))
            crossings = [
                bursts.highest(row, float(enough[row]), part) for row, part in enumerate(parts)
            ]
        else:
            return
        excesses = np.array([crossing.value for crossing in crossings]) - signals.limits
        for row in np.argsort(
            -excesses / np.maximum(np.abs(signals.limits), 1e-300), kind="stable"
        ):
            pattern, step, _, pushes = crossings[row]
            attack = attack_table(pattern, once=True) if burst else {"kind": "none"}
            yield Attempt(attack, pushes, step + step // 10, self._corner)

    def _outages(
        self, lossless: Lossless, signals: Signals, burst: int, limit: WorkLimit
    ) -> list[Crossing]:
        outages = Outages(lossless, signals, limit)
        while outages.burst < burst and outages.lengthen():
            pass
        peaks = outages.peaks(np.full(len(signals.limits), -np.inf))
        crossings = []
        for row, peak in enumerate(peaks):
            pattern = Pattern.of([(burst, 1)], start=peak.start // self._problem.loop.period)
            limit.spend(1e-5 * peak.step)
            crossings.append(worst_pushes(self._problem, signals.at([row]), pattern, peak.step))
        return crossings


def tighter_ends(subject: Subject, bounds: list[Bound]) -> list[Bound]:
    """Return the bounds that matter. A linear loop at rest goes as far down as it goes up."""
    if not _problem_of(subject, np.zeros(0)).is_at_rest or subject.model.input_range is not None:
        return bounds
    by_column = {
        bound.limit: [each for each in bounds if each.limit == bound.limit] for bound in bounds
    }
    return [min(ends, key=lambda end: end.highest) for ends in by_column.values()]


def _problem_of(subject: Subject, push_bounds: Matrix) -> Problem:
    experiment = subject.experiment
    return Problem(
        loop=subject.loop_around(subject.model),
        x0=np.array(experiment.plant.setup.x0, dtype=float),
        setpoints=[(target.step, np.array(target.y)) for target in experiment.design.targets],
        push_bounds=push_bounds,
        Gamma=subject.model.uncertainty,
    )


def _lossless_of(problem: Problem, limit: WorkLimit) -> Lossless | None:
    lossless = Lossless.of(problem, limit)
    return lossless if lossless and starts_fit(lossless) else None


def _first_if_others_hold(peaks: Matrix, signals: Signals) -> float:
    return float(peaks[0]) if (peaks[1:] <= signals.limits[1:]).all() else math.inf


def _is_signal(loop: SwitchedLoop, inputs: int, bound: Bound) -> bool:
    return bound.limit.vector != "xhat" or loop.has_estimate(inputs)


def _signals_of(loop: SwitchedLoop, inputs: int, bounds: list[Bound]) -> Signals:
    of_loop = np.zeros((len(bounds), len(loop.delivered.H)))
    of_noise = np.zeros((len(bounds), len(loop.C)))
    first_row = {"x": 0, "u": loop.states, "xhat": loop.states + 2 * inputs}
    for row, bound in enumerate(bounds):
        if bound.limit.vector == "y":
            of_loop[row, : loop.states] = bound.sign * loop.C[bound.limit.entry]
            of_noise[row, bound.limit.entry] = bound.sign
        elif _is_signal(loop, inputs, bound):
            of_loop[row, first_row[bound.limit.vector] + bound.limit.entry] = bound.sign
    return Signals(of_loop, of_noise, np.array([bound.highest for bound in bounds]))


def _input_limits(subject: Subject, loop: SwitchedLoop) -> Signals:
    """On the u that the plant gets, and on the controller's own, which may stop its integral."""
    inputs = subject.model.inputs
    lowest, highest = (np.tile(ends, 2) for ends in input_ends(subject.model))
    rows = np.eye(len(loop.delivered.H))[loop.states : loop.states + 2 * inputs]
    limits = np.nextafter(np.concatenate([highest, -lowest]), -np.inf)  # at its limit is too far
    signals = Signals(np.vstack([rows, -rows]), np.zeros((len(limits), len(loop.C))), limits)
    is_needed = np.isfinite(np.concatenate([highest, lowest]))
    if subject.channel.deadline == 0 and subject.channel.horizon is None:  # the two are the same
        is_needed &= np.arange(len(limits)) // inputs % 2 == 0
    return signals.at(np.flatnonzero(is_needed).tolist())
