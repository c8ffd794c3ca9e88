"""The rows on stability, for a loop that is a switched linear system.

Each row has work of its own, so that none is empty because another was hard. The attacks come
first, since a proof need not be tried beyond them.
"""

from typing import Final

from ....base.errors import InputError
from ....theory.linear.decay import is_marginal, spectral_radius
from ....theory.margins import box_proofs, gap_proofs, mean_square, small_gain
from ....theory.margins.box_proofs import BoxProver
from ....theory.margins.patterns import about_geometric
from ....theory.margins.words import LONGEST_BURST
from ....theory.work import WorkLimit
from ..findings import ANY, Findings, Side
from ..loop.corners import Corner
from ..loop.subject import Subject
from ..question import Question
from .deadlines import add_deadlines
from .linear_attacks import LinearAttacks, bad_corners, linear_share_limit

_MOST_STATES: Final = 350  # in z; beyond that, one eigenvalue problem takes seconds
_MOST_STATES_FOR_SHARES: Final = 120
_LYAPUNOV: Final = "quadratic Lyapunov functions"
_IN_THE_BOX: Final = f"{_LYAPUNOV}, for every plant in the box"
_MEAN_SQUARE: Final = "the spectral radius of the mean square's map"


class LinearRows:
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
        found, limit = self._found, self._limit
        found.search = "a product of the loop's matrices with a spectral radius above 1"
        found.mismatch_limit = linear_share_limit(self._subject, self._subject.model)
        found.trusts_model = self._loop.has_estimate(self._subject.model.inputs)
        corners = [Corner(None, self._subject.model)]
        if not self._is_exact:
            corners = bad_corners(self._subject, limit.stage(2, "searching corners"))
            if self._is_stable and not self._box:
                found.notes.append(
                    f"The loop has {self._loop.size} states, and proofs under plant.uncertainty "
                    f"allow {box_proofs.MOST_STATES}."
                )
        if not self._subject.jammed.loses_samples:
            if self._is_stable and self._is_exact:
                found.bear_everything(_LYAPUNOV)
            elif self._box and self._box.burst(0, limit.stage(2, "proving")) is not None:
                found.bear_everything(_IN_THE_BOX)
            return corners

        attacks = LinearAttacks(self._subject, corners, found)
        for add_row in (self._add_burst, self._add_probability, self._add_share, self._add_window):
            if not found.bears_everything:
                add_row(attacks)
                found.announce()
        add_deadlines(self._subject, corners, found, limit.stage(1.5, "trying deadlines"))
        return corners

    def _add_burst(self, attacks: LinearAttacks) -> None:
        found, limit = self._found, self._limit
        deliveries = self._question.deliveries
        if self._is_exact and small_gain.has_small_loop_gain(self._loop, limit.stage(1, "proving")):
            found.bear_everything("an ℓ₁ loop gain below 1")
            return
        attacks.add_equal_bursts(deliveries, limit.stage(1.2, "searching for attacks"))
        found.announce()
        if not self._is_stable:
            return
        attacks.add_mixed_bursts(0, deliveries, limit.stage(0.6, "searching for attacks"))
        shortest = found.shortest_break(deliveries)
        if shortest is None and self._proves_every_burst(deliveries):
            return
        found.burst = self._proved_burst(shortest.burst - 1 if shortest else LONGEST_BURST)
        found.announce()
        proved = int(found.burst.value or 0)
        attacks.add_mixed_bursts(proved, deliveries, limit.stage(2, "searching for attacks"))

    def _proves_every_burst(self, deliveries: int) -> bool:
        proving = self._limit.stage(3, "proving")
        if self._is_exact and gap_proofs.bears_every_burst(self._loop, proving.part(0.7)):
            self._found.bear_everything(_LYAPUNOV)
        elif self._is_exact and deliveries > 1:
            if gap_proofs.bears_every_burst(self._loop, proving, deliveries):
                self._found.burst = Side(ANY, _LYAPUNOV)
        elif not self._is_exact and self._box and self._box.bears_every_burst(proving):
            self._found.bear_everything(_IN_THE_BOX)
        return self._found.burst.value == ANY

    def _proved_burst(self, highest: int) -> Side:
        deliveries = self._question.deliveries
        if highest < 0:
            return Side()
        if not self._is_exact:
            if self._box is None:
                return Side()
            proving = self._limit.stage(14, "proving the burst")
            return Side(self._box.burst(highest, proving, deliveries), _IN_THE_BOX)
        by_gain = small_gain.burst_by_frequency_response(
            self._loop, self._limit.stage(6, "proving")
        )
        known = min(by_gain or 0, highest)
        proving = self._limit.stage(6, "proving the burst")
        by_gaps = gap_proofs.proved_burst(self._loop, highest, proving, deliveries, known)
        if by_gain and by_gain >= (by_gaps or 0):
            return Side(by_gain, "a bound on the loop's frequency response")
        return Side(by_gaps, _LYAPUNOV)

    def _add_probability(self, attacks: LinearAttacks) -> None:
        found = self._found
        working = self._limit.stage(4, "working out the critical probability")
        for corner in attacks.corners:
            chain = mean_square.chain_of(self._subject.loop_around(corner.model))
            if chain is None or not working.allows(mean_square.work_for(chain)):
                found.notes.append("The loop is too large for its critical probability.")
                break
            working.spend(mean_square.work_for(chain))
            if is_marginal(spectral_radius(chain.delivered)):
                continue  # its mean square neither dies out nor need diverge
            proved, breaks = mean_square.critical_probability(chain)
            if self._is_exact:
                found.probability = Side(proved, _MEAN_SQUARE)
            known = found.breaking_probability.value
            if breaks is not None and (known is None or breaks < known * (1 + 1e-6)):
                found.breaking_probability = Side(breaks, _MEAN_SQUARE)
        if not self._is_exact and self._box and self._loop.steps_per_loss == 1:
            highest = found.breaking_probability.value or 1.0
            proving = self._limit.stage(3, "proving the probability")
            found.probability = Side(self._box.probability(highest, proving), _IN_THE_BOX)

    def _add_share(self, attacks: LinearAttacks) -> None:
        found, limit = self._found, self._limit
        if not self._is_stable:
            return
        attacks.add_trains(limit.stage(3, "searching for trains"))
        found.announce()
        worst = found.least_share()
        if worst and not worst.duty:
            return
        broken = worst.duty if worst else 1.0
        worst_burst = worst.burst if worst else int(found.burst.value or 0) % ANY + 1
        if not self._is_exact:
            if self._box:
                proving = limit.stage(6, "proving the share")
                found.duty = Side(self._box.share(broken, worst_burst, proving), _IN_THE_BOX)
        elif self._loop.size <= _MOST_STATES_FOR_SHARES:
            prover = gap_proofs.ShareProver(self._loop, worst_burst)
            found.duty = Side(prover.share(broken, limit.stage(7, "proving the share")), _LYAPUNOV)
            found.announce()
            self._add_shares_in_bursts(prover, worst_burst, limit.stage(1.2, "proving shares"))
        else:
            found.notes.append(
                f"The loop has {self._loop.size} states, and a share in bursts of any length is "
                f"proved for up to {_MOST_STATES_FOR_SHARES}."
            )

    def _add_shares_in_bursts(
        self, prover: gap_proofs.ShareProver, worst_burst: int, limit: WorkLimit
    ) -> None:
        """For the figure: between the proved burst, and the bursts that do the most harm."""
        found = self._found
        shortest = int(found.burst.value or 0) % ANY + 1 if self._question.deliveries == 1 else 1
        lengths = [each for each in about_geometric(shortest, worst_burst, 9) if each < worst_burst]
        for number, longest in enumerate(reversed(lengths)):
            shares = [each.duty for each in found.breaks if each.burst <= longest]
            broken = min(shares, default=longest / (longest + 1))
            share = prover.share_in_bursts(
                longest, broken, limit.part(1.5 / (len(lengths) - number + 0.5))
            )
            if share and share > (found.duty.value or 0.0):
                found.shares_in_bursts.append((longest, share))

    def _add_window(self, attacks: LinearAttacks) -> None:
        found, size = self._found, self._question.window
        if size is None:
            return
        attacks.add_window(size, self._limit.stage(2, "searching the window"))
        known = found.implied_window(size, self._question.deliveries).value
        # The proof takes a loss to be one step.
        if not self._box or known is None or size == 1 or self._loop.steps_per_loss > 1:
            return
        fewest = found.fewest_in_window(size)
        highest = (fewest.pattern.most_lost_in(size) if fewest else size) - 1
        proving = self._limit.stage(8, "proving the window")
        losses = self._box.window(size, int(known), highest, proving)
        if losses > known:
            method = _LYAPUNOV if self._is_exact else _IN_THE_BOX
            found.window = Side(losses, f"{method}, on the automaton of such patterns")
