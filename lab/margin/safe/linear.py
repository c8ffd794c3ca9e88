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
from ....theory.safety.outage import MOST_STEPS_TO_SETTLE, Outages, starts_fit
from ....theory.safety.problem import Problem, Signals
from ....theory.safety.worst_pushes import Crossing, worst_pushes
from ....theory.work import WorkLimit, largest_that
from ...scenario.safe import SafeLimit
from ..findings import ANY, SafeKind, Side
from ..loop.corners import Corner
from ..loop.subject import Subject
from ..loop.trials import attack_table
from .attempts import Attempt
from .ends import LimitEnd

_MOST_STATES_FOR_ELLIPSOIDS: Final = 40
_SAMPLES_BETWEEN_LOOKS_AHEAD: Final = 50
_QUICKLY_PROVED: Final = 60  # samples in a burst
_MOST_QUIET_STEPS: Final = 300
_CLEAR_CROSSING: Final = 1e-4  # of a limit, by which a search for a worst case tries to pass it
_WORK_FOR_A_STEP_OF_PUSHES: Final = 1e-5
_EXACT: Final = "the worst case of each start and each step, with bounds on the rest"
_ELLIPSOIDS: Final = "a search backwards in time, within ellipsoids that the loop never leaves"
_SMALL_GAIN: Final = "the loop's ℓ₁ gains"


