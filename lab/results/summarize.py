"""Counts what happened in a run, a batch of steps at a time, and sums it up."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from ...attacker import log as attack_log
from ...attacker.log import Log
from ...base.arrays import Matrix, count_of
from ...base.formats import FORMAT
from ...base.settings import Table
from ...launch.spool import Header, Spool
from ...nodes import journal
from ...nodes.journal import Batch, Outcome, Shape
from ...nodes.node import Timing
from ...protocol.messages import Stop
from ...protocol.quantizer import OVERFLOW, UNQUANTIZED, index_bits
from ...theory.schemes.registry import BUILT_IN, find_scheme
from ..scenario.past_inputs import PastInputs
from .counts import Counts, came_late, plant_keys
from .judge import end_of_guarantee, judge, start_of_learning
from .summary import Realtime, Spread, Summary
from .trace import Logged


def summarize_spool(
    spool: Spool, fallback: Stop, visit: Callable[[Logged], None] = lambda _: None
) -> tuple[Summary, Log]:
    """The summary and the attack's log. ``visit`` sees each batch of steps."""
    header, reported = spool.header(), spool.attack_log()
    counts, shape = Counts(header), shape_of(header)
    outcome = Outcome(fallback.status, fallback.reason)
    for entry in spool.journal():
        if isinstance(entry, Outcome):
            outcome = entry
        else:
            logged = _logged(entry, counts.steps, reported, header.timing, shape)
            visit(logged)
            counts.add(logged)
    # The envelope to hold the bounds against depends on the longest burst, so they are read again.
    batches = (entry for entry in spool.journal() if isinstance(entry, Batch))
    bounds = (batch.arrays(shape).error_bound for batch in batches)
    return summarize(header, counts, outcome, bounds, min(counts.steps, len(reported))), counts.log


def shape_of(header: Header) -> Shape:
    plant = plant_keys(header)
    return Shape(PastInputs(plant).states, len(plant.C), len(plant.B[0]), header.timing.periods)


def _logged(batch: Batch, first: int, reported: Log, timing: Timing, shape: Shape) -> Logged:
    steps, flags = len(batch.flags), np.array(batch.flags, dtype=np.int64)
    attack = np.zeros(steps, dtype=np.uint8)
    if not timing.network.realtime:
        # A dead jammer leaves no log. In lockstep, and only there, a lost sample was jammed.
        attack[flags & (journal.SAMPLED | journal.ARRIVED) == journal.SAMPLED] = attack_log.INDEX
    known = reported[first : first + steps]
    attack[: len(known)] = known
    return Logged(
        step=np.arange(first, first + steps),
        step_seconds=timing.step_seconds,
        numbers=batch.arrays(shape),
        states_within=batch.within(shape),
        flags=flags,
        attack=attack,
        indices=batch.indices,
        overflows=np.flatnonzero(flags & journal.SAMPLED)[_overflowed(batch.indices)],
        timing=np.array(batch.timing[:steps], dtype=float).reshape(-1, 2),
        extra_bits=batch.extra_bits,
    )


def _overflowed(indices: list[int]) -> list[int]:
    return [number for number, index in enumerate(indices) if index == OVERFLOW]


