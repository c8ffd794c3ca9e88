"""The robust scheme's claims, and the certificate that follows once the checker has passed them.

How it works. The loop's state is z = (x, e), where e = x − x̂. A clock counts the steps since the
last delivery, with a P for each of its knots. Equations are those of docs/robust.md.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....base.arrays import Matrix
from ...certificate import ANY_BURST, ROOM_FOR_ROUNDING, Certificate, max_duty
from ...linear.model import Model, disturbance_of, noise_of
from ...linear.targets import Target
from ...margins.graphs import Step, clock, knots_up_to
from ...margins.inequalities import Decrease, Uncertainty, Weights, Witness, is_proof

_FLIGHT_KNOTS = 2


class Rates(NamedTuple):
    omega_1: float  # of a step with no loss
    omega_a: float  # and of one with a loss


class Loop(NamedTuple):
    """All of a design but its gains."""

    model: Model
    K: Matrix
    levels: int
    gaps: list[int]  # the knots from the first sample that is due on
    has_end: bool  # whether no gap is longer than the last knot
    rates: Rates
    deadline: int = 0

    @property
    def knots(self) -> list[int]:
        return sorted({0, self.gaps[0] // 4, *self.gaps})

    @property
    def burst(self) -> int | None:
        """In samples. Under a deadline, each loss lasts that many steps."""
        return (self.gaps[-1] - self.gaps[0]) // (self.deadline or 1) if self.has_end else None

    @property
    def delivery_rate(self) -> float:
        """With the steps up to the next sample, each at ω_a, it makes up ω₁ for each of those."""
        return (self.rates.omega_1 / self.rates.omega_a) ** self.gaps[0]

    @property
    def quantizer_share(self) -> float:
        """δ: the box is at most twice as wide as it need be."""
        return 2 / self.levels * (1 + 1e-9)

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of the witness's P."""
        if not self.deadline:
            return len(self.knots), 2 * self.model.states, 2 * self.model.states
        count = len(self._from_effect().knots) + len(knots_up_to(self.deadline, _FLIGHT_KNOTS))
        return count, 3 * self.model.states, 3 * self.model.states

    def claims(self, gains: Matrix) -> list[Decrease]:
        return self._delayed(gains) if self.deadline else [*self.steps(), *self.deliveries(gains)]

    def _from_effect(self) -> "Loop":
        """With a clock that starts when a sample acts, and not when it is taken."""
        return self._replace(gaps=[gap - self.deadline for gap in self.gaps])

    def _delayed(self, gains: Matrix) -> list[Decrease]:
        """z also has the correction c that is in flight. It moves by A, and then leaves e."""
        (A, n), shifted = (self.model.A, self.model.states), self._from_effect()
        first, flight = len(shifted.knots), knots_up_to(self.deadline, _FLIGHT_KNOTS)
        claims = [_with_correction(claim) for claim in shifted.steps()]
        for claim in shifted.deliveries(gains):
            # What a delivery would take from e at once is put into c instead.
            F, box = np.pad(np.eye(2 * n), (0, n)), _with_correction(claim).uncertainty
            F[2 * n :, n : 2 * n] = np.eye(n) - claim.F[n:, n:]
            box = box and box._replace(G=-np.roll(box.G, n, axis=0))
            claims.append(Decrease(claim.before, {first: 1}, F, 1.0, box, claim.error))
        step = _with_correction(self._replace(has_end=False).steps()[-1])
        step.F[2 * n :, 2 * n :] = A
        in_flight = clock(Step(step.F, step.uncertainty), flight, first, self.rates.omega_a)
        claims += [claim._replace(error=step.error) for claim in in_flight]
        acts = np.kron([[1, 0, 0], [0, 1, -1], [0, 0, 0]], np.eye(n)).astype(float)
        return [*claims, Decrease({first + len(flight) - 1: 1}, {0: 1}, acts, self.delivery_rate)]

    def steps(self) -> list[Decrease]:
        """Between deliveries: equation 1."""
        (A, B), K, n = (self.model.A, self.model.B), self.K, self.model.states
        identity, zeros, box = np.eye(n), np.zeros((n, n)), None
        if (Gamma := self.model.uncertainty) is not None:
            H = np.block([[identity, zeros], [K, -K]])
            box = Uncertainty(np.vstack([identity, identity]), H, Gamma).normalised()
        step = Step(np.block([[A + B @ K, -B @ K], [zeros, A]]), box)
        claims, last = clock(step, self.knots, 0, self.rates.omega_a), {len(self.knots) - 1: 1}
        claims += [] if self.has_end else [step.claim(last, last, self.rates.omega_a)]
        return [claim._replace(error=self._rounding(A, np.abs(B) @ np.abs(K))) for claim in claims]

    def ends_of_classes(self) -> Iterator[tuple[int, Weights]]:
        """Each gain's number, with the P at the first and at the last gap that it serves."""
        first = self.knots.index(self.gaps[0])
        for number, (start, end) in enumerate(zip(self.gaps, [*self.gaps[1:], 0], strict=True)):
            yield number, {first + number: 1}
            if (length := end - start) > 1:
                yield number, {first + number: 1 / length, first + number + 1: 1 - 1 / length}

    def deliveries(self, gains: Matrix) -> list[Decrease]:
        """Equation 2, with the quantizer's error as one more uncertainty."""
        C, (p, n), claims = self.model.C, self.model.C.shape, []
        for number, before in self.ends_of_classes():
            M, F = gains[number], np.eye(2 * n)
            F[n:, n:] -= M @ C
            G, H = np.vstack([0 * M, -M]), np.hstack([0 * C, C])
            quantizer = Uncertainty(G, H, np.full((p, p), self.quantizer_share)).normalised()
            error = self._rounding(np.abs(M) @ np.abs(C))
            claims.append(Decrease(before, {0: 1}, F, self.delivery_rate, quantizer, error))
        return claims

    def _rounding(self, *terms: Matrix) -> float:
        """What the nodes' own arithmetic may add to z in a step, as a share of ‖z‖₂."""
        return 8 * self.model.rounding * (1 + sum(float(np.linalg.norm(term)) for term in terms))


