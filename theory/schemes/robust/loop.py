"""The robust scheme's closed loop, as the claims that a witness must satisfy.

How it works. The loop's state is z = (x, e), where e = x − x̂. A clock counts the steps since the
last delivery, with a P for each of its knots. Equations are those of docs/theory/robust.md.
"""

from collections.abc import Iterator
from typing import Final, NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ...linear.model import Model
from ...margins.graphs import StepModel, clock, knots_up_to
from ...margins.inequalities import Decrease, Uncertainty, Weights

_FLIGHT_KNOTS: Final = 2  # of the clock that runs while a sample is in flight


class Rates(NamedTuple):
    omega_1: float  # of a step with no loss
    omega_a: float  # of a step with a loss


class Loop(NamedTuple):
    """All of a design but its gains. A *gap* is the number of steps since the last delivery."""

    model: Model
    K: Matrix
    levels: int
    gaps: list[int]  # the gap from which each gain serves; the first is τ_max
    has_end: bool  # whether no gap is longer than the last of those
    rates: Rates
    deadline: int = 0  # in steps

    @property
    def knots(self) -> list[int]:
        """The gaps that have a P of their own."""
        return sorted({0, self.gaps[0] // 4, *self.gaps})

    @property
    def lost_steps(self) -> int | None:
        """The most steps in a row that may lose their sample; None for any number."""
        return self.gaps[-1] - self.gaps[0] if self.has_end else None

    @property
    def burst(self) -> int | None:
        """The same, in samples. Under a deadline, each loss lasts that many steps."""
        if self.lost_steps is None:
            return None
        return self.lost_steps // max(1, self.deadline)

    @property
    def delivery_rate(self) -> float:
        """(ω₁/ω_a)^τ_max, the factor by which √V must shrink at a delivery.

        The τ_max steps up to the next sample may each grow it by ω_a, and so average ω₁.
        """
        return (self.rates.omega_1 / self.rates.omega_a) ** self.gaps[0]

    @property
    def quantizer_share(self) -> float:
        """δ, the quantizer's relative error: its box is at most twice as wide as it need be."""
        return 2 / self.levels * (1 + 1e-9)

    @property
    def witness_shape(self) -> tuple[int, int, int]:
        """The shape of the witness's stack of P."""
        n = self.model.states
        if not self.deadline:
            return len(self.knots), 2 * n, 2 * n
        count = len(self._clocked_from_arrival().knots) + len(self._flight_knots())
        return count, 3 * n, 3 * n

    def claims(self, gains: Matrix) -> list[Decrease]:
        """Return every claim of the proof, in the order of the witness's multipliers."""
        if self.deadline:
            return self._claims_under_deadline(gains)
        return [*self.between_deliveries(), *self.at_deliveries(gains)]

    def step(self) -> StepModel:
        """Return one step with no delivery, for every plant in the box."""
        A, B, K = self.model.A, self.model.B, self.K
        identity = np.eye(len(A))
        zeros = np.zeros(A.shape)
        F = np.block([[A + B @ K, -B @ K], [zeros, A]])
        if self.model.uncertainty is None:
            return StepModel(F)
        G = np.vstack([identity, identity])  # the model's error moves x and e alike
        H = np.block([[identity, zeros], [K, -K]])  # it acts on (x, u)
        return StepModel(F, Uncertainty(G, H, self.model.uncertainty).normalised())

    def step_claim(self, knot: int) -> Decrease:
        """Return the claim that a step grows this knot's own √V by at most ω_a."""
        claim = self.step().claim({knot: 1}, {knot: 1}, self.rates.omega_a)
        return claim._replace(error=self._rounding_of_step())

    def between_deliveries(self) -> list[Decrease]:
        """Return the claims that each step grows √V by at most ω_a: equation 1."""
        along_clock = clock(self.step(), self.knots, 0, self.rates.omega_a)
        claims = [claim._replace(error=self._rounding_of_step()) for claim in along_clock]
        if not self.has_end:  # the last P serves for every longer gap
            claims.append(self.step_claim(len(self.knots) - 1))
        return claims

    def ends_of_classes(self) -> Iterator[tuple[int, Weights]]:
        """Yield each gain's number with the P at the first gap that it serves, and at the last.

        P is linear in the gap between two knots, so a claim holds if it does at those two ends.
        """
        for number, gap in enumerate(self.gaps):
            knot = self.knots.index(gap)
            yield number, {knot: 1}
            if number + 1 < len(self.gaps):
                length = self.gaps[number + 1] - gap
                if length > 1:
                    yield number, {knot: 1 / length, knot + 1: 1 - 1 / length}

    def at_deliveries(self, gains: Matrix) -> list[Decrease]:
        """Return the claims of equation 2, with the quantizer's error as one more uncertainty."""
        C = self.model.C
        p, n = C.shape
        claims = []
        for number, before in self.ends_of_classes():
            M = gains[number]
            F = np.eye(2 * n)
            F[n:, n:] -= M @ C
            G = np.vstack([np.zeros(M.shape), -M])
            H = np.hstack([np.zeros(C.shape), C])
            quantizer = Uncertainty(G, H, np.full((p, p), self.quantizer_share)).normalised()
            error = self._rounding(np.abs(M) @ np.abs(C))
            claims.append(Decrease(before, {0: 1}, F, self.delivery_rate, quantizer, error))
        return claims

    def _claims_under_deadline(self, gains: Matrix) -> list[Decrease]:
        """Return the claims for z = (x, e, c), where c is the correction that is in flight.

        A sample sets c. Each step of the flight moves c by A. On arrival, c is taken from e.
        """
        n = self.model.states
        from_arrival = self._clocked_from_arrival()
        flight_knots = self._flight_knots()
        first_in_flight = len(from_arrival.knots)  # the numbers of the flight's P start here
        last_in_flight = first_in_flight + len(flight_knots) - 1

        waiting = [_with_no_correction(claim) for claim in from_arrival.between_deliveries()]
        sampling = [
            _into_flight(claim, first_in_flight) for claim in from_arrival.at_deliveries(gains)
        ]

        step = _with_no_correction(self.step_claim(0))
        step.F[2 * n :, 2 * n :] = self.model.A
        along_flight = clock(
            StepModel(step.F, step.uncertainty), flight_knots, first_in_flight, self.rates.omega_a
        )
        flying = [claim._replace(error=step.error) for claim in along_flight]

        on_arrival = np.kron([[1, 0, 0], [0, 1, -1], [0, 0, 0]], np.eye(n)).astype(float)
        arriving = Decrease({last_in_flight: 1}, {0: 1}, on_arrival, self.delivery_rate)
        return [*waiting, *sampling, *flying, arriving]

    def _clocked_from_arrival(self) -> "Loop":
        """Return the loop with a clock that starts when a sample acts, not when it is taken."""
        return self._replace(gaps=[gap - self.deadline for gap in self.gaps])

    def _flight_knots(self) -> list[int]:
        return knots_up_to(self.deadline, _FLIGHT_KNOTS)

    def _rounding_of_step(self) -> float:
        return self._rounding(self.model.A, np.abs(self.model.B) @ np.abs(self.K))

    def _rounding(self, *terms: Matrix) -> float:
        """Return what the nodes' own arithmetic may add to z, as a share of ‖z‖₂."""
        return 8 * self.model.rounding * (1 + sum(float(np.linalg.norm(term)) for term in terms))


def _with_no_correction(claim: Decrease) -> Decrease:
    """Return the same claim for z = (x, e, c), in a step that leaves c at 0."""
    n = len(claim.F) // 2
    uncertainty = claim.uncertainty
    if uncertainty is not None:
        G = np.pad(uncertainty.G, ((0, n), (0, 0)))
        H = np.pad(uncertainty.H, ((0, 0), (0, n)))
        uncertainty = uncertainty._replace(G=G, H=H)
    return claim._replace(F=np.pad(claim.F, (0, n)), uncertainty=uncertainty)


def _into_flight(delivery: Decrease, first_in_flight: int) -> Decrease:
    """Return the claim for a sample that puts into c what a delivery would take from e at once."""
    n = len(delivery.F) // 2
    F = np.pad(np.eye(2 * n), (0, n))
    F[2 * n :, n : 2 * n] = np.eye(n) - delivery.F[n:, n:]  # M C
    quantizer = _with_no_correction(delivery).uncertainty
    assert quantizer is not None
    # Its error, too, moves from the rows of e to those of c, with the opposite sign.
    quantizer = quantizer._replace(G=-np.roll(quantizer.G, n, axis=0))
    return Decrease(delivery.before, {first_in_flight: 1}, F, 1.0, quantizer, delivery.error)
