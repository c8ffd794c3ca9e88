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
from ....protocol.messages import MAX_FALLBACKS, NO_SAMPLE
from ....protocol.quantizer import OUTSIDE, cell_of, exponent_for, in_range, middle_of, stretch_of
from ....theory.linear.maps import filled
from .jamming import budgeted_bits

GOING, DIVERGED, IRREGULAR = range(3)  # IRREGULAR: the nodes would fail here, and can say why
NO_LEVELS: Final = 0  # for samples that are not quantized


class Settings(NamedTuple):
    levels: int
    box_sizes: int
    periods: int
    horizon: int
    lag: int
    acks: bool
    holds_on_fallback: bool
    reports_inputs: bool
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
    x: Any  # these three are lists, or arrays for machine code
    y: Any
    after: Any
    committed: Matrix  # under a deadline, the next steps' inputs, in a ring

    def delayed(self, u: Any, step: int) -> Any:
        """Commit u, and return the inputs that are due."""
        due = filled(len(u), 0.0)
        for i in range(len(u)):
            due[i] = float(self.committed[step % len(self.committed), i])
            self.committed[step % len(self.committed), i] = u[i]
        return due

    def simulate(self, u: Any, w: Matrix, states_within: Matrix) -> None:
        """Move x through all of a step's input periods, and note where the later ones begin."""
        inputs = len(u) // len(w)
        for period in range(len(w)):
            own = u if len(w) == 1 else u[period * inputs : (period + 1) * inputs]
            self.plant.drive(self.after, self.x, own, w[period])
            for i in range(len(self.x)):
                self.x[i] = self.after[i]
                if period < len(states_within):
                    states_within[period, i] = self.x[i]


class LoopState(NamedTuple):
    """From one batch of steps to the next."""

    state: Any  # the coder's
    planned: Any  # the one that the controller's plan rests on, if ``counters.off_plan``
    u: Any  # the last step's inputs


@small_kernel
class StepBatch(NamedTuple):
    """A batch of steps. The first three come filled in."""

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


def new_counters(as_machine_code: bool) -> Any:
    """The whole numbers that the loop keeps, in an object that it can change."""
    names = [
        "step",
        "ending",
        "due",  # the step at which the last sample goes out of force
        "free",  # the first step with no sample in flight
        "sample",  # the step of the last sample that counted,
        "proposed",  # and of the last that reached the controller
        "plan_end",  # the first step for which the actuator has no input
        "off_plan",  # whether it has applied another input than was planned, since that sample
        "fallbacks",  # their number, since that sample
        "report_bits",
    ]
    fields: list[Any] = [(name, np.int64) for name in names]
    fields.append(("edges", np.int64, (2 * MAX_FALLBACKS + 1,)))  # see ``bits_to_report``
    counters = np.zeros(1, fields).view(np.recarray)[0]
    counters["sample"] = counters["proposed"] = NO_SAMPLE
    counters["edges"][0] = NO_SAMPLE - 1
    if as_machine_code:
        return counters
    return SimpleNamespace(**{name: counters[name].tolist() for name in (*names, "edges")})


def run_steps(
    rules: Any, sensor: Any, simulation: Simulation, limits: Any, jammers: Any, settings: Settings,
    counters: Any, loop_state: LoopState, batch: StepBatch,
) -> LoopState:  # fmt: skip
    """Fill the batch, or stop with ``counters.ending`` set."""
    x, y = simulation.x, simulation.y
    state, planned, u = loop_state
    for row in range(len(batch.flags)):
        is_due = counters.step >= counters.due
        if limits.state_is_past(x) or (is_due and limits.bound_is_past(state.bound)):
            counters.ending = DIVERGED
            break
        simulation.plant.observe(y, x, batch.v[row])
        batch.write_vector(row, 0, x)
        batch.write_estimate(row, state)
        batch.write_vector(row, 2 * len(x), y)

        measured, flags = not is_due, 0
        if counters.step >= counters.free and (is_due or sensor.triggers(state, y)):
            counters.free = counters.step + settings.lag
            batch.attack[row] |= budgeted_bits(jammers, counters.step)
            q = _quantized(y, rules.box(state), settings, batch, row)
            flags = _exchange(int(batch.attack[row]), settings, counters)
            if flags & journal.DELIVERED:
                measured = not batch.overflowed[row]
                if measured:
                    state = rules.correct(state, q)
                if settings.records_corrected:
                    batch.write_estimate(row, state)
                _begin_wait(rules.wait(state) if measured else 1, settings, counters)

        if measured:
            u = rules.inputs(state, True)
            state = rules.hold(state)
        elif flags & journal.DELIVERED:
            u = rules.inputs(state, False)
            state = rules.zoom_out(state)
        else:
            plan = planned if counters.off_plan else state
            last, u = u, rules.inputs(plan, False)
            if counters.step >= counters.plan_end:
                u, how = _fall_back(last, u, settings, counters)
                flags |= how
            if counters.off_plan:
                state, planned = rules.coast_with(state, u), rules.coast(plan)
            else:
                state = rules.coast(state)
        if not _is_finite(u):
            counters.ending = IRREGULAR
            break

        applied, saturated = limits.limited(
            simulation.delayed(u, counters.step) if settings.lag else u
        )
        batch.write_vector(row, 2 * len(x) + len(y), applied)
        batch.flags[row] = flags | saturated | (0 if measured else journal.UNMEASURED)
        simulation.simulate(applied, batch.w[row], batch.states_within[row])
        counters.step += 1
    return LoopState(state, planned, u)