def summarize(
    header: Header, counts: Counts, outcome: Outcome, bounds: Iterable[Matrix], known_steps: int
) -> Summary:
    """``bounds`` are the error bounds, in batches. The attack is known for ``known_steps``."""
    losses, broken, verdict = judge(header, counts, outcome, bounds)
    log, control = counts.log, header.scenario["control"]
    sampled, delivered = counts.flagged(journal.SAMPLED), counts.flagged(journal.ARRIVED)
    counted, forged = counts.flagged(journal.DELIVERED), log & attack_log.FORGED > 0
    lost = sampled & ~delivered
    jammed = lost & (log & (attack_log.INDEX | attack_log.FORGED | attack_log.INPUT) > 0)
    delayed = lost & ~jammed & (log & attack_log.DELAYED > 0)
    others = lost & ~jammed & ~delayed
    sizes = find_scheme(control["scheme"]).box_sizes if control["scheme"] in BUILT_IN else 1
    bits = index_bits(control.get("levels", UNQUANTIZED), len(counts.plant.C), sizes)
    final_state = outcome.final_state[: len(counts.plant.A)]  # without any past inputs
    final = np.abs(np.array(final_state or [counts.last_norm], dtype=float)).max()
    all_bits = bits * count_of(sampled) + counts.extra_bits
    seconds = counts.steps * header.timing.step_seconds
    quality: Table = {name: _if_finite(value) for name, value in counts.quality.measures().items()}
    return Summary(
        format=FORMAT,
        status=outcome.status,
        reason=outcome.reason,
        scheme=control["scheme"],
        steps=counts.steps,
        step_seconds=header.timing.step_seconds,
        samples=count_of(sampled),
        delivered=count_of(delivered),
        lost=count_of(lost),
        attack_losses=count_of(jammed),
        delay_losses=count_of(delayed),
        deadline_needed=_deadline_needed(header, outcome, bool(delayed.any())),
        network_losses=count_of(others[:known_steps]),
        unexplained_losses=count_of(others[known_steps:]),
        jammed_acks=count_of(delivered & (log & attack_log.ACK > 0)),
        forged=count_of(forged),
        undone=count_of(delivered & ~counted),
        fallback_steps=counts.count(journal.FELL_BACK),
        attack_known_until=known_steps,
        overflows=counts.overflows,
        zoom_outs=count_of(counted & counts.flagged(journal.UNMEASURED)),
        bound_violations=counts.violations,
        bound_not_guaranteed_from=end_of_guarantee(header, counts, outcome),
        learnt_from=start_of_learning(header, counts),
        saturated_steps=counts.count(journal.SATURATED),
        bits=all_bits,
        bits_per_second=all_bits / seconds if seconds else None,
        has_bound=counts.has_bound or not counts.steps,
        **quality,
        bits_per_sample=bits,
        final_norm=_if_finite(final),
        head_norm=_if_finite(counts.head_norm),
        tail_norm=_if_finite(counts.tail_norm),
        tail_distance=_if_finite(counts.tail_distance),
        steps_per_second=counts.steps / outcome.seconds if outcome.seconds else None,
        certificate=header.certificate,
        certificate_applies=header.certificate is not None and not broken,
        broken_assumptions=broken,
        certified=verdict.certified,
        verdict=verdict.text,
        losses=losses,
        realtime=_realtime(counts, header.timing.period)
        if header.timing.network.realtime
        else None,
    )


def _deadline_needed(header: Header, outcome: Outcome, is_delayed: bool) -> int | None:
    """By the attack's own delay, or by the round trips that the plant saw if they took longer."""
    lengths = sorted(outcome.round_trips)
    so_far = np.cumsum([outcome.round_trips[length] for length in lengths])
    seen = lengths[int(np.searchsorted(so_far, 0.99 * so_far[-1]))] if lengths else 0
    needed = max(
        header.deadline_needed * is_delayed, seen + 1 if seen > max(1, header.timing.lag) else 0
    )
    return needed or None


def _realtime(counts: Counts, period: float) -> Realtime:
    late, overran = came_late(counts.flags, counts.log), np.array(counts.lateness) > period
    missed = count_of(late | overran)
    return Realtime(
        period=period,
        missed_deadlines=missed,
        missed_share=missed / max(1, counts.steps),
        late_inputs=count_of(late),
        late_starts=count_of(overran),
        unconfirmed_steps=0,
        round_trip=_spread(counts.round_trips),
        jitter=_spread(counts.lateness),
    )


def _spread(seconds: Sequence[float]) -> Spread | None:
    if not seconds:
        return None
    median, p99, most = np.percentile(seconds, [50, 99, 100]).tolist()
    return Spread(median, p99, most, float(np.std(seconds)))


def _if_finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
