"""Counts what happened in a run, a batch of steps at a time, and sums it up."""

from array import array
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from ...attacker import log as attack_log
from ...attacker.budget import Assessment, assess
from ...attacker.log import Log
from ...nodes import journal
from ...nodes.journal import Batch, Outcome
from ...protocol.messages import Stop
from ...protocol.quantizer import OVERFLOW, index_bits
from ...theory.arithmetic import Matrix
from ...theory.certificates.envelope import stays_within
from ...theory.settings import Table
from ..files import FORMAT
from .layout import Shape
from .spool import Header, Spool


def tally(
    spool: Spool,
    fallback: Stop,
    visit: Callable[[int, Batch, Matrix, Log], None] = lambda *_: None,
) -> tuple[Table, Log]:
    """The summary and the attack's log. ``visit`` sees each batch with its first step."""
    header, reported = spool.header(), spool.attack_log()
    shape = Shape.of(header.scenario["plant"], header.timing.periods)
    counts, logs = _Counts(header, shape), [reported[:0]]
    outcome = Outcome(fallback.status, fallback.reason)
    for entry in spool.journal():
        if isinstance(entry, Outcome):
            outcome = entry
            continue
        first, steps = len(counts.flags), len(entry.flags)
        numbers = _numbers(entry, shape)
        logs.append(_log_of(entry, reported[first : first + steps], header.timing.network.realtime))
        visit(first, entry, numbers, logs[-1])
        counts.add(entry, numbers)
    log = np.concatenate(logs)
    known_steps = min(len(log), len(reported))
    return counts.summary(outcome, log, known_steps, _bounds(spool, shape)), log


def _numbers(batch: Batch, shape: Shape) -> Matrix:
    steps, width = len(batch.flags), len(shape.number_columns())
    return np.array(batch.numbers[: steps * width], dtype=float).reshape(steps, width)


def _bounds(spool: Spool, shape: Shape) -> Iterator[float]:
    """Read again, because the envelope to hold them against depends on the longest burst."""
    for entry in spool.journal():
        if isinstance(entry, Batch):
            yield from _numbers(entry, shape)[:, -1].tolist()


def _log_of(batch: Batch, reported: Log, realtime: bool) -> Log:
    """Where a dead jammer left no log: in lockstep, and only there, a lost sample was jammed."""
    flags = np.array(batch.flags[len(reported) :], dtype=np.uint8)
    jammed = (flags & (journal.SAMPLED | journal.DELIVERED) == journal.SAMPLED) & (not realtime)
    return np.concatenate([reported, (jammed * attack_log.INDEX).astype(np.uint8)])


def _costs_a_loss(flags: Any) -> Any:
    """Every unmeasured step does, but for an overflow, which voids the certificate."""
    return flags & (journal.UNMEASURED | journal.DELIVERED) == journal.UNMEASURED