@small_kernel
def _quantized(y: Any, box: Any, settings: Settings, batch: StepBatch, row: int) -> Any:
    """What the decoder makes of y's index. The batch gets its digits, or that it overflowed."""
    q, (centre, half_widths), levels = filled(len(y), 0.0), box, settings.levels
    exponent = exponent_for(y, centre, half_widths, settings.box_sizes)
    batch.digits[row, len(y)], stretch = exponent, stretch_of(exponent, settings.box_sizes)
    for i in range(len(y)):
        if levels == NO_LEVELS:
            q[i] = in_range(y[i])
            continue
        cell = cell_of(y[i], centre[i], stretch * half_widths[i], levels)
        if cell == OUTSIDE:
            batch.overflowed[row] = True
            break
        batch.digits[row, i], q[i] = (
            cell,
            middle_of(cell, centre[i], stretch * half_widths[i], levels),
        )
    return q


@small_kernel
def _exchange(attack: int, settings: Settings, counters: Any) -> int:
    """Send an index, and wait for its answer. Returns the journal's flags for what came of it."""
    flags = journal.SAMPLED
    if settings.reports_inputs:
        counters.edges[0] = (
            min(counters.due, counters.step) - 1 if counters.due else counters.edges[0]
        )
        counters.report_bits += bits_to_report(counters.edges[: 2 * counters.fallbacks + 1])
    if not attack & (INDEX | DELAYED):
        counters.proposed = counters.step
        if settings.acks and not attack & ACK:
            flags |= journal.ACKNOWLEDGED
    if attack & INPUT:
        return flags | journal.UNANSWERED
    if not attack & (INDEX | DELAYED):
        return flags | journal.DELIVERED
    # The controller answers a lost index with more of its plan, which must rest on our sample.
    if counters.proposed == counters.sample and counters.fallbacks < MAX_FALLBACKS:
        _extend_plan(settings, counters)
    return flags


@small_kernel
def _begin_wait(wait: int, settings: Settings, counters: Any) -> None:
    counters.sample, counters.due = counters.step, counters.step + wait
    counters.off_plan = counters.fallbacks = 0
    _extend_plan(settings, counters)


@small_kernel
def _extend_plan(settings: Settings, counters: Any) -> None:
    """To the horizon beyond the next sample, which a deadline may put off past its due step."""
    counters.plan_end = max(counters.step + max(1, settings.lag), counters.due) + settings.horizon


@small_kernel
def _fall_back(last: Any, planned: Any, settings: Settings, counters: Any) -> tuple[Any, int]:
    """The inputs of a step that has none, and the journal's flags for that."""
    u, inputs, flags = filled(len(last), 0.0), len(last) // settings.periods, journal.FELL_BACK
    for i in range(len(u)):
        if settings.holds_on_fallback:
            u[i] = last[len(last) - inputs + i % inputs]
        if u[i] != planned[i]:
            flags, counters.off_plan = flags | journal.DIVERTED, 1
    if not (counters.fallbacks and counters.edges[2 * counters.fallbacks] == counters.step):
        counters.fallbacks += 1
        counters.edges[2 * counters.fallbacks - 1] = counters.step
    counters.edges[2 * counters.fallbacks] = counters.step + 1
    return u, flags


@small_kernel
def _is_finite(u: Any) -> bool:
    is_finite = True
    for i in range(len(u)):
        is_finite &= math.isfinite(u[i])
    return is_finite
