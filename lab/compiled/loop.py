"""The steps of a lockstep run, with no messages. It runs only compiled.

How it works. The three copies of the coder always agree, so one stands for all. This follows
``nodes/buffered/``, of which a run with safe inputs is the special case: a sample counts if its
index and the inputs that answer it both get through, and an actuator with no plan falls back.
"""

import math
from typing import Any, Final, NamedTuple

import numpy as np

from ...attacker.log import ACK, INDEX, INPUT, Log
from ...base.arrays import Flags, Integers, Matrix
from ...base.kernels import small_kernel
from ...nodes import journal
from ...nodes.buffered.actuator import bits_to_report
from ...nodes.stretches import World
from ...protocol.messages import MAX_FALLBACKS, NO_SAMPLE
from ...protocol.quantizer import OUTSIDE, cell_of, in_range, middle_of
from ...theory.linear.maps import filled
from .jamming import budgeted_bits

GOING, DIVERGED, IRREGULAR = range(3)  # IRREGULAR: the nodes would fail here, and can say why
NO_LEVELS: Final = 0  # for samples that are not quantized


class Settings(NamedTuple):
    levels: int
    periods: int
    horizon: int
    acks: bool
    holds_on_fallback: bool
    event_triggered: bool
    reports_inputs: bool
    records_corrected: bool


class Carried(NamedTuple):
    """From one batch of steps to the next."""

    state: Any  # the coder's
    planned: Any  # the one that the controller's plan rests on, if ``place.off_plan``
    u: Any  # the last step's inputs


@small_kernel
class Page(NamedTuple):
    """A batch of steps. The first three come filled in."""

    w: Matrix  # by step and input period
    v: Matrix
    attack: Log
    numbers: Matrix  # a column for each step, in the order of ``journal.Numbers``
    flags: Integers
    overflowed: Flags

    def enter(self, row: int, first: int, vector: Any) -> None:
        for i in range(len(vector)):
            self.numbers[first + i, row] = vector[i]

    def enter_estimate(self, row: int, state: Any) -> None:
        self.enter(row, len(state.estimate), state.estimate)
        self.numbers[-1, row] = state.bound


def starting_place() -> Any:
    """The whole numbers that the loop keeps, as a record that it can change."""
    names = [
        "step",
        "ending",
        "due",  # the step at which the last sample goes out of force
        "sample",  # the step of the last sample that counted,
        "proposed",  # and of the last that reached the controller
        "plan_end",  # the first step for which the actuator has no input
        "off_plan",  # whether it has applied another input than was planned, since that sample
        "fallbacks",  # their number, since that sample
        "report_bits",
    ]
    fields: list[Any] = [(name, np.int64) for name in names]
    fields.append(("edges", np.int64, (2 * MAX_FALLBACKS + 1,)))  # see ``bits_to_report``
    place = np.zeros(1, fields)[0]
    place["sample"] = place["proposed"] = NO_SAMPLE
    place["edges"][0] = NO_SAMPLE - 1
    return place


