"""The steps of a lockstep run, with no messages.

How it works. The three copies of the coder always agree, so one stands for all. As on the nodes, a
sample counts if its index and the inputs that answer it both get through, and an actuator with no
plan falls back.
"""

import math
from types import SimpleNamespace
from typing import Any, Final, NamedTuple

import numpy as np

from ....attacker.log import ACK, DELAYED, INDEX, INPUT, Log
from ....base.arrays import Flags, Integers, Matrix
from ....base.kernels import small_kernel
from ....nodes import journal
from ....nodes.actuator import bits_to_report
from ....nodes.fallback import fall_back
from ....protocol.messages import MAX_FALLBACKS, NO_SAMPLE
from ....protocol.quantizer import OUTSIDE, cell_of, exponent_for, in_range, middle_of, stretch_of
from ....theory.linear.maps import filled
from .jamming import adaptive_bits

# The values of ``counters.ending``.
GOING: Final = 0
DIVERGED: Final = 1
FAILED: Final = 2  # the nodes would fail here too, and they can say why

NO_LEVELS: Final = 0  # for samples that are not quantized


class Settings(NamedTuple):
    """What the loop needs of the scheme's attributes and of the run's ``Timing``."""

    levels: int
    box_sizes: int
    periods: int
    horizon: int
    deadline_steps: int
    acks: bool
    holds_on_fallback: bool
    reports_inputs: bool  # whether each index says what the actuator applied
    records_corrected: bool


@small_kernel
class NoEvents(NamedTuple):
    """Stands for the sensor of a scheme that is not event-triggered."""

    is_triggered: bool = False

    def triggers(self, state: Any, y: Any) -> bool:
        return self.is_triggered


@small_kernel
class Simulation(NamedTuple):
    """The plant, with room for its vectors."""

    plant: Any
    x: Any  # these four are lists, or arrays for machine code
    y: Any
    q: Any  # y as the decoder would have it
    after: Any
    committed: Matrix  # under a deadline, the next steps' inputs, in a ring

    def delayed(self, u: Any, step: int) -> Any:
        """Commit u, and return the inputs that are due."""
        due = filled(len(u), 0.0)
        slot = step % len(self.committed)
        for i in range(len(u)):
            due[i] = float(self.committed[slot, i])
            self.committed[slot, i] = u[i]
        return due

    def simulate(self, u: Any, w: Matrix, states_within: Matrix) -> None:
        """Move x through all of a step's input periods, and note where the later ones begin."""
        inputs = self.committed.shape[1]
        for period in range(len(w)):
            period_u = u if len(w) == 1 else u[period * inputs : (period + 1) * inputs]
            self.plant.drive(self.after, self.x, period_u, w[period])
            for i in range(len(self.x)):
                self.x[i] = self.after[i]
                if period < len(states_within):
                    states_within[period, i] = self.x[i]


class LoopState(NamedTuple):
    """What is carried from one batch of steps to the next."""

    state: Any  # the coder's
    planned: Any  # the one that the controller's plan rests on, if ``counters.off_plan``
    u: Any  # the last step's inputs


@small_kernel
class StepBatch(NamedTuple):
    """Room for a batch of steps. ``w``, ``v`` and ``attack`` come filled in."""

    w: Any  # by step and input period
    v: Any
    attack: Log
    numbers: Matrix  # a column for each step, in the order of ``journal.Numbers``
    states_within: Matrix  # by step and input period
    flags: Integers
    overflowed: Flags
    digits: Integers  # of each step's index: its cells, and then its exponent

    def write_vector(self, row: int, first: int, vector: Any) -> None:
        for i in range(len(vector)):
            self.numbers[first + i, row] = vector[i]

    def write_estimate(self, row: int, state: Any) -> None:
        states = self.states_within.shape[2]  # a load may be estimated too
        for i in range(states):
            self.numbers[states + i, row] = state.estimate[i]
        self.numbers[-1, row] = state.bound


