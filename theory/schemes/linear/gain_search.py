"""Chooses the predictor that lets the user's controller bear the longest bursts.

How it works. Spectral radii give each candidate a burst beyond which it must fail. That is cheap,
and ranks them. The prover then takes the predictor's error by itself, which is a small system, for
the best dozen. It takes the whole loop for the best few of those, and the longest proof wins. Work
is counted and not timed, so a busy machine chooses as an idle one does.

Under an uncertainty the spectral radii are those of four extreme plants. A proof for all the plants
would take many seconds for each candidate, so the last stage is left out.

A long burst always favours a predictor that learns a load slowly. But one that has not yet learnt
it disturbs a loop at rest. So each must settle at some share of the rate of the user's own loop.
"""

import math
from bisect import bisect_right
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
from ...margins.switched import Channel, Mode, SwitchedLoop
from ...work import WorkLimit
from .candidates import Candidate, Candidates, without_near_repeats
from .closed_loop import closed_loop
from .predictor import Predictor
from .stability import quiet_map

_WORK: Final = 3.5
_BURSTS: Final = sorted({0, *np.geomspace(1, 10_000, 50).round().astype(int).tolist()})
_QUIET: Final = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256)
_LONGEST_TO_PROVE: Final = 500
_SEMIFINALISTS: Final = 12
_FINALISTS: Final = 3
_WORK_FOR_A_SEMIFINALIST: Final = 0.12
_MOST_STATES_TO_PROVE: Final = 24  # in z
_MOST_STATES_TO_RANK: Final = 60  # in z; a larger loop is ranked on its exact model

# The rates at which a load is learnt, as multiples of the rate of the user's loop.
_WANTED_RATE: Final = 2.0
_LEAST_RATE: Final = 0.5
_LEAST_RATE_IF_UNSTABLE: Final = 0.125  # such a plant cannot stay at rest through an outage anyway
# In a step. A faster loop counts as this fast, or it would be left with hardly any burst.
_FASTEST_LOOP: Final = 0.2
_USUAL_RATE: Final = 0.02  # in a sample, for a loop that does not settle


