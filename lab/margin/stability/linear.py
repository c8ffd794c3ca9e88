"""The rows on stability, for a loop that is a switched linear system.

In each row the attacks come first, since a proof need not be tried beyond them.
"""

from typing import Final

from ....base.errors import InputError
from ....theory.linear.decay import is_marginal, spectral_radius
from ....theory.margins import box_proofs, gap_proofs, mean_square, small_gain
from ....theory.margins.box_proofs import BoxProver
from ....theory.margins.patterns import about_geometric
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit
from .. import stages
from ..findings import ANY, Findings, Side
from ..loop.corners import Corner
from ..loop.subject import Subject
from ..question import Question
from .deadlines import add_deadlines
from .linear_attacks import LinearAttacks, bad_corners, linear_share_limit

_MOST_STATES: Final = 350  # in z; beyond that, one eigenvalue problem takes seconds
_MOST_STATES_FOR_SHARES: Final = 120
_LENGTHS_IN_FIGURE: Final = 9  # of the bursts in which a share is proved
_A_TIE: Final = 1e-6  # the relative difference within which two probabilities count as one
_LYAPUNOV: Final = "quadratic Lyapunov functions"
_IN_THE_BOX: Final = f"{_LYAPUNOV}, for every plant in the box"
_MEAN_SQUARE: Final = "the spectral radius of the mean square's map"


