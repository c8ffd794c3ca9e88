"""The form of every certificate, whichever scheme earned it, and the losses that it proves."""

import math
import sys
from bisect import bisect_left
from collections.abc import Callable
from typing import Final, NamedTuple

from msgspec import Struct

from ..base.rounding import percent_down
from ..protocol.messages import MAX_STEPS
from .contraction import Contraction

ANY_BURST: Final = sys.maxsize
"""Stands for a burst of any length that a run can hold."""

# A run has diverged when ‖x‖ passes this multiple of its own scale, or the bound nears overflow.
STATE_LIMIT: Final = 1e15
BOUND_LIMIT: Final = 1e120

# The rounding allowance grows with the estimate, and the estimate with the error bound. By the
# small-gain theorem that loop is harmless below a gain of 1; a certificate asks for this.
MOST_ROUNDING_GAIN: Final = 0.1

# A bound is raised by this factor for the rounding of the few operations that work it out.
ROOM_FOR_ROUNDING: Final = 1 + 1e-6

# A share that holds in every covered burst is stated alone, if it is this near to max_duty.
_ROOM_FOR_INFLOW: Final = 10.0  # disturbance and noise raise the bound with which a burst begins


class Floor(Struct, frozen=True):
    """What rounding adds to the error bound at each step, under bursts up to ``longest_burst``.

    It is ``level`` + ``feedback``·X. The second part stands for the rounding of x̂, which is moved
    only by delivered samples: X⁺ = ``memory``·X, plus the error bound at each step with no loss.
    """

    longest_burst: int
    level: float
    feedback: float
    memory: float


_NO_FLOOR: Final = Floor(ANY_BURST, level=0.0, feedback=0.0, memory=0.0)


class Certificate(Struct, frozen=True, omit_defaults=True):
    """A proved bound on the estimation error under losses.

    With Φ samples lost in steps [t, s), let G(t, s) = ω₁^(s − t − Φ) ω_a^Φ. Then, at step s,

        error_bound ≤ gain · x0_bound · G(0, s) + Σ_{0<t≤s} (b + r_t) G(t, s).

    Disturbance and noise add b at each step, and rounding adds r_t.

    Parameters
    ----------
    omega_1, omega_a
        ω₁ < 1, the decay of a step with no loss, and ω_a, the growth of a step with one.
    max_duty
        The share of lost steps at which the two cancel. With rounding counted it may hold only in
        short bursts: ``claim()`` says what is proved.
    gain
        The factor by which the bound may start above ``x0_bound``.
    ultimate_bound, ultimate_state_bound
        Where ‖x − x̂‖, and the distance of x from its steady state, end up under disturbance and
        noise, in a run with no loss.
    inflow
        Pairs (longest burst of losses, b). It is empty, and b is 0, with no disturbance or noise.
    Gamma, alpha
        The paper's Γ and α, for its own schemes.
    floors
        What bounds r_t, for each longest burst.
    state_gain
        ‖x‖ never exceeds this multiple of the peak of ``error_bound``, plus ``state_offset``.
    covers_uncertainty
        Whether it holds for every plant within ``plant.uncertainty``. The formula then bounds
        ‖x‖ and ‖x − x̂‖ themselves.
    state_offset
        What setpoints add to the bound on ‖x‖; for the deadbeat scheme, what noise adds.
    input_gains, input_offsets
        Input i never exceeds ``input_gains[i]`` times that peak, plus ``input_offsets[i]``, in
        size. They are empty in a record from before they were proved.

    Examples
    --------
    >>> certificate = jamloop.design("reactor").certificate
    >>> round(certificate.max_duty, 4)
    0.0078
    >>> certificate.rate(duty=0.005) < 1 < certificate.rate(duty=0.01)
    True
    """

    omega_1: float
    omega_a: float
    max_duty: float
    gain: float
    ultimate_bound: float
    ultimate_state_bound: float
    inflow: list[tuple[int, float]] = []
    Gamma: float | None = None
    alpha: float | None = None
    floors: list[Floor] = []
    state_gain: float = 1.0
    covers_uncertainty: bool = False
    state_offset: float = 0.0
    input_gains: list[float] = []
    input_offsets: list[float] = []

    @property
    def longest_burst(self) -> int | None:
        """The most lost steps in a row that its formula covers; None for any number."""
        for_inflow = max((burst for burst, _ in self.inflow), default=ANY_BURST)
        for_floors = max((floor.longest_burst for floor in self.floors), default=ANY_BURST)
        longest = min(for_inflow, for_floors)
        return None if longest >= MAX_STEPS else longest

    def claim(self) -> str:
        """Return what it proves, in words."""
        share = proved_share(self)
        if share is None:
            return (
                f"stable in exact arithmetic while under {percent_down(self.max_duty)} of the "
                "steps lose a sample; with rounding counted, no share is proved"
            )
        if bears_everything(self):
            return "stable under any losses"
        if share.duty == 1 and share.longest_burst is not None:
            return f"stable while at most {share.longest_burst} steps in a row lose a sample"
        text = f"stable while under {percent_down(share.duty)} of the steps lose a sample"
        if share.longest_burst is None:
            return text
        return f"{text}, in bursts of up to {share.longest_burst} steps"

    @property
    def loss_cost(self) -> float:
        """log(ω_a/ω₁): what one lost sample adds to the logarithm of the bound."""
        return math.log(self.omega_a / self.omega_1)

    def inflow_for(self, longest_burst: int) -> float | None:
        """Return b for losses in bursts up to ``longest_burst``; None if it is not known."""
        if not self.inflow:
            return 0.0
        return next((b for longest, b in self.inflow if longest_burst <= longest), None)

    def floor_for(self, longest_burst: int) -> Floor | None:
        """Return what bounds r_t in bursts up to ``longest_burst``; None if it is not known."""
        if not self.floors:
            return _NO_FLOOR
        return next((floor for floor in self.floors if longest_burst <= floor.longest_burst), None)

    def rate(self, duty: float) -> float:
        """Return the certified decay of a step, when the share ``duty`` of them loses a sample."""
        return self.omega_1 * math.exp(duty * self.loss_cost)


