"""Chooses the predictor that lets the user's controller bear the longest bursts.

How it works. Spectral radii give each candidate a burst beyond which it must fail. That is cheap,
and ranks them. The best few then go to the prover, and the longest proof wins. Work is counted and
not timed, so a busy machine chooses as an idle one does.

A long burst always favours a predictor that learns a load slowly. But one that has not yet learnt
it disturbs a loop at rest. So each must settle at some share of the rate of the user's own loop.
"""

import math
from typing import Final, NamedTuple

import numpy as np
from msgspec import structs

from ....base.arrays import Matrix
from ....base.errors import InputError
from ....base.remedies import Remedy
from ...linear.decay import spectral_radius
from ...linear.model import Model
from ...linear.realisation import StateSpace
from ...margins import gap_proofs
from ...margins.switched import Channel, SwitchedLoop
from ...work import WorkLimit
from .candidates import Candidate, Candidates
from .closed_loop import closed_loop
from .predictor import Predictor

_WORK: Final = 4.0
_BURSTS: Final = sorted({0, *np.geomspace(1, 10_000, 50).round().astype(int).tolist()})
_LONGEST_TO_PROVE: Final = 500
_FINALISTS: Final = 4
_MOST_STATES_TO_PROVE: Final = 24  # in z
_MOST_STATES_TO_RANK: Final = 60  # in z; a larger loop is ranked on its exact model

# The rates at which a load is learnt, as multiples of the rate of the user's loop.
_WANTED_RATE: Final = 2.0
_LEAST_RATE_IF_STABLE: Final = 0.5
_LEAST_RATE_IF_NOT: Final = 0.125
_FAST_ENOUGH: Final = 0.02  # in a step: no loop, however fast, demands more
# An unstable plant goes without a load if it then bears bursts of this many times the length.
_WORTH_THE_LOAD: Final = 2


class _Ranked(NamedTuple):
    burst: int
    candidate: Candidate


