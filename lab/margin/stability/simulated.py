"""Breaks any loop by running it under patterns of losses.

How it works. A trial notes the peak of the state, and of its error bound, in each round of the
pattern. It is given up once those stop growing. It is a break only if the run is stopped as
diverged, after several rounds in which they did grow: one large transient is not enough.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Flags, Matrix
from ....nodes.journal import SAMPLED
from ....nodes.plants.interface import PlantSetup
from ....theory.certificate import STATE_LIMIT
from ....theory.linear.decay import spectral_radius
from ....theory.margins.patterns import Break, Entry, Pattern, about_geometric, spread_evenly
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit, largest_that
from ...results.trace import Logged
from ..findings import Findings
from ..loop.corners import Corner
from ..loop.subject import Subject
from ..loop.trials import Trials, attack_table
from ..question import Question
from .rounds import Rounds, sizes_in

_MOST_STEPS: Final = 1_000_000
_LEAST_STEPS: Final = 2000  # before a trial is given up, as a slow mode may hide behind a fast one
_MOST_DELIVERIES: Final = 2**15
# By how much the plant itself may raise log ‖x‖ in one burst. A mismatch starts from less than x.
_LARGEST_RISE: Final = math.log(1e9)
_LARGEST_RISE_UNDER_MISMATCH: Final = math.log(1e11)
_DEEPEST_REST: Final = 1e-20  # of its first size, to which a quiet start lets the loop settle
_LONGEST_START: Final = 50_000
_RISE_THAT_ROUNDING_DECIDES: Final = math.log(1e13)
_LEAST_GROWTH_IN_A_TRAIN: Final = 1e-3  # of the peak's logarithm, in one burst
_PRECISION_OF_A_PAUSE: Final = 32  # it is found to one part in this many


class _Trial(NamedTuple):
    was_stopped: bool  # as diverged, be it by a break or by one transient
    growth: float = 0.0  # of the peak's logarithm, in a round


class _Rest(NamedTuple):
    samples: int  # after which a loop with no loss has settled,
    depth: float  # and by how much its size's logarithm has fallen


class SimulatedSearch:
    """A search for breaks by runs. It adds those that it finds to the findings.

    A *rise* is an increase of log ‖x‖, and a *pause* is the deliveries after a burst.
    """

    def __init__(
        self, subject: Subject, question: Question, found: Findings, limit: WorkLimit
    ) -> None:
        self._subject = subject
        self._question = question
        self._found = found
        self._trials = Trials(subject, many=True, limit=limit)
        self._corner = Corner(None, subject.model)
        self._plant_growth = 0.0  # of its logarithm, in a lost sample
        if self._trials.lacks_machine_code:
            found.notes.append("With no machine code, the search for attacks was shorter.")

    def attack(self, corner: Corner, limit: WorkLimit) -> None:
        """Attack this plant: first for the shortest burst, then the window, then the share."""
        self._corner = corner
        periods = self._subject.experiment.timing.periods * self._subject.steps_per_loss
        self._plant_growth = periods * math.log(max(spectral_radius(corner.model.A), 1.0))
        rise = _LARGEST_RISE if corner.mismatch is None else _LARGEST_RISE_UNDER_MISMATCH
        longest = self._burst_that_rises_by(rise)
        if self._try(Pattern.of([(0, 1)]), limit.part(0.1)).was_stopped:
            return  # it diverges with no loss
        deliveries = self._question.deliveries
        window = self._question.window
        if deliveries > 1:
            self._shortest_burst(longest, deliveries, limit.part(0.25))
        shortest = self._shortest_burst(longest, 1, limit.part(0.25))
        self._found.announce()
        if shortest is not None:
            if window and shortest < window:
                self._in_window(shortest, window, limit.part(0.2))
            self._lower_share(shortest, longest, limit.part(0.3))
            self._found.announce()
        self._lower_share_by_trains(shortest, longest, rise, limit)
        self._found.announce()

    def _burst_that_rises_by(self, rise: float) -> int:
        """Return the longest burst in which the plant alone rises by no more than this."""
        longest = LONGEST_BURST
        if self._plant_growth * longest > rise:
            longest = max(1, int(rise / self._plant_growth))
        # Beyond this one, a constant of our own would decide.
        exact = self._subject.experiment.analysis.longest_exact_burst
        return longest if exact is None else max(1, min(longest, exact))

    def _shortest_burst(self, longest: int, deliveries: int, limit: WorkLimit) -> int | None:
        """Return the shortest burst that stops a run, or None if none up to ``longest`` does.

        It is found by doubling and then bisection. A shorter one may still do harm if it takes
        turns with another, so those are tried last.
        """

        def is_borne(*bursts: int) -> bool:
            pattern = Pattern.of((burst, deliveries) for burst in bursts)
            return not self._try(pattern, limit).was_stopped

        borne = 0
        for burst in about_geometric(1, longest, int(math.log2(longest + 1)) + 2):
            if not is_borne(burst):
                break
            borne = burst
        else:
            return None
        burst = largest_that(is_borne, borne, burst - 1, limit) + 1
        while burst > 1:
            others = sorted({(burst - 1) * quarters // 4 for quarters in range(4)}, reverse=True)
            if all(is_borne(burst - 1, other) for other in others):
                break
            burst -= 1
        return burst

    def _lower_share(self, shortest: int, longest: int, limit: WorkLimit) -> None:
        """For each length of burst, find the most deliveries after it that still break the loop."""
        lengths = about_geometric(shortest, longest, 12)
        # The ends come first: a range law suffers most from short bursts, and a plant from long.
        for burst in dict.fromkeys([lengths[0], lengths[-1], *lengths[::2], *lengths]):
            self._lengthen_pause(partial(_evenly, burst), limit)
            # A trigger that is in trouble samples faster, so a pause counted in samples gets short.
            if self._has_trigger() and burst > longest // 2:
                self._lengthen_pause(partial(_by_the_clock, burst), limit)

    def _lower_share_by_trains(
        self, shortest: int | None, longest: int, rise: float, limit: WorkLimit
    ) -> None:
        """Try trains and single bursts that rise as far as a run can hold, and then a long quiet.

        After a quiet start the loop is so small that they can rise much further. Rounding then
        acts like a mismatch.
        """
        rest = self._rest(limit.part(0.1))
        attempts = [(0, rise)]  # the quiet samples at the start, and the rise after them
        if rest.depth > rise / 2:
            highest = rest.depth + math.log(STATE_LIMIT)
            attempts = [(rest.samples, 0.85 * highest), (rest.samples, 0.7 * highest), *attempts]

        growths = {}
        if shortest:
            for burst in about_geometric(shortest, longest, 5):
                growths[burst] = self._try(Pattern.of([(burst, 1)]), limit.part(0.05)).growth
        worst = max(growths, key=lambda burst: growths[burst] / (burst + 1), default=None)

        for number, (start, total) in enumerate(attempts):
            part = limit.part(1 / (len(attempts) - number))
            trains = []
            if start:
                trains.append(Entry(self._burst_that_rises_by(total)))
            if worst is not None and growths[worst] > _LEAST_GROWTH_IN_A_TRAIN:
                repeat = int(total / growths[worst])
                if repeat > 0:
                    trains.append(Entry(worst, 1, repeat))
            for train in trains:
                self._lengthen_pause(partial(_train_then_quiet, train, start), part.part(0.6))

    def _rest(self, limit: WorkLimit) -> _Rest:
        """Return how soon, and how far, the loop settles in a run with no loss."""
        sizes: list[Matrix] = []
        is_sampled: list[Flags] = []

        def has_settled(logged: Logged) -> bool:
            sizes.append(sizes_in(logged))
            is_sampled.append((logged.flags & SAMPLED) > 0)
            if logged.step[-1] >= _LONGEST_START or sizes[-1].max() < _DEEPEST_REST * sizes[0][0]:
                return True
            return len(sizes) > 3 and sizes[-1].max() > 0.9 * sizes[-3].max()

        self._trials.run(self._setup(), {"kind": "none"}, has_settled, limit)
        if not sizes:
            return _Rest(0, 0.0)
        # For each step, the largest size at that step or later.
        from_here_on = np.maximum.accumulate(np.concatenate(sizes)[::-1])[::-1]
        least = max(float(sizes[-1].max()), _DEEPEST_REST * float(from_here_on[0]))
        step = int(np.argmax(from_here_on <= 2 * least))
        samples = int(np.concatenate(is_sampled)[:step].sum())
        return _Rest(samples, math.log(from_here_on[0] / least) if least else 0.0)

    def _lengthen_pause(self, with_pause: Callable[[int], Pattern], limit: WorkLimit) -> None:
        """Look for the longest pause with which the pattern still breaks the loop."""

        def breaks(pause: int) -> bool:
            return self._try(with_pause(pause), limit).was_stopped

        known = 0
        while known < _MOST_DELIVERIES and breaks(2 * known + 1):
            known = 2 * known + 1
        stride = known // _PRECISION_OF_A_PAUSE + 1
        largest_that(lambda k: breaks(known + k * stride), 0, known // stride, limit)

    def _in_window(self, shortest: int, window: int, limit: WorkLimit) -> None:
        """Look for the fewest losses in a window that break it, in one burst or spread evenly."""

        def is_borne(losses: int) -> bool:
            patterns = Pattern.of([(losses, window - losses)]), spread_evenly(losses, window)
            return not any(self._try(pattern, limit).was_stopped for pattern in patterns)

        largest_that(is_borne, shortest - 1, window - 1, limit)

    def _try(self, pattern: Pattern, limit: WorkLimit) -> _Trial:
        """Run this pattern, and keep it as a break if the run grew until it was stopped."""
        if limit.is_reached():
            return _Trial(False)
        rounds = Rounds(pattern)

        def is_hopeless(logged: Logged) -> bool:
            rounds.add(logged)
            is_long = rounds.are_enough and rounds.steps.sum() >= _LEAST_STEPS
            return rounds.last_step >= _MOST_STEPS or (is_long and rounds.have_stopped_growing())

        outcome = self._trials.run(self._setup(), attack_table(pattern), is_hopeless, limit)
        if not (outcome and outcome.status == "diverged"):
            return _Trial(False)
        if rounds.are_enough and rounds.are_growing():
            rise = self._plant_growth * pattern.lost if pattern.start else 0.0
            by_rounding = self._corner.mismatch is None and rise > _RISE_THAT_ROUNDING_DECIDES
            steps = int(1.5 * rounds.last_step) + 2  # for its scenario, with room to spare
            found = Break(pattern, rounds.later_share(), steps, self._corner.mismatch, by_rounding)
            self._found.breaks.append(found)
        return _Trial(True, rounds.growth())

    def _setup(self) -> PlantSetup:
        return self._corner.in_setup(self._subject.experiment.plant.setup)

    def _has_trigger(self) -> bool:
        experiment = self._subject.experiment
        return experiment.scheme.tau_max > 1 and not experiment.timing.deadline_steps


def _evenly(burst: int, pause: int) -> Pattern:
    return Pattern.of([(burst, pause)])


def _by_the_clock(burst: int, pause: int) -> Pattern:
    return _evenly(burst, pause)._replace(in_steps=True)


def _train_then_quiet(train: Entry, start: int, pause: int) -> Pattern:
    if train.repeat == 1:
        return _evenly(train.burst, pause)._replace(start=start)
    return Pattern((train, Entry(0, pause)), start)