def is_unstable(model: Model) -> bool:
    """Return whether the plant grows by itself. An integrator does not count."""
    # Rounding moves a repeated pole at 1 by about this much.
    return spectral_radius(model.A) > 1 + 1e-5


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

    def best(self, with_load: bool) -> Predictor:
        """Return the predictor to use, with or without an estimate of a constant load."""
        limit = WorkLimit(_WORK)
        if with_load:
            finalists = self._ranked_with_load(limit.part(0.5))
        else:
            found = self._candidates.without_load(limit.part(0.25))
            finalists = self._ranked(found, 0.0, limit.part(0.35))
        if not finalists:
            raise self._no_predictor(with_load)
        return self._longest_proved(finalists, limit)

    def _no_predictor(self, with_load: bool) -> InputError:
        cause = "no gain was found with which the prediction's error dies out"
        if self._period > 1:
            cause += f", with a sample every {self._period} steps"
        if with_load:
            return InputError(cause, Remedy("try it without a load, with", {"control.load": False}))
        return InputError(cause, Remedy("give control.M, or use", {"control.on_loss": "hold"}))

    def _ranked_with_load(self, limit: WorkLimit) -> list[_Ranked]:
        loop_rate = self._rate_of_loop()
        least = loop_rate * (_LEAST_RATE_IF_UNSTABLE if is_unstable(self._model) else _LEAST_RATE)
        wanted = _WANTED_RATE * loop_rate
        found = self._candidates.with_load([least, loop_rate, wanted], limit.part(0.5))
        if not found:
            return []
        nearly_fastest = 0.9 * max(each.rate for each in found)
        fast_enough = [each for each in found if each.rate >= min(least, nearly_fastest)]
        return self._ranked(fast_enough, min(wanted, nearly_fastest), limit)

    def _rate_of_loop(self) -> float:
        """Return the rate at which the user's loop settles with no loss, in a step."""
        quiet = quiet_map(self._model, self._controller, self._period, self._channel.deadline)
        radius = spectral_radius(quiet)
        if not radius < 1 - 1e-9:
            return _USUAL_RATE / self._period
        return min(-math.log(max(radius, 0.1)) / self._period, _FASTEST_LOOP)

    def _ranked(self, found: list[Candidate], wanted: float, limit: WorkLimit) -> list[_Ranked]:
        """Return the finalists. Of equal bursts the faster wins, up to the ``wanted`` rate."""
        ranked = []
        in_order = sorted(found, key=lambda each: (-min(each.rate, wanted), each.noise_gain))
        for each in without_near_repeats(in_order):
            ranked.append(_Ranked(self._unbroken_burst_of(each.predictor, limit), each))
            unbroken = sum(1 for burst, _ in ranked if burst == _BURSTS[-1])
            if unbroken == _SEMIFINALISTS or limit.is_reached():
                break
        return self._finalists(_longest_first(ranked))

    def _finalists(self, ranked: list[_Ranked]) -> list[_Ranked]:
        """Return the best few, each with the burst that is proved for its own error."""
        if self._size > _MOST_STATES_TO_PROVE:
            return ranked[:_FINALISTS]
        finalists: list[_Ranked] = []
        for burst, candidate in ranked[:_SEMIFINALISTS]:  # the longest unbroken burst first
            highest = min(burst, _LONGEST_TO_PROVE)
            if len(finalists) == _FINALISTS and highest <= finalists[-1].burst:
                break
            error_loop = self._error_loop(candidate.predictor).balanced()
            limit = WorkLimit(_WORK_FOR_A_SEMIFINALIST)
            proved = gap_proofs.proved_burst(error_loop, max(highest, 0), limit)
            finalists = _longest_first([*finalists, _Ranked(proved or 0, candidate)])[:_FINALISTS]
        return finalists

    def _unbroken_burst_of(self, predictor: Predictor, limit: WorkLimit) -> int:
        """Return the longest of ``_BURSTS`` that a few simple patterns do not break; or −1."""
        uncertainty = self._model.uncertainty
        if uncertainty is None or self._size > _MOST_STATES_TO_RANK:
            return _longest_unbroken(self._error_loop(predictor), _BURSTS[-1], limit)
        longest = _BURSTS[-1]
        for plant in _corners(self._model, uncertainty):
            longest = _longest_unbroken(self._loop(plant, predictor), longest, limit)
        return longest

    def _longest_proved(self, finalists: list[_Ranked], limit: WorkLimit) -> Predictor:
        """Return the first of those with the longest proof that the limit allows."""
        best = finalists[0].candidate.predictor
        if self._size > _MOST_STATES_TO_PROVE or self._model.uncertainty is not None:
            return best
        longest = 0
        for number, (highest, candidate) in enumerate(finalists):
            if highest <= longest:
                break
            loop = self._loop(self._model, candidate.predictor).balanced()
            part = limit.part(1 / (len(finalists) - number))
            proved = gap_proofs.proved_burst(loop, highest, part, known=longest)
            if proved is not None and proved > longest:
                best = candidate.predictor
                longest = proved
        return best

    def _error_loop(self, predictor: Predictor) -> SwitchedLoop:
        """Return the loop of the predictor's error, which on the exact model runs by itself."""
        nothing = np.zeros((predictor.size, 0))
        identity = np.eye(predictor.size)
        lost = Mode(predictor.A, nothing, nothing, identity, nothing, nothing)
        delivered = lost._replace(F=predictor.error_map(1))
        steps_per_loss = max(1, self._channel.deadline)
        return SwitchedLoop(
            delivered=delivered,
            held=lost,
            lost=lost,
            fallback=lost,
            G=identity,
            C=predictor.C,
            period=self._period,
            steps_per_loss=steps_per_loss,
        )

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


def _longest_first(ranked: list[_Ranked]) -> list[_Ranked]:
    """Return them with the longest burst first. Equal bursts keep their order."""
    return sorted(ranked, key=lambda each: -each.burst)


def _longest_unbroken(loop: SwitchedLoop, highest: int, limit: WorkLimit) -> int:
    """Return the last of ``_BURSTS``, up to ``highest``, before one that diverges; or −1.

    Each comes again and again, with each of ``_QUIET`` further deliveries between.
    """
    longest = -1
    with np.errstate(all="ignore"):
        no_loss = loop.gap(0)
        quiet = np.array([np.linalg.matrix_power(no_loss, count) for count in _QUIET])
        for burst in _BURSTS[: bisect_right(_BURSTS, highest)]:
            limit.spend(_work_of_a_burst(loop.size))
            rounds = loop.gap(burst) @ quiet
            if not np.abs(rounds).max() < 1e16 or spectral_radius(rounds) >= 1:
                break
            longest = burst
            if limit.is_reached():
                break
    return longest


def _work_of_a_burst(size: int) -> float:
    return 1e-4 + 3e-7 * len(_QUIET) * size**2