def max_duty(omega_1: float, omega_a: float) -> float:
    """Return the share of lost steps at which growth and decay cancel."""
    return math.log(1 / omega_1) / math.log(omega_a / omega_1)


class ProvedShare(NamedTuple):
    """Every attack with a lower long-run share of lost steps, in such bursts, is borne."""

    duty: float
    longest_burst: int | None  # in steps; None for any length


class ProvedProbability(NamedTuple):
    """The mean square is bounded if each sample is lost by itself, with this probability."""

    probability: float
    longest_burst: int | None  # the steps after which a burst must be cut; None for no cut


def proved_share(certificate: Certificate) -> ProvedShare | None:
    """Return the share that is proved with rounding counted, and the bursts for which it holds.

    In shorter bursts a higher share may hold, up to ``max_duty``. None if no share is proved.
    """
    longest = _longest_stated_burst(certificate)
    duty = proved_share_in_bursts(certificate, longest)
    return None if duty is None else ProvedShare(duty, longest)


def _longest_stated_burst(certificate: Certificate) -> int | None:
    """Where rounding limits the burst, a claim also ends before a run is stopped for one burst."""
    longest = certificate.longest_burst
    if longest is None or certificate.omega_a <= 1:
        return longest
    if proved_share_in_bursts(certificate, longest) == 1:  # such bursts do not make it grow
        return longest
    room = STATE_LIMIT / (_ROOM_FOR_INFLOW * certificate.state_gain * certificate.gain)
    return min(longest, max(1, int(math.log(room) / math.log(certificate.omega_a))))


def proved_share_in_bursts(certificate: Certificate, longest_burst: int | None) -> float | None:
    """Return the share that is proved in bursts up to this many steps, or of any length for None.

    It is 1 if such bursts may come without end, and None if nothing is proved for them.
    """
    contraction = contraction_of(certificate, longest_burst)
    return None if contraction is None else contraction.share(longest_burst)


def proved_burst(certificate: Certificate, steps_per_loss: int, deliveries: int = 1) -> int | None:
    """Return the most lost samples in a row that may come again and again, ``deliveries`` apart.

    A loss lasts ``steps_per_loss`` steps, and a delivery is in force for at least as many.
    The result is ``ANY_BURST`` if no run is long enough for a longer burst, and None if even
    0 is not proved.
    """

    def is_borne(samples: int) -> bool:
        contraction = contraction_of(certificate, samples * steps_per_loss)
        if contraction is None:
            return False
        return contraction.bears(samples * steps_per_loss, deliveries * steps_per_loss)

    if not is_borne(0):
        return None
    most = MAX_STEPS // steps_per_loss
    longest = _largest(is_borne, most)
    return ANY_BURST if longest == most else longest


def proved_probability(certificate: Certificate, steps_per_loss: int) -> ProvedProbability | None:
    """Return the probability of independent losses that is proved; None if there is none.

    A loss lasts ``steps_per_loss`` steps, and a delivery is in force for at least as many.
    """
    longest = _longest_stated_burst(certificate)
    if bears_everything(certificate):
        return ProvedProbability(1.0, None)
    if (
        longest is not None
        and (proved_burst(certificate, steps_per_loss) or 0) >= longest // steps_per_loss
    ):
        return ProvedProbability(1.0, longest)  # the cut alone keeps the loop stable
    contraction = contraction_of(certificate, longest)
    probability = None if contraction is None else contraction.probability(steps_per_loss)
    return None if probability is None else ProvedProbability(probability, longest)


def bears_everything(certificate: Certificate) -> bool:
    """Return whether the loop is stable even if no sample is ever delivered.

    A witness's inequalities are strict, so ω_a = 1 is enough. The paper's ω_a is always above 1.
    """
    return certificate.omega_a <= 1 and proved_share_in_bursts(certificate, None) == 1


def contraction_of(certificate: Certificate, longest_burst: int | None) -> Contraction | None:
    """Return the rates of its envelope in bursts up to this length; None if it has none."""
    steps = MAX_STEPS if longest_burst is None else longest_burst
    floor = certificate.floor_for(steps)
    if floor is None or certificate.inflow_for(steps) is None:
        return None
    memory = floor.memory if floor.feedback else 0.0  # with no feedback, X has no effect
    return Contraction(certificate.omega_1, certificate.omega_a, floor.feedback, memory)


def _largest(holds: Callable[[int], bool], highest: int) -> int:
    """Bisect for the largest number from 1 to ``highest`` that holds. Return 0 if none does."""
    return bisect_left(range(1, highest + 1), True, key=lambda number: not holds(number))