def run_steps(
    rules: Any, world: World, limits: Any, jammers: Any, settings: Settings, place: Any,
    carried: Carried, page: Page,
) -> Carried:  # fmt: skip
    """Fill the page, or stop with ``place.ending`` set."""
    x, y = world.x, world.y
    state, planned, u = carried
    for row in range(len(page.flags)):
        is_due = place.step >= place.due
        if limits.state_is_past(x) or (is_due and limits.bound_is_past(state.bound)):
            place.ending = DIVERGED
            break
        world.plant.observe(y, x, page.v[row])
        page.enter(row, 0, x)
        page.enter_estimate(row, state)
        page.enter(row, 2 * len(x), y)

        measured, flags = not is_due, 0
        if is_due or (settings.event_triggered and rules.triggers(state, y)):
            page.attack[row] |= budgeted_bits(jammers, place.step)
            q, page.overflowed[row] = _quantized(y, rules.box(state), settings.levels)
            flags = _exchange(page.attack[row], settings, place)
            if flags & journal.DELIVERED:
                measured = not page.overflowed[row]
                if measured:
                    state = rules.correct(state, q)
                if settings.records_corrected:
                    page.enter_estimate(row, state)
                _begin_wait(rules.wait(state) if measured else 1, settings, place)

        if measured:
            u = rules.inputs(state, True)
            state = rules.hold(state)
        elif flags & journal.DELIVERED:
            u = rules.inputs(state, False)
            state = rules.zoom_out(state)
        else:
            plan = planned if place.off_plan else state
            last, u = u, rules.inputs(plan, False)
            if place.step >= place.plan_end:
                u, how = _fall_back(last, u, settings, place)
                flags |= how
            if place.off_plan:
                state, planned = rules.coast_with(state, u), rules.coast(plan)
            else:
                state = rules.coast(state)
        if _is_irregular(u, measured and flags & journal.DELIVERED > 0, settings):
            place.ending = IRREGULAR
            break

        applied, saturated = limits.limited(u)
        page.enter(row, 2 * len(x) + len(y), applied)
        page.flags[row] = flags | saturated | (0 if measured else journal.UNMEASURED)
        world.live(applied, page.w[row])
        place.step += 1
    return Carried(state, planned, u)


@small_kernel
def _quantized(y: Any, box: Any, levels: int) -> tuple[Any, bool]:
    """What the decoder makes of y's index, and whether that is an overflow."""
    q, (centre, half_widths) = filled(len(y), 0.0), box
    for i in range(len(y)):
        if levels == NO_LEVELS:
            q[i] = in_range(y[i])
            continue
        cell = cell_of(y[i], centre[i], half_widths[i], levels)
        if cell == OUTSIDE:
            return q, True
        q[i] = middle_of(cell, centre[i], half_widths[i], levels)
    return q, False


@small_kernel
def _exchange(attack: int, settings: Settings, place: Any) -> int:
    """Send an index, and wait for its answer. Returns the journal's flags for what came of it."""
    flags = journal.SAMPLED
    if settings.reports_inputs:
        place.edges[0] = min(place.due, place.step) - 1 if place.due else place.edges[0]
        place.report_bits += bits_to_report(place.edges[: 2 * place.fallbacks + 1])
    if not attack & INDEX:
        place.proposed = place.step
        if settings.acks and not attack & ACK:
            flags |= journal.ACKNOWLEDGED
    if attack & INPUT:
        return flags | journal.UNANSWERED
    if not attack & INDEX:
        return flags | journal.DELIVERED
    # The controller answers a lost index with more of its plan, which must rest on our sample.
    if place.proposed == place.sample and place.fallbacks < MAX_FALLBACKS:
        place.plan_end = max(place.step + 1, place.due) + settings.horizon
    return flags


@small_kernel
def _begin_wait(wait: int, settings: Settings, place: Any) -> None:
    place.sample, place.due = place.step, place.step + wait
    place.plan_end = place.due + settings.horizon
    place.off_plan = place.fallbacks = 0


@small_kernel
def _fall_back(last: Any, planned: Any, settings: Settings, place: Any) -> tuple[Any, int]:
    """The inputs of a step that has none, and the journal's flags for that."""
    u, inputs, flags = filled(len(last), 0.0), len(last) // settings.periods, journal.FELL_BACK
    for i in range(len(u)):
        if settings.holds_on_fallback:
            u[i] = last[len(last) - inputs + i % inputs]
        if u[i] != planned[i]:
            flags, place.off_plan = flags | journal.DIVERTED, 1
    if not (place.fallbacks and place.edges[2 * place.fallbacks] == place.step):
        place.fallbacks += 1
        place.edges[2 * place.fallbacks - 1] = place.step
    place.edges[2 * place.fallbacks] = place.step + 1
    return u, flags


@small_kernel
def _is_irregular(u: Any, is_corrected: bool, settings: Settings) -> bool:
    """Inputs must be finite. Without ACKs, they must also show that a sample arrived."""
    all_zero = True
    for i in range(len(u)):
        if not math.isfinite(u[i]):
            return True
        all_zero &= u[i] == 0
    return all_zero and is_corrected and not settings.acks
