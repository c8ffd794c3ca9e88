"""Breaks any loop by running it under patterns of losses.

How it works. A trial notes the peak of the state, and of its error bound, in each round of the
pattern. It is given up once those stop growing. It is a break only if the run is stopped as
diverged, after several rounds in which they did grow: one large transient is not enough.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Final

import numpy as np
from msgspec import structs

from ...attacker.plan import Planner
from ...base.settings import Table
from ...nodes.journal import SAMPLED, lost_steps
from ...protocol.messages import Stop
from ...theory.linear.decay import spectral_radius
from ...theory.margins.patterns import Break, Pattern, about_geometric, spread_evenly
from ...theory.work import WorkLimit, largest_that
from ..experiment.experiment import Experiment
from ..results.trace import Logged
from ..running.one_loop.run import CompiledRuns
from .corners import Corner
from .findings import LONGEST_BURST

_MOST_STEPS: Final = 400_000
_LEAST_STEPS: Final = 2000  # before a trial is given up, as a slow mode may hide behind a fast one
_LEAST_ROUNDS: Final = 4
# What the plant itself may add in one burst. A mismatch starts it off from far less than x.
_LARGEST_TRANSIENT: Final = 1e9
_LARGEST_UNDER_MISMATCH: Final = 1e11
_MOST_DELIVERIES: Final = 2**14


def attack_table(pattern: Pattern) -> Table:
    if pattern.in_steps:
        (length,) = pattern.bursts
        return {"kind": "periodic", "period": length + pattern.deliveries, "length": length}
    return {"kind": "bursts", "bursts": list(pattern.bursts), "deliveries": pattern.deliveries}


class _Rounds:
    """The peak of each round of a pattern."""

    def __init__(self, pattern: Pattern) -> None:
        self._size, self._in_steps, self._samples = len(pattern.by_sample()), pattern.in_steps, 0
        self.peaks = np.zeros(0)  # the last is of a round that may not be over
        self.steps, self.lost = np.zeros(0, dtype=int), np.zeros(0, dtype=int)

    def add(self, logged: Logged) -> None:
        samples = self._samples + np.cumsum(logged.flags & SAMPLED > 0)
        self._samples = int(samples[-1])
        rounds = (logged.step if self._in_steps else samples - 1) // self._size
        more = (0, int(rounds[-1]) + 1 - len(self.peaks))
        self.peaks, self.steps, self.lost = (
            np.pad(a, more) for a in (self.peaks, self.steps, self.lost)
        )
        sizes = np.fmax(np.abs(logged.numbers.x).max(axis=1), logged.numbers.error_bound)
        np.maximum.at(self.peaks, rounds, sizes)
        np.add.at(self.steps, rounds, 1)
        np.add.at(self.lost, rounds, lost_steps(logged.flags))

    def are_growing(self) -> bool:
        """Whether each of the last three quarters of the whole rounds has a higher peak."""
        quarters = [part.max() for part in np.array_split(self.peaks[:-1], _LEAST_ROUNDS)]
        return bool(1.1 * quarters[1] < quarters[2] and 1.1 * quarters[2] < quarters[3])

    def have_stopped_growing(self) -> bool:
        whole = self.peaks[:-1]
        return bool(
            whole[-(len(whole) // 4) :].max()
            <= 1.02 * whole[len(whole) // 4 : -(len(whole) // 4)].max()
        )

    @property
    def are_enough(self) -> bool:
        return len(self.peaks) > _LEAST_ROUNDS


class SimulatedSearch:
    def __init__(self, experiment: Experiment, as_machine_code: bool) -> None:
        timing = structs.replace(experiment.timing, steps=_MOST_STEPS)
        self._runs = CompiledRuns(replace(experiment, timing=timing), as_machine_code)
        self._experiment, self._corner = experiment, Corner(None, experiment.plant.model)
        self._breaks: list[Break] = []

    def breaks(
        self, corner: Corner, safe_burst: int, window: int | None, effort: WorkLimit
    ) -> list[Break]:
        self._corner, self._breaks = corner, []
        timing = self._experiment.timing
        growth = spectral_radius(corner.model.A) ** (timing.periods * max(1, timing.lag))
        largest = _LARGEST_TRANSIENT if corner.mismatch is None else _LARGEST_UNDER_MISMATCH
        longest = int(np.log(largest) / np.log(growth)) if growth > 1.002 else LONGEST_BURST
        longest = min(max(longest, 1), LONGEST_BURST)
        if self._try(Pattern((0,)), effort):
            return self._breaks
        shortest = self._shortest_burst(safe_burst, longest, effort.part(0.4, "searching bursts"))
        if shortest is not None:
            self._lower_duty(
                shortest, longest, effort.part(0.8 if window else 1, "searching duties")
            )
            if window and shortest < window:
                self._in_window(shortest, window, effort)
        return self._breaks

    def _shortest_burst(self, safe: int, longest: int, effort: WorkLimit) -> int | None:
        """By doubling and then bisection; then with a shorter burst in between."""
        for burst in about_geometric(safe + 1, longest, int(np.log2(longest + 1)) + 2):
            if self._try(Pattern((burst,)), effort):
                break
            safe = burst
        else:
            return None
        largest_that(lambda d: not self._try(Pattern((d,)), effort), safe, burst - 1, effort)
        burst = min((each.burst for each in self._breaks), default=burst)
        while burst > 1 and any(self._try(mixed, effort) for mixed in _mixed(burst - 1)):
            burst -= 1
        return burst

    def _lower_duty(self, shortest: int, longest: int, effort: WorkLimit) -> None:
        """For each length of burst, the most deliveries after it that still break the loop."""
        lengths = about_geometric(shortest, longest, 12)
        # The ends come first: a range law suffers most from short bursts, and a plant from long.
        bursts = dict.fromkeys([lengths[0], lengths[-1], *lengths[::2], *lengths])
        # A trigger that is in trouble samples faster, so a pause counted in samples gets short.
        has_trigger = self._experiment.scheme.tau_max > 1 and not self._experiment.timing.lag
        for burst in bursts:
            for in_steps in (False, True) if has_trigger and burst > longest // 2 else (False,):
                self._lengthen_pause(Pattern((burst,), in_steps=in_steps), effort)

    def _lengthen_pause(self, pattern: Pattern, effort: WorkLimit) -> None:
        def breaks(deliveries: int) -> bool:
            return self._try(pattern._replace(deliveries=deliveries), effort)

        known = 0
        while known < _MOST_DELIVERIES and breaks(2 * known + 1):
            known = 2 * known + 1
        stride = known // 32 + 1
        largest_that(lambda k: breaks(known + k * stride), 0, known // stride, effort)

    def _in_window(self, shortest: int, window: int, effort: WorkLimit) -> None:
        def is_borne(losses: int) -> bool:
            patterns = Pattern((losses,), window - losses), spread_evenly(losses, window)
            return not any(self._try(pattern, effort) for pattern in patterns)

        largest_that(is_borne, shortest - 1, window - 1, effort)

    def _try(self, pattern: Pattern, effort: WorkLimit) -> bool:
        """Whether the run was stopped as diverged. It is a break only if it grew to that."""
        if effort.is_reached():
            return False
        rounds, (mismatch, plant) = _Rounds(pattern), self._corner
        true_plant = None if mismatch is None else np.hstack([plant.A, plant.B])
        setup = structs.replace(self._experiment.plant.setup, true_plant=true_plant)
        attack = Planner(self._experiment.step_seconds, None, None).plan(attack_table(pattern))

        def take(logged: Logged) -> Stop | None:
            rounds.add(logged)
            is_long = rounds.are_enough and logged.step[-1] >= _LEAST_STEPS
            gives_up = effort.is_reached() or (is_long and rounds.have_stopped_growing())
            return Stop("interrupted") if gives_up else None

        with np.errstate(all="ignore"):
            outcome = self._runs.run(setup, take, attack)
        if not (outcome and outcome.status == "diverged"):
            return False
        if not (rounds.are_enough and rounds.are_growing()):
            return True
        # The rounds differ where a trigger adapts, so the duty is that of the later ones.
        later = slice(len(rounds.steps) // 2, -1)
        duty = float(rounds.lost[later].sum() / rounds.steps[later].sum())
        self._breaks.append(Break(pattern, duty, int(1.5 * rounds.steps.sum()), mismatch))
        return True


def _mixed(longest: int) -> Iterator[Pattern]:
    others = {longest * quarters // 4 for quarters in range(4)}
    return (Pattern((longest, other)) for other in sorted(others, reverse=True))