class LinearProofs:
    """The ``Proofs`` of a linear loop.

    They hold for the loop with input limits too, since u is shown to stay inside those. So the
    signals are first those that the user asked about, and then those of the input limits.
    """

    def __init__(
        self,
        subject: Subject,
        ends: list[LimitEnd],
        push_bounds: Matrix,
        deliveries: int,
        work_limit: WorkLimit,
    ) -> None:
        self._problem = _problem_of(subject, push_bounds)
        # A proof for fewer deliveries holds for more, and its tables fit into memory.
        self._deliveries = min(deliveries, max(1, _MOST_QUIET_STEPS // self._problem.loop.period))
        self._asked = len(ends)
        self.notes: list[str] = []
        self._lossless = _lossless_of(self._problem, work_limit)
        self._held: HeldSample | None = None
        loop = self._problem.loop
        inputs = subject.model.inputs
        self._signals = _signals_of(loop, inputs, ends).followed_by(_input_limits(subject, loop))
        if not all(_is_signal(loop, inputs, end) for end in ends):
            self.notes.append(
                "This controller has no estimate, so a limit on xhat is never proved."
            )
            self._lossless = None
        elif self._lossless:
            self._held = HeldSample.of(self._problem, self._signals, work_limit)
        else:
            self.notes.append(
                "Nothing is proved safe, as the loop with no loss is not shown to settle within "
                f"{MOST_STEPS_TO_SETTLE} steps of its start. A large loop has fewer."
            )

    def longest(self, kind: SafeKind, highest: int, work_limit: WorkLimit) -> Side:
        """Return the longest outage or burst up to ``highest`` that is proved safe."""
        if self._lossless is None:
            return Side()
        if kind == "outage":
            return self._longest_outage(self._lossless, highest, work_limit)
        return self._longest_burst(highest, work_limit)

    def peaks(
        self, kind: SafeKind, lengths: list[int], number: int, work_limit: WorkLimit
    ) -> list[float]:
        """Return a proved peak of one end's signal for each length, or else infinity."""
        if self._lossless is None:
            return [math.inf] * len(lengths)
        rows = [number, *range(self._asked, len(self._signals.limits))]
        if kind == "outage":
            return _outage_peaks(self._lossless, self._signals.at(rows), lengths, work_limit)
        peaks = []
        for place, burst in enumerate(lengths):
            part = work_limit.part(1 / (len(lengths) - place))
            peaks.append(self._burst_peak(burst, rows, part))
        return peaks

    def _burst_peak(self, burst: int, rows: list[int], work_limit: WorkLimit) -> float:
        """Return the lower of the two methods' peaks, for the first of these signals."""
        signals = self._signals.at(rows)
        peak = math.inf
        if self._held:
            peak = _first_if_others_hold(self._held.upper_bounds(burst)[rows], signals)
        is_tabled = burst <= longest_tabled(self._problem, self._deliveries)
        is_small = self._problem.loop.size <= _MOST_STATES_FOR_ELLIPSOIDS
        if is_tabled and is_small and not work_limit.is_reached():
            bursts = Bursts(self._problem, signals, burst, self._deliveries)
            by_ellipsoids = _first_if_others_hold(bursts.upper_bounds(False, work_limit), signals)
            peak = min(peak, by_ellipsoids)
        return peak

    def _longest_burst(self, highest: int, work_limit: WorkLimit) -> Side:
        """Return the longest repeated burst that the ℓ₁ gains prove, or else the ellipsoids."""

        def is_safe(burst: int) -> bool:
            if work_limit.is_reached():
                return False
            bursts = Bursts(self._problem, self._signals, burst, self._deliveries)
            peaks = bursts.upper_bounds(True, work_limit.part(0.3))
            return bool((peaks <= self._signals.limits).all())

        highest = min(highest, LONGEST_BURST)
        by_gain = largest_that(self._is_safe_by_gain, 0, highest, WorkLimit())
        if self._problem.loop.size <= _MOST_STATES_FOR_ELLIPSOIDS:
            highest = min(highest, longest_tabled(self._problem, self._deliveries))
            # The work grows with the square of the burst, so long ones are approached from below.
            by_ellipsoids = by_gain
            while (longer := 3 * by_ellipsoids + _QUICKLY_PROVED) < highest:
                if not is_safe(longer):
                    highest = longer - 1
                    break
                by_ellipsoids = longer
            by_ellipsoids = largest_that(is_safe, by_ellipsoids, highest, work_limit)
            if by_ellipsoids > by_gain:
                return Side(by_ellipsoids, _ELLIPSOIDS)
        # With no loss, the proof of the outage has shown it.
        return Side(by_gain, _SMALL_GAIN if by_gain else _EXACT)

    def _longest_outage(self, lossless: Lossless, highest: int, work_limit: WorkLimit) -> Side:
        """Return the longest safe outage, by lengthening it one sample at a time."""
        outages = Outages(lossless, self._signals, work_limit)
        limits = self._signals.limits
        proved = None
        while not work_limit.is_reached():
            peaks = np.array([peak.bound for peak in outages.peaks(limits)])
            fails = ~(peaks <= limits)  # a NaN fails too
            if fails.any():
                if not fails[: self._asked].any():
                    when = f"in an outage of {outages.burst}" if outages.burst else "with no loss"
                    self.notes.append(
                        f"An input may reach its limit {when}, and the proofs end there."
                    )
                return Side(proved, _EXACT)
            proved = outages.burst
            if proved % _SAMPLES_BETWEEN_LOOKS_AHEAD == 0 and _is_safe_for_ever(outages, limits):
                return Side(ANY, _EXACT)
            if proved >= min(highest, LONGEST_BURST) or not outages.lengthen():
                break
        if highest and proved is not None:
            self.notes.append(
                f"The proof of the outage stops at {proved}. That is a limit of the search, and "
                "not of the loop."
            )
        return Side(proved, _EXACT)

    def _is_safe_by_gain(self, burst: int) -> bool:
        if self._held is None:
            return False
        return bool((self._held.upper_bounds(burst) <= self._signals.limits).all())


class WorstCases:
    """The attempts that are worst for one plant, while no input saturates."""

    def __init__(
        self,
        subject: Subject,
        corner: Corner,
        ends: list[LimitEnd],
        push_bounds: Matrix,
        work_limit: WorkLimit,
    ) -> None:
        problem = _problem_of(subject, push_bounds)
        self._problem = replace(problem, loop=subject.loop_around(corner.model), Gamma=None)
        self._corner = corner
        self._ends = [end for end in ends if _is_signal(problem.loop, subject.model.inputs, end)]
        self._lossless = _lossless_of(self._problem, work_limit) if self._ends else None

    def attempts(
        self,
        kind: SafeKind,
        burst: int,
        deliveries: int,
        only: LimitEnd | None,
        work_limit: WorkLimit,
    ) -> Iterator[Attempt]:
        """Yield one that may cross each end; or else the one that peaks highest for ``only``."""
        ends = [end for end in self._ends if only in (None, end)]
        if self._lossless is None or not ends:
            return
        signals = _signals_of(self._problem.loop, self._corner.model.inputs, ends)
        if kind == "outage" or not burst:
            crossings = self._outages(self._lossless, signals, burst, work_limit)
        elif burst <= longest_tabled(self._problem, deliveries):
            crossings = self._bursts(signals, burst, deliveries, only is None, work_limit)
        else:
            return
        excesses = np.array([crossing.value for crossing in crossings]) - signals.limits
        relative_excesses = excesses / np.maximum(np.abs(signals.limits), 1e-300)
        for row in np.argsort(-relative_excesses, kind="stable"):
            pattern, step, _, pushes = crossings[row]
            attack = attack_table(pattern, once=True) if burst else {"kind": "none"}
            yield Attempt(attack, pushes, step + step // 10, self._corner)

    def _bursts(
        self,
        signals: Signals,
        burst: int,
        deliveries: int,
        stops_at_crossing: bool,
        work_limit: WorkLimit,
    ) -> list[Crossing]:
        """Return the worst repeated bursts that a search finds for each signal."""
        bursts = Bursts(self._problem, signals, burst, deliveries)
        count = len(signals.limits)
        if stops_at_crossing:
            enough = signals.limits + _CLEAR_CROSSING * np.abs(signals.limits)
        else:
            enough = np.full(count, np.inf)
        crossings = []
        for row in range(count):
            part = work_limit.part(0.5 / (count - row))
            crossings.append(bursts.highest(row, float(enough[row]), part))
        return crossings

    def _outages(
        self, lossless: Lossless, signals: Signals, burst: int, work_limit: WorkLimit
    ) -> list[Crossing]:
        """Return the worst outage of this length for each signal."""
        outages = Outages(lossless, signals, work_limit)
        while outages.burst < burst and outages.lengthen():
            pass
        peaks = outages.peaks(np.full(len(signals.limits), -np.inf))
        crossings = []
        for row, peak in enumerate(peaks):
            pattern = Pattern.of([(burst, 1)], start=peak.start // self._problem.loop.period)
            work_limit.spend(_WORK_FOR_A_STEP_OF_PUSHES * peak.step)
            crossings.append(worst_pushes(self._problem, signals.at([row]), pattern, peak.step))
        return crossings


def tighter_ends(subject: Subject, ends: list[LimitEnd]) -> list[LimitEnd]:
    """Return the ends that matter. A linear loop at rest goes as far down as it goes up."""
    if not _problem_of(subject, np.zeros(0)).is_at_rest or subject.model.input_range is not None:
        return ends
    by_column: dict[SafeLimit, list[LimitEnd]] = {}
    for end in ends:
        by_column.setdefault(end.limit, []).append(end)
    return [min(pair, key=lambda end: end.highest) for pair in by_column.values()]


def _problem_of(subject: Subject, push_bounds: Matrix) -> Problem:
    experiment = subject.experiment
    return Problem(
        loop=subject.loop_around(subject.model),
        x0=np.array(experiment.plant.setup.x0, dtype=float),
        setpoints=[(target.step, np.array(target.y)) for target in experiment.design.targets],
        push_bounds=push_bounds,
        Gamma=subject.model.uncertainty,
    )


def _is_safe_for_ever(outages: Outages, limits: Matrix) -> bool:
    """Return whether no longer outage can take a signal past its limit."""
    floors = limits - outages.still_to_come()
    if not np.isfinite(floors).all():
        return False
    return bool(([peak.bound for peak in outages.peaks(floors)] <= floors).all())


def _lossless_of(problem: Problem, work_limit: WorkLimit) -> Lossless | None:
    lossless = Lossless.of(problem, work_limit)
    return lossless if lossless and starts_fit(lossless) else None


def _outage_peaks(
    lossless: Lossless, signals: Signals, lengths: list[int], work_limit: WorkLimit
) -> list[float]:
    """Return the first signal's proved peak in outages of up to each length, or else infinity."""
    outages = Outages(lossless, signals, work_limit)
    so_far = np.full(len(signals.limits), -np.inf)
    peaks = []
    while outages.burst <= lengths[-1] and not work_limit.is_reached():
        floors = np.append(so_far[0], signals.limits[1:])
        so_far = np.maximum(so_far, [peak.bound for peak in outages.peaks(floors)])
        if outages.burst in lengths:
            peaks.append(_first_if_others_hold(so_far, signals))
        if not outages.lengthen():
            break
    unproved = len(lengths) - len(peaks)
    return peaks + [math.inf] * unproved


def _first_if_others_hold(peaks: Matrix, signals: Signals) -> float:
    """Return the first peak, which counts only if the others, of the inputs, keep their limits."""
    return float(peaks[0]) if (peaks[1:] <= signals.limits[1:]).all() else math.inf


def _is_signal(loop: SwitchedLoop, inputs: int, end: LimitEnd) -> bool:
    """Return whether the loop has this column. Only an estimate can be missing."""
    return end.limit.vector != "xhat" or loop.has_estimate(inputs)


def _signals_of(loop: SwitchedLoop, inputs: int, ends: list[LimitEnd]) -> Signals:
    """Return the signal that each of these watches, as rows on the loop's outputs and noise."""
    of_loop = np.zeros((len(ends), len(loop.delivered.H)))
    of_noise = np.zeros((len(ends), len(loop.C)))
    first_row = {"x": 0, "u": loop.states, "xhat": loop.states + 2 * inputs}
    for row, end in enumerate(ends):
        if end.limit.vector == "y":
            of_loop[row, : loop.states] = end.sign * loop.C[end.limit.entry]
            of_noise[row, end.limit.entry] = end.sign
        elif _is_signal(loop, inputs, end):
            of_loop[row, first_row[end.limit.vector] + end.limit.entry] = end.sign
    return Signals(of_loop, of_noise, np.array([end.highest for end in ends]))


def _input_limits(subject: Subject, loop: SwitchedLoop) -> Signals:
    """Return the signals that must keep their limits for no input to saturate.

    They are the u that the plant gets, and the controller's own, which may stop its integral.
    """
    inputs = subject.model.inputs
    lowest, highest = np.tile(input_ends(subject.model), 2)
    rows = np.eye(len(loop.delivered.H))[loop.states : loop.states + 2 * inputs]
    limits = np.nextafter(np.concatenate([highest, -lowest]), -np.inf)  # at its limit is too far
    signals = Signals(np.vstack([rows, -rows]), np.zeros((len(limits), len(loop.C))), limits)
    is_needed = np.isfinite(np.concatenate([highest, lowest]))
    if subject.channel.deadline == 0 and subject.channel.horizon is None:  # the two are the same
        is_of_plant = np.repeat([True, False, True, False], inputs)
        is_needed &= is_of_plant
    return signals.at(np.flatnonzero(is_needed).tolist())