_COUNTER_NAMES: Final = (
    "step",
    "batch_end",  # the first step that is not in this batch
    "ending",
    "due",  # the step at which the last sample goes out of force
    "free",  # the first step with no sample in flight
    "sample",  # the step of the last sample that counted
    "proposed",  # the step of the last sample that reached the controller
    "plan_end",  # the first step for which the actuator has no input
    "off_plan",  # 1 if it has applied another input than was planned, since the last sample
    "fallbacks",  # how often it has begun to fall back, since the last sample
    "report_bits",  # what this batch's indices have spent on saying so
)
_COUNTER_FIELDS: Final[list[Any]] = [
    *((name, np.int64) for name in _COUNTER_NAMES),
    ("edges", np.int64, (2 * MAX_FALLBACKS + 1,)),  # see ``bits_to_report``
]
_COUNTERS_TYPE: Final = np.dtype(_COUNTER_FIELDS)


def new_counters(as_machine_code: bool) -> Any:
    """The whole numbers that the loop keeps, in an object that it can change."""
    counters = np.zeros(1, _COUNTERS_TYPE)[0]
    counters["sample"] = NO_SAMPLE
    counters["proposed"] = NO_SAMPLE
    counters["edges"][0] = NO_SAMPLE - 1
    if as_machine_code:
        return counters
    return SimpleNamespace(**{name: counters[name].tolist() for name in counters.dtype.names})


def by_name(counters: Any) -> Any:
    """The same counters, for Python to read and write as ``counters["step"]``."""
    return vars(counters) if isinstance(counters, SimpleNamespace) else counters


def run_steps(
    rules: Any,
    sensor: Any,
    simulation: Simulation,
    limits: Any,
    jammers: Any,
    settings: Settings,
    counters: Any,
    loop_state: LoopState,
    batch: StepBatch,
) -> LoopState:
    """Fill the batch up to ``counters.batch_end``, or stop early with ``counters.ending`` set."""
    x = simulation.x
    y = simulation.y
    state, planned, u = loop_state
    for row in range(counters.batch_end - counters.step):
        is_due = counters.step >= counters.due
        if limits.state_is_past(x) or (is_due and limits.bound_is_past(state.bound)):
            counters.ending = DIVERGED
            break

        # The sensor measures.
        simulation.plant.observe(y, x, batch.v[row])
        batch.write_vector(row, 0, x)
        batch.write_estimate(row, state)
        batch.write_vector(row, 2 * len(x), y)

        # It sends a sample, if one is due.
        measured = not is_due
        flags = 0
        if counters.step >= counters.free and (is_due or sensor.triggers(state, y)):
            counters.free = counters.step + settings.deadline_steps
            batch.attack[row] |= adaptive_bits(jammers, counters.step)
            _quantize(y, rules.box(state), settings, batch, row, simulation.q)
            flags = _exchange(int(batch.attack[row]), settings, counters)
            if flags & journal.DELIVERED:
                measured = not batch.overflowed[row]
                if measured:
                    state = rules.correct(state, _copy_of(simulation.q))
                if settings.records_corrected:
                    batch.write_estimate(row, state)
                wait = rules.wait(state) if measured else 1
                _begin_wait(wait, settings, counters)

        # The controller gives the inputs, and moves its state on.
        if measured:
            u = rules.inputs(state, True)
            state = rules.hold(state)
        elif flags & journal.DELIVERED:  # an overflow
            u = rules.inputs(state, False)
            state = rules.zoom_out(state)
        else:
            plan = planned if counters.off_plan else state
            last = u
            u = rules.inputs(plan, False)
            if counters.step >= counters.plan_end:
                u, is_diverted = fall_back(last, u, settings.periods, settings.holds_on_fallback)
                flags |= _note_fallback(is_diverted, counters)
            if counters.off_plan:
                state = rules.coast_with(state, u)
                planned = rules.coast(plan)
            else:
                state = rules.coast(state)
        if not _is_finite(u):
            counters.ending = FAILED
            break
        if not measured:
            flags |= journal.UNMEASURED

        # The actuator applies them.
        wanted = simulation.delayed(u, counters.step) if settings.deadline_steps else u
        applied, saturation_flag = limits.limited(wanted)
        batch.write_vector(row, 2 * len(x) + len(y), applied)
        batch.flags[row] = flags | saturation_flag
        simulation.simulate(applied, batch.w[row], batch.states_within[row])
        counters.step += 1
    return LoopState(state, planned, u)