class LinearRows:
    """Finds each row. Under ``plant.uncertainty`` a proof is for the *box* of all its plants."""

    def __init__(
        self, subject: Subject, question: Question, found: Findings, limit: WorkLimit
    ) -> None:
        self._subject = subject
        self._question = question
        self._found = found
        self._limit = limit
        self._loop = subject.loop_around(subject.model)
        if self._loop.size > _MOST_STATES:
            raise InputError(
                f"with its controller and its inputs in flight the loop has {self._loop.size} "
                f"states, and a margin allows {_MOST_STATES}; shorten control.deadline, or reduce "
                "the orders"
            )
        self._is_exact = subject.model.uncertainty is None
        self._is_stable = gap_proofs.is_proved_stable(self._loop)
        self._box: BoxProver | None = None
        if self._is_stable and self._loop.size <= box_proofs.MOST_STATES:
            self._box = BoxProver(self._loop, subject.model.uncertainty)

    def run(self) -> list[Corner]:
        """Fill in the findings. Return the plants that were attacked."""
        found = self._found
        limit = self._limit
        found.search = "a product of the loop's matrices with a spectral radius above 1"
        found.mismatch_limit = linear_share_limit(self._subject, self._subject.model)
        found.trusts_model = self._loop.has_estimate(self._subject.model.inputs)
        corners = [Corner(None, self._subject.model)]
        if not self._is_exact:
            corners = bad_corners(self._subject, limit.stage(*stages.LINEAR_CORNERS))
            if self._is_stable and not self._box:
                found.notes.append(
                    f"The loop has {self._loop.size} states, and proofs under plant.uncertainty "
                    f"allow {box_proofs.MOST_STATES}."
                )
        if not self._subject.jammed.loses_samples:
            self._add_rows_with_no_loss()
            return corners

        attacks = LinearAttacks(self._subject, corners, found)
        for add_row in (self._add_burst, self._add_probability, self._add_share, self._add_window):
            if not found.bears_everything:
                add_row(attacks)
                found.announce()
        add_deadlines(self._subject, corners, found, limit.stage(*stages.DEADLINES))
        return corners

    def _add_rows_with_no_loss(self) -> None:
        """Where the attack can lose no sample, a stable loop bears everything."""
        if self._is_stable and self._is_exact:
            self._found.bear_everything(_LYAPUNOV)
        elif self._box:
            proving = self._limit.stage(*stages.BOX_WITH_NO_LOSS)
            if self._box.burst(0, proving) is not None:
                self._found.bear_everything(_IN_THE_BOX)

    def _add_burst(self, attacks: LinearAttacks) -> None:
        found = self._found
        limit = self._limit
        deliveries = self._question.deliveries
        if self._is_exact:
            proving = limit.stage(*stages.LOOP_GAIN)
            if small_gain.has_small_loop_gain(self._loop, proving):
                found.bear_everything("an ℓ₁ loop gain below 1")
                return
        attacks.add_equal_bursts(deliveries, limit.stage(*stages.EQUAL_BURSTS))
        found.announce()
        if not self._is_stable:
            return
        attacks.add_mixed_bursts(0, deliveries, limit.stage(*stages.MIXED_BURSTS_BEFORE_PROOF))
        shortest = found.shortest_break(deliveries)
        if shortest is None and self._proves_every_burst(deliveries):
            return
        found.burst = self._proved_burst(shortest.burst - 1 if shortest else LONGEST_BURST)
        found.announce()
        proved = int(found.burst.value or 0)
        attacks.add_mixed_bursts(proved, deliveries, limit.stage(*stages.MIXED_BURSTS_AFTER_PROOF))
        attacks.add_quicker_bursts(deliveries, limit.stage(*stages.QUICKER_BURSTS))

    def _proves_every_burst(self, deliveries: int) -> bool:
        """Return whether bursts of any length are proved. If so, add that to the findings."""
        found = self._found
        proving = self._limit.stage(*stages.EVERY_BURST)
        if not self._is_exact:
            if self._box and self._box.bears_every_burst(proving):
                found.bear_everything(_IN_THE_BOX)
        elif gap_proofs.bears_every_burst(self._loop, proving.part(0.7)):
            found.bear_everything(_LYAPUNOV)
        elif deliveries > 1 and gap_proofs.bears_every_burst(self._loop, proving, deliveries):
            found.burst = Side(ANY, _LYAPUNOV)
        return found.burst.value == ANY

    def _proved_burst(self, highest: int) -> Side:
        """Return the longest burst up to ``highest`` that any of the methods proves."""
        deliveries = self._question.deliveries
        if highest < 0:
            return Side()
        if not self._is_exact:
            if self._box is None:
                return Side()
            proving = self._limit.stage(*stages.BURST_IN_BOX)
            return Side(self._box.burst(highest, proving, deliveries), _IN_THE_BOX)
        proving = self._limit.stage(*stages.BURST_BY_FREQUENCY)
        by_gain = small_gain.burst_by_frequency_response(self._loop, proving)
        known = min(by_gain or 0, highest)
        proving = self._limit.stage(*stages.BURST_BY_GAPS)
        by_gaps = gap_proofs.proved_burst(self._loop, highest, proving, deliveries, known)
        if by_gain and by_gain >= (by_gaps or 0):
            return Side(by_gain, "a bound on the loop's frequency response")
        return Side(by_gaps, _LYAPUNOV)

    def _add_probability(self, attacks: LinearAttacks) -> None:
        found = self._found
        working = self._limit.stage(*stages.CRITICAL_PROBABILITY)
        for corner in attacks.corners:
            maps = mean_square.sample_maps_of(self._subject.loop_around(corner.model))
            if maps is None or not working.allows(mean_square.work_for(maps)):
                found.notes.append("The loop is too large for its critical probability.")
                break
            working.spend(mean_square.work_for(maps))
            if is_marginal(spectral_radius(maps.delivered)):
                continue  # its mean square neither dies out nor need diverge
            proved, breaks = mean_square.critical_probability(maps)
            if self._is_exact:
                found.probability = Side(proved, _MEAN_SQUARE)
            known = found.breaking_probability.value
            if breaks is not None and (known is None or breaks < known * (1 + _A_TIE)):
                found.breaking_probability = Side(breaks, _MEAN_SQUARE)
        if not self._is_exact and self._box and self._loop.steps_per_loss == 1:
            highest = found.breaking_probability.value or 1.0
            proving = self._limit.stage(*stages.PROBABILITY_IN_BOX)
            found.probability = Side(self._box.probability(highest, proving), _IN_THE_BOX)

    def _add_share(self, attacks: LinearAttacks) -> None:
        found = self._found
        limit = self._limit
        if not self._is_stable:
            return
        attacks.add_trains(limit.stage(*stages.TRAINS))
        found.announce()
        worst = found.least_share()
        if worst and worst.duty == 0:
            return
        broken = worst.duty if worst else 1.0
        worst_burst = worst.burst if worst else self._shortest_unproved_burst()
        if not self._is_exact:
            if self._box:
                proving = limit.stage(*stages.SHARE_IN_BOX)
                found.duty = Side(self._box.share(broken, worst_burst, proving), _IN_THE_BOX)
        elif self._loop.size <= _MOST_STATES_FOR_SHARES:
            prover = gap_proofs.ShareProver(self._loop, worst_burst)
            found.duty = Side(prover.share(broken, limit.stage(*stages.SHARE_BY_GAPS)), _LYAPUNOV)
            found.announce()
            self._add_shares_in_bursts(prover, worst_burst, limit.stage(*stages.SHARES_IN_BURSTS))
        else:
            found.notes.append(
                f"The loop has {self._loop.size} states, and a share in bursts of any length is "
                f"proved for up to {_MOST_STATES_FOR_SHARES}."
            )

    def _shortest_unproved_burst(self) -> int:
        """Return one more than the proved burst; or 1 if none is proved, or every one is."""
        proved = self._found.burst.value
        if proved is None or proved == ANY:
            return 1
        return int(proved) + 1

    def _add_shares_in_bursts(
        self, prover: gap_proofs.ShareProver, worst_burst: int, limit: WorkLimit
    ) -> None:
        """For the figure, add shares in bursts between the proved one and ``worst_burst``."""
        found = self._found
        shortest = self._shortest_unproved_burst() if self._question.deliveries == 1 else 1
        lengths = about_geometric(shortest, worst_burst, _LENGTHS_IN_FIGURE)
        lengths = [each for each in lengths if each < worst_burst]
        for number, longest in enumerate(reversed(lengths)):
            shares = [each.duty for each in found.breaks if each.burst <= longest]
            broken = min(shares, default=longest / (longest + 1))
            # A little over an even part of what is left, as most proofs end early.
            part = limit.part(1.5 / (len(lengths) - number + 0.5))
            share = prover.share_in_bursts(longest, broken, part)
            if share and share > (found.duty.value or 0.0):
                found.shares_in_bursts.append((longest, share))

    def _add_window(self, attacks: LinearAttacks) -> None:
        found = self._found
        size = self._question.window
        if size is None:
            return
        attacks.add_window(size, self._limit.stage(*stages.WINDOW_ATTACKS))
        known = found.implied_window(size, self._question.deliveries).value
        # The proof takes a loss to be one step.
        if not self._box or known is None or size == 1 or self._loop.steps_per_loss > 1:
            return
        fewest = found.fewest_in_window(size)
        broken = fewest.pattern.most_lost_in(size) if fewest else size
        proving = self._limit.stage(*stages.WINDOW_PROOF)
        losses = self._box.window(size, int(known), broken - 1, proving)
        if losses > known:
            method = _LYAPUNOV if self._is_exact else _IN_THE_BOX
            found.window = Side(losses, f"{method}, on the automaton of such patterns")
