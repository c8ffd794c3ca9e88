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
from .counts import Counts
from .header import safe_limits_of, shape_of
from .quality import Objective
from .summary import Realtime, Spread, Summary
from .trace import Logged, came_late
from .verdict.guarantee import end_of_guarantee, start_of_learning
from .verdict.of_run import judge_run
from .verdict.premises import Premises


class Summarizer:
    """Sums up any number of runs that have this header, and differ in their seed or attack."""

    def __init__(self, header: Header) -> None:
        self.shape = shape_of(header)
        self._header = header
        self._objective = Objective(header)
        self._limits = safe_limits_of(header)
        self._premises = Premises(header)
        control = header.scenario["control"]
        self._scheme: str = control["scheme"]
        self._bits_per_sample = index_bits(
            control.get("levels", UNQUANTIZED), self.shape.outputs, self._premises.box_sizes
        )

    def new_counts(self) -> Counts:
        """For one run, before its first step."""
        is_certified = self._header.certificate is not None
        return Counts(self._objective, self._limits, needs_error_peak=is_certified)

    def summarize(
        self, counts: Counts, outcome: Outcome, bounds: Iterable[Matrix], known_steps: int
    ) -> Summary:
        """``bounds`` are the error bounds, in batches. The attack is known for ``known_steps``."""
        header = self._header
        timing = header.timing
        losses, broken, verdict = judge_run(self._premises, counts, outcome, bounds)
        samples = _samples(counts, known_steps)
        bits = self._bits_per_sample * samples["samples"] + counts.extra_bits
        seconds = counts.steps * timing.step_seconds
        quality: Table = {
            name: _if_finite(value) for name, value in counts.quality.measures().items()
        }
        return Summary(
            format=FORMAT,
            status=outcome.status,
            reason=outcome.reason,
            scheme=self._scheme,
            steps=counts.steps,
            step_seconds=timing.step_seconds,
            **counts.safety.result(outcome.status)._asdict(),
            **samples,
            deadline_needed=_deadline_needed(header, outcome, samples["delay_losses"] > 0),
            fallback_steps=counts.count(journal.FELL_BACK),
            attack_known_until=known_steps,
            overflows=counts.overflows,
            bound_violations=counts.violations,
            bound_not_guaranteed_from=end_of_guarantee(self._premises, counts, outcome),
            has_bound=counts.has_bound or not counts.steps,
            learnt_from=start_of_learning(self._premises, counts),
            saturated_steps=counts.count(journal.SATURATED),
            bits=bits,
            bits_per_sample=self._bits_per_sample,
            final_norm=self._final_norm(counts, outcome),
            head_norm=_if_finite(counts.head_norm),
            tail_norm=_if_finite(counts.tail_norm),
            tail_distance=_if_finite(counts.tail_distance),
            steps_per_second=counts.steps / outcome.seconds if outcome.seconds else None,
            **quality,
            bits_per_second=bits / seconds if seconds else None,
            certificate=header.certificate,
            certificate_applies=header.certificate is not None and not broken,
            broken_assumptions=broken,
            certified=verdict.certified,
            verdict=verdict.text,
            losses=losses,
            realtime=_realtime(counts, timing),
        )

    def _final_norm(self, counts: Counts, outcome: Outcome) -> float | None:
        """If the plant left no word of its last state, that of the last step stands for it."""
        state = outcome.final_state[: self._objective.own_states]
        if not state:
            return _if_finite(counts.last_norm)
        sizes = [math.nan if entry is None else abs(entry) for entry in state]
        return max(sizes) if all(map(math.isfinite, sizes)) else None