class _Counts:
    def __init__(self, header: Header, shape: Shape) -> None:
        self._header, self._shape = header, shape
        self.flags = bytearray()
        self._overflows = self._violations = 0
        self._first_norm = self._last_norm = self._tail_norm = np.nan
        self._lateness, self._round_trips = array("f"), array("f")

    def add(self, batch: Batch, numbers: Matrix) -> None:
        n = self._shape.states
        x, estimate, bound = numbers[:, :n], numbers[:, n : 2 * n], numbers[:, -1]
        norms = np.abs(x).max(axis=1)
        tail = norms[max(0, self._header.timing.steps * 9 // 10 - len(self.flags)) :]
        self._tail_norm = np.fmax(self._tail_norm, np.fmax.reduce(tail, initial=np.nan))
        self._first_norm = self._first_norm if self.flags else norms[0]
        self._last_norm = norms[-1]
        self._violations += int((np.abs(x - estimate).max(axis=1) > bound).sum())
        self._overflows += batch.indices.count(OVERFLOW)
        self.flags += bytes(batch.flags)
        self._lateness.extend(lateness for lateness, _ in batch.timing)
        self._round_trips.extend(trip for _, trip in batch.timing if trip is not None)

    def summary(
        self, outcome: Outcome, log: Log, known_steps: int, bounds: Iterator[float]
    ) -> Table:
        header, steps = self._header, len(self.flags)
        sampled, delivered = self._where(journal.SAMPLED), self._where(journal.DELIVERED)
        lost = sampled & ~delivered
        unmeasured = _costs_a_loss(np.frombuffer(self.flags, dtype=np.uint8))
        certificate, x0_bound = header.certificate, header.scenario["plant"]["x0_bound"]
        losses = assess(unmeasured, certificate, x0_bound)
        jammed = lost & (log & attack_log.INDEX > 0)
        delayed = lost & (log & attack_log.DELAYED > 0)
        others = lost & ~jammed & ~delayed
        bits = index_bits(header.scenario["control"]["levels"], self._shape.outputs)
        final = np.abs(np.array(outcome.final_state or [self._last_norm], dtype=float)).max()
        broken = self._broken_assumptions(outcome, losses)
        burst = losses.longest_burst
        kept = not certificate or stays_within(
            certificate, x0_bound, unmeasured.data, burst, bounds
        )
        broken = broken or ([] if kept else ["the error bound left the certified envelope"])
        if broken:
            losses = losses.without_promises()
        if certificate and outcome.status == "diverged":
            broken = broken or ["the run diverged before the loop could make up for its losses"]
            losses = msgspec.structs.replace(losses, ultimate_bound=None)
        summary = {
            "format": FORMAT,
            "status": outcome.status,
            "reason": outcome.reason,
            "scheme": header.scenario["control"]["scheme"],
            "steps": steps,
            "step_seconds": header.timing.dt * header.timing.periods,
            "samples": int(sampled.sum()),
            "delivered": int(delivered.sum()),
            "lost": int(lost.sum()),
            "attack_losses": int(jammed.sum()),
            "delay_losses": int(delayed.sum()),
            "network_losses": int(others[:known_steps].sum()),
            "unexplained_losses": int(others[known_steps:].sum()),
            "jammed_acks": int((delivered & (log & attack_log.ACK > 0)).sum()),
            "attack_known_until": known_steps,
            "overflows": self._overflows,
            "bound_violations": self._violations,
            "bits": bits * int(sampled.sum()),
            "bits_per_sample": bits,
            "final_norm": float(final),
            "tail_norm": float(self._tail_norm),
            "steps_per_second": steps / outcome.seconds if outcome.seconds else None,
            "certificate": header.certificate,
            "certificate_applies": header.certificate is not None and not broken,
            "broken_assumptions": broken,
            "losses": losses,
            "realtime": self._realtime() if header.timing.network.realtime else None,
        }
        return dict(msgspec.json.decode(msgspec.json.encode(summary)))

    def _where(self, flag: int) -> Any:
        return np.frombuffer(self.flags, dtype=np.uint8) & flag > 0

    def _broken_assumptions(self, outcome: Outcome, losses: Assessment) -> list[str]:
        """Judged from what was recorded. What is unknown counts as not shown."""
        plant, certificate = self._header.scenario["plant"], self._header.certificate
        late, burst = int(self._where(journal.LATE_INPUT).sum()), losses.longest_burst
        unseen = "model" in plant and outcome.unseen != 0
        uncovered = certificate and certificate.inflow_for(burst) is None
        findings = [
            (not self.flags, "no step was recorded"),
            (self._first_norm > plant["x0_bound"], "x0 was outside x0_bound"),
            (self._overflows, f"the quantizer overflowed on {self._overflows} samples"),
            (self._violations, f"the error was outside its bound on {self._violations} steps"),
            (late, f"the input came late on {late} steps, and the previous one was held"),
            (outcome.strayed, "the plant left its linear model by more than disturbance or noise"),
            (unseen, "the plant's state is unknown, so its linear model could not be checked"),
            (uncovered, f"a burst of {burst} losses is longer than it covers under noise"),
        ]
        return [text for happened, text in findings if happened]

    def _realtime(self) -> Table:
        period, late = self._header.timing.period, self._where(journal.LATE_INPUT)
        overran = np.array(self._lateness) > period
        missed = int((late | overran).sum())
        return {
            "period": period,
            "missed_deadlines": missed,
            "missed_share": missed / max(1, len(self.flags)),
            "late_inputs": int(late.sum()),
            "late_starts": int(overran.sum()),
            "unconfirmed_steps": int(self._where(journal.UNCONFIRMED).sum()),
            "round_trip": _spread(self._round_trips),
            "jitter": _spread(self._lateness),
        }


def _spread(seconds: "array[float]") -> Table | None:
    if not seconds:
        return None
    median, p99, most = np.percentile(seconds, [50, 99, 100]).tolist()
    return {"median": median, "p99": p99, "max": most, "std": float(np.std(seconds))}