class GainSearch:
    def __init__(self, model: Model, controller: StateSpace, period: int, deadline: int) -> None:
        self._model = model
        self._controller = controller
        self._period = max(period, deadline)
        self._channel = Channel(deadline)
        self._size = 2 * model.states + len(controller.A) + model.inputs * deadline
        self._candidates = Candidates(model, self._period)

    def best(self, with_load: bool | None) -> Predictor:
        """Return the predictor to use. If ``with_load`` is None, that is chosen too."""
        limit = WorkLimit(_WORK)
        if with_load is None and spectral_radius(self._model.A) <= 1 + 1e-6:
            with_load = True
        loaded: list[_Ranked] = []
        plain: list[_Ranked] = []
        if with_load is not False:
            loaded = self._ranked_with_load(limit.part(0.5))
        if not with_load:
            plain = self._ranked(self._candidates.without_load(limit.part(0.1)), 0, limit.part(0.2))
        ranked = loaded
        if plain and (not loaded or plain[0].burst > _WORTH_THE_LOAD * max(loaded[0].burst, 1)):
            ranked = plain
        if not ranked:
            raise self._no_predictor(with_load)
        return self._longest_proved(ranked[:_FINALISTS], limit)

    def _no_predictor(self, with_load: bool | None) -> InputError:
        cause = "no gain was found with which the prediction's error dies out"
        if self._period > 1:
            cause += f", with a sample every {self._period} steps"
        if with_load:
            return InputError(cause, Remedy("try it without a load, with", {"control.load": False}))
        return InputError(cause, Remedy("give control.M, or use", {"control.on_loss": "hold"}))

    def _ranked_with_load(self, limit: WorkLimit) -> list[_Ranked]:
        loop_rate = self._rate_of_loop()
        is_stable = spectral_radius(self._model.A) < 1 - 1e-6
        share = _LEAST_RATE_IF_STABLE if is_stable else _LEAST_RATE_IF_NOT
        least = min(share * loop_rate, _FAST_ENOUGH)
        wanted = _WANTED_RATE * loop_rate
        found = self._candidates.with_load([least, loop_rate, wanted], limit.part(0.5))
        if not found:
            return []
        nearly_fastest = 0.9 * max(each.rate for each in found)
        fast_enough = [each for each in found if each.rate >= min(least, nearly_fastest)]
        return self._ranked(fast_enough, min(wanted, nearly_fastest), limit)

    def _rate_of_loop(self) -> float:
        """Return the rate at which the user's loop settles with no loss, in a step."""
        if self._size > 5 * _MOST_STATES_TO_RANK:
            return _FAST_ENOUGH / self._period
        loop = closed_loop(self._model, self._controller, "hold", self._period, self._channel)
        radius = spectral_radius(loop.gap(0))
        if not radius < 1 - 1e-9:
            return _FAST_ENOUGH / self._period
        return -math.log(max(radius, 0.1)) / self._period

    def _ranked(self, found: list[Candidate], wanted: float, limit: WorkLimit) -> list[_Ranked]:
        """Sort by the burst, then by the rate up to the ``wanted`` one, then by the noise."""
        ranked = []
        for each in sorted(found, key=lambda each: (-min(each.rate, wanted), each.noise_gain)):
            ranked.append(_Ranked(self._longest_unbroken(each.predictor, limit), each))
            unbroken = sum(1 for burst, _ in ranked if burst == _BURSTS[-1])
            if unbroken == _FINALISTS or limit.is_reached():
                break
        return sorted(ranked, key=lambda each: -each.burst)

    def _longest_unbroken(self, predictor: Predictor, limit: WorkLimit) -> int:
        """Return the longest of ``_BURSTS`` that a few simple patterns do not break; or −1."""
        steps_per_loss = max(1, self._channel.deadline)
        if self._model.uncertainty is None or self._size > _MOST_STATES_TO_RANK:
            # On the exact model, the predictor's error goes its own way and only drives the rest.
            one_loss = np.linalg.matrix_power(predictor.A, steps_per_loss)
            return _longest_unbroken(predictor.error_map(self._period), one_loss, _BURSTS, limit)
        longest = _BURSTS[-1]
        for plant in _corners(self._model, self._model.uncertainty):
            loop = self._loop(plant, predictor)
            one_loss = np.linalg.matrix_power(loop.lost.F, steps_per_loss)
            bursts = [burst for burst in _BURSTS if burst <= longest]
            longest = _longest_unbroken(loop.gap(0), one_loss, bursts, limit)
        return longest

    def _longest_proved(self, finalists: list[_Ranked], limit: WorkLimit) -> Predictor:
        """Return the first of those with the longest proof that the limit allows."""
        best = finalists[0].candidate.predictor
        if self._size > _MOST_STATES_TO_PROVE:
            return best
        proved = 0
        for burst, candidate in finalists:
            highest = min(burst, _LONGEST_TO_PROVE)
            if highest <= proved or limit.is_reached():
                break
            loop = self._loop(self._model, candidate.predictor).balanced()
            found = gap_proofs.proved_burst(loop, highest, limit.part(0.5), known=proved)
            if found is not None and found > proved:
                best = candidate.predictor
                proved = found
        return best

    def _loop(self, plant: Model, predictor: Predictor) -> SwitchedLoop:
        return closed_loop(
            plant, self._controller, "predict", self._period, self._channel, predictor
        )


def _corners(model: Model, uncertainty: Matrix) -> list[Model]:
    """Return the four plants whose A and B are each as high, or as low, as they may be."""
    off_A, off_B = np.hsplit(uncertainty, [model.states])
    larger_B = off_B * np.where(model.B < 0, -1, 1)
    return [
        structs.replace(model, A=model.A + A_sign * off_A, B=model.B + B_sign * larger_B)
        for A_sign in (1, -1)
        for B_sign in (1, -1)
    ]


def _longest_unbroken(
    no_loss: Matrix, one_loss: Matrix, bursts: list[int], limit: WorkLimit
) -> int:
    """Return the last of the rising ``bursts`` before one that diverges; −1 if the first does.

    Each is tried again and again: by itself, in turn with no loss, and in turn with a shorter one.
    """
    longest = -1
    gaps: list[Matrix] = []
    for burst in bursts:
        limit.spend(1e-4 + 1.5e-6 * len(no_loss) ** 2)
        with np.errstate(all="ignore"):
            if gaps:
                gaps.append(np.linalg.matrix_power(one_loss, burst - longest) @ gaps[-1])
            else:
                gaps.append(no_loss)
            gap = gaps[-1]
            shorter = gaps[max(0, len(gaps) - 5)]
            rounds = np.array([gap, gap @ no_loss, gap @ shorter])
        if not np.abs(rounds).max() < 1e16 or spectral_radius(rounds) >= 1:
            break
        longest = burst
    return longest