@small_kernel
def _quantize(y: Any, box: Any, settings: Settings, batch: StepBatch, row: int, q: Any) -> None:
    """Write y's decoded index into q. The batch gets the index's digits, or that it overflowed."""
    centre, half_widths = box
    levels = settings.levels
    exponent = exponent_for(y, centre, half_widths, settings.box_sizes)
    stretch = stretch_of(exponent, settings.box_sizes)
    batch.digits[row, len(y)] = exponent
    for i in range(len(y)):
        if levels == NO_LEVELS:
            q[i] = in_range(y[i])
            continue
        half_width = stretch * half_widths[i]
        cell = cell_of(y[i], centre[i], half_width, levels)
        if cell == OUTSIDE:
            batch.overflowed[row] = True
            break
        batch.digits[row, i] = cell
        q[i] = middle_of(cell, centre[i], half_width, levels)


@small_kernel
def _copy_of(vector: Any) -> Any:
    """For a scheme, which may keep it in its state."""
    copy = filled(len(vector), 0.0)
    for i in range(len(vector)):
        copy[i] = vector[i]
    return copy


@small_kernel
def _exchange(attack: int, settings: Settings, counters: Any) -> int:
    """Send an index, and wait for its answer. Returns the journal's flags for what came of it."""
    flags = journal.SAMPLED
    if settings.reports_inputs:
        if counters.due:  # some sample has counted
            counters.edges[0] = min(counters.due, counters.step) - 1
        counters.report_bits += bits_to_report(counters.edges[: 2 * counters.fallbacks + 1])
    index_arrives = not attack & (INDEX | DELAYED)
    if index_arrives:
        counters.proposed = counters.step
        if settings.acks and not attack & ACK:
            flags |= journal.ACKNOWLEDGED
    if attack & INPUT:
        return flags | journal.UNANSWERED
    if index_arrives:
        return flags | journal.DELIVERED
    # The controller answers a lost index with more of its plan, which must rest on our sample.
    if counters.proposed == counters.sample and counters.fallbacks < MAX_FALLBACKS:
        _extend_plan(settings, counters)
    return flags


@small_kernel
def _begin_wait(wait: int, settings: Settings, counters: Any) -> None:
    """Note that this step's sample has counted, and that the next is due in ``wait`` steps."""
    counters.sample = counters.step
    counters.due = counters.step + wait
    counters.off_plan = 0
    counters.fallbacks = 0
    _extend_plan(settings, counters)


@small_kernel
def _extend_plan(settings: Settings, counters: Any) -> None:
    """Give the actuator inputs up to the next sample, and for the horizon beyond it."""
    # A deadline may put off a sample that is due.
    earliest = counters.step + max(1, settings.deadline_steps)
    next_sample = max(earliest, counters.due)
    counters.plan_end = next_sample + settings.horizon


@small_kernel
def _note_fallback(is_diverted: bool, counters: Any) -> int:
    """Note for the next index that the actuator fell back. Returns the journal's flags for that."""
    goes_on = counters.fallbacks > 0 and counters.edges[2 * counters.fallbacks] == counters.step
    if not goes_on:
        counters.fallbacks += 1
        counters.edges[2 * counters.fallbacks - 1] = counters.step
    counters.edges[2 * counters.fallbacks] = counters.step + 1
    if is_diverted:
        counters.off_plan = 1
        return journal.FELL_BACK | journal.DIVERTED
    return journal.FELL_BACK


@small_kernel
def _is_finite(u: Any) -> bool:
    is_finite = True
    for i in range(len(u)):
        if not math.isfinite(u[i]):
            is_finite = False
    return is_finite