def _samples(counts: Counts, known_steps: int) -> Table:
    """The summary's fields that count samples by what became of them."""
    flags = counts.flags
    log = counts.log
    arrived = flags & journal.ARRIVED > 0
    lost = (flags & journal.SAMPLED > 0) & ~arrived
    jamming = attack_log.INDEX | attack_log.FORGED | attack_log.INPUT
    not_jammed = lost & (log & jamming == 0)
    not_attacked = not_jammed & (log & attack_log.DELAYED == 0)
    zooming_out = journal.DELIVERED | journal.UNMEASURED

    delivered_count = count_of(arrived)
    lost_count = count_of(lost)
    not_jammed_count = count_of(not_jammed)
    network_losses = count_of(not_attacked[:known_steps])
    unexplained_losses = count_of(not_attacked[known_steps:])
    return {
        "samples": delivered_count + lost_count,
        "delivered": delivered_count,
        "lost": lost_count,
        "attack_losses": lost_count - not_jammed_count,
        "delay_losses": not_jammed_count - network_losses - unexplained_losses,
        "network_losses": network_losses,
        "unexplained_losses": unexplained_losses,
        "jammed_acks": count_of(arrived & (log & attack_log.ACK > 0)),
        "forged": count_of(log & attack_log.FORGED > 0),
        "undone": delivered_count - counts.count(journal.DELIVERED),
        "zoom_outs": count_of(flags & zooming_out == zooming_out),
    }


def _deadline_needed(header: Header, outcome: Outcome, is_delayed: bool) -> int | None:
    """By the attack's own delay, or by the round trips that the plant saw if they took longer."""
    needed = header.deadline_needed if is_delayed else 0
    if outcome.round_trips:
        lengths = sorted(outcome.round_trips)
        so_far = np.cumsum([outcome.round_trips[length] for length in lengths])
        at_99_percent = lengths[int(np.searchsorted(so_far, 0.99 * so_far[-1]))]
        if at_99_percent > max(1, header.timing.deadline_steps):
            needed = max(needed, at_99_percent + 1)
    return needed or None


def _realtime(counts: Counts, timing: Timing) -> Realtime | None:
    if not timing.network.realtime:
        return None
    late_inputs = came_late(counts.flags, counts.log)
    late_starts = np.array(counts.lateness) > timing.period
    missed = count_of(late_inputs | late_starts)
    return Realtime(
        period=timing.period,
        missed_deadlines=missed,
        missed_share=missed / max(1, counts.steps),
        late_inputs=count_of(late_inputs),
        late_starts=count_of(late_starts),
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


def summarize_spool(
    spool: Spool, fallback: Stop, visit: Callable[[Logged], None] = lambda _: None
) -> tuple[Summary, Log]:
    """Return the summary and the attack's log, from a run's working files.

    ``fallback`` is the ending if the plant left no word. ``visit`` sees each batch of steps.
    """
    header = spool.header()
    jammers_log = spool.attack_log()
    summarizer = Summarizer(header)
    counts = summarizer.new_counts()
    outcome = Outcome(fallback.status, fallback.reason)
    for entry in spool.journal():
        if isinstance(entry, Outcome):
            outcome = entry
            continue
        logged = _logged(entry, counts.steps, jammers_log, header.timing, summarizer.shape)
        visit(logged)
        counts.add(logged)
    # The envelope to hold the bounds against depends on the longest burst, so they are read again.
    batches = (entry for entry in spool.journal() if isinstance(entry, Batch))
    bounds = (batch.arrays(summarizer.shape).error_bound for batch in batches)
    known_steps = min(counts.steps, len(jammers_log))
    return summarizer.summarize(counts, outcome, bounds, known_steps), counts.log


def _logged(batch: Batch, first: int, jammers_log: Log, timing: Timing, shape: Shape) -> Logged:
    """The plant's batch, which begins at the step ``first``, joined with the jammer's log."""
    steps = len(batch.flags)
    flags = np.array(batch.flags, dtype=np.int64)
    attack = np.zeros(steps, dtype=np.uint8)
    if not timing.network.realtime:
        # A dead jammer leaves no log. In lockstep, and only there, a lost sample was jammed.
        is_lost = flags & (journal.SAMPLED | journal.ARRIVED) == journal.SAMPLED
        attack[is_lost] = attack_log.INDEX
    known = jammers_log[first : first + steps]
    attack[: len(known)] = known
    sampled_rows = np.flatnonzero(flags & journal.SAMPLED)
    overflowed = [sample for sample, index in enumerate(batch.indices) if index == OVERFLOW]
    return Logged(
        step=np.arange(first, first + steps),
        step_seconds=timing.step_seconds,
        numbers=batch.arrays(shape),
        states_within=batch.within(shape),
        flags=flags,
        attack=attack,
        indices=batch.indices,
        overflows=sampled_rows[overflowed],
        timing=np.array(batch.timing[:steps], dtype=float).reshape(-1, 2),
        extra_bits=batch.extra_bits,
    )