def _with_correction(claim: Decrease) -> Decrease:
    """The same claim, for a z with a third part that it sets to 0."""
    n, box = len(claim.F) // 2, claim.uncertainty
    if box:
        box = box._replace(G=np.pad(box.G, ((0, n), (0, 0))), H=np.pad(box.H, ((0, 0), (0, n))))
    return claim._replace(F=np.pad(claim.F, (0, n)), uncertainty=box)


def certify(
    loop: Loop, gains: Matrix, witness: Witness, targets: Sequence[Target]
) -> Certificate | None:
    """Equation 3; None unless the checker accepts the witness."""
    omega_1, omega_a = loop.rates
    if not (0 < omega_1 < 1 and omega_1 <= omega_a):
        return None
    if not is_proof(loop.claims(gains), witness):
        return None
    model, P = loop.model, witness.P
    # Each entry of z is at most this many times √V, for any mean of the P.
    reach = ROOM_FOR_ROUNDING * np.sqrt(np.linalg.inv(P).diagonal(axis1=1, axis2=2).max())
    # The same for u = K(x − e), as a multiple of that.
    to_inputs = np.zeros((model.inputs, P.shape[1]))
    to_inputs[:, : 2 * model.states] = np.hstack([loop.K, -loop.K])
    squares = (to_inputs @ np.linalg.inv(P) @ to_inputs.T).diagonal(axis1=1, axis2=2)
    input_gains = ROOM_FOR_ROUNDING**2 * np.sqrt(squares.max(axis=0)) / reach

    if loop.deadline:  # the estimate's error is then e − c, and V falls only once a sample acts
        reach *= 2 / loop.delivery_rate

    def largest_effect(*parts: Matrix) -> float:
        """Of a change of z within these bounds, for its first parts."""
        bounds = np.concatenate(parts)
        bounds = np.pad(bounds, (0, P.shape[1] - len(bounds)))
        return float(reach * np.sqrt((bounds @ np.abs(P) @ bounds).max()))

    # A setpoint adds a constant to u, which counts as one more disturbance.
    offsets = [np.abs(np.array(each.u) - loop.K @ each.x) for each in targets]
    offset = np.max([np.zeros(model.inputs), *offsets], axis=0)
    wrong_B = 0 * model.B if model.uncertainty is None else model.uncertainty[:, model.states :]
    w = model.padded(
        disturbance_of(model).bounds + (wrong_B + model.rounding * np.abs(model.B)) @ offset
    )
    v = model.padded(noise_of(model).bounds)
    jump = np.abs(gains).max(axis=0) @ (v + loop.quantizer_share * v.max())
    before_jump = [0 * w] * (2 if loop.deadline else 1)
    by_noise = largest_effect(*before_jump, jump)
    added = largest_effect(w + np.abs(model.B) @ offset, w) + omega_a * by_noise
    # That covers z before each sample. The trace has the corrected estimate, with the whole of the
    # noise's jump in it, so the bound starts higher by that much and is kept so.
    inflow = added / loop.delivery_rate + (1 - omega_1) * by_noise
    start = np.full(model.states, model.x0_bound)
    ultimate = inflow / (1 - omega_1) if model.noisy or targets else 0.0
    longest = loop.gaps[-1] - loop.gaps[0] if loop.has_end else ANY_BURST
    return Certificate(
        omega_1=omega_1,
        omega_a=omega_a,
        max_duty=max_duty(omega_1, omega_a) if omega_a > 1 else 1.0,
        gain=(largest_effect(start, start) + by_noise) / model.x0_bound,
        ultimate_bound=ultimate,
        ultimate_state_bound=ultimate
        + max((max(map(abs, each.x)) for each in targets), default=0.0),
        inflow=[(longest, inflow)],
        covers_uncertainty=True,
        input_gains=input_gains.tolist(),
        input_offsets=(ROOM_FOR_ROUNDING * offset).tolist(),
    )
