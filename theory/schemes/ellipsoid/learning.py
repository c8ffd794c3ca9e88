"""Learns from overflows how far the plant is from what the scheme was told.

An overflow says only that something is wrong, so it raises the doubt in every cause: the model's
entries, the actuator and, once overflows keep coming back, noise. Samples that land near the
centre of their box lower it again. Every node sees the same indices, so all learn the same.

The constants were tuned on the reactor, and tried on the published plants in the measurements.
"""

from typing import Final, NamedTuple

from ....base.arrays import Matrix
from ....base.kernels import kernel
from ...linear.arithmetic import largest

# The share starts here, triples at each overflow, and stops before the set could no longer shrink.
_FIRST_SHARE, _SHARE_GROWTH, _MOST_SHARE = 0.01, 3.0, 0.08
# A sample within this part of its box's half-widths is no innovation, and these factors then apply.
_NEAR_CENTRE, _SHARE_FADE, _ACTUATOR_FADE = 0.3, 0.98, 0.8
# A mismatch is learnt within fewer runs of overflows than this. What goes on after that is noise.
_RUNS_BEFORE_NOISE = 5
_FIRST_NOISE = 0.1  # of the box that overflowed
# The learnt noise fades ever faster while the samples stay below this part of it.
_CALM, _NOISE_FADE, _FASTEST_NOISE_FADE = 0.25, 0.002, 0.25
# The Kalman filter's model is wrong if it misses a sample by this many deviations.
_IMPLAUSIBLE = 5.0
# After this many runs of overflows with hardly a good sample between, samples are suspect. Only
# one within this part of its box is then used, and lowers the suspicion by this factor.
_SUSPECT, _CREDIBLE, _SUSPICION_FADE = 2.9, 0.15, 0.7


class Learnt(NamedTuple):
    model_error: float  # ε, by which each entry of A and B may be off
    actuator: float  # the share of each input that may not have been applied
    noise: float  # the level of unstated noise
    overflow_bursts: int  # so far
    overflows: int  # in the present burst
    calm: int  # samples in a row that stayed far below the learnt noise
    suspicion: float  # that the samples themselves are false


NOTHING_LEARNT: Final = Learnt(0.0, 0.0, 0.0, 0, 0, 0, 0.0)


@kernel
def after_overflow(learnt: Learnt, half_width: float) -> Learnt:
    share, noise, runs, suspicion = (
        learnt.model_error,
        learnt.noise,
        learnt.overflow_bursts,
        learnt.suspicion,
    )
    if learnt.overflows == 0:
        runs, suspicion = runs + 1, min(suspicion + 1, 2 * _SUSPECT)
        if runs >= _RUNS_BEFORE_NOISE and suspicion < _SUSPECT:
            noise = max(2 * noise, _FIRST_NOISE * half_width)
    if suspicion >= _SUSPECT:
        return Learnt(_FIRST_SHARE, 0.0, noise, runs, learnt.overflows + 1, 0, suspicion)
    return Learnt(_raised(share), 1.0, noise, runs, learnt.overflows + 1, 0, suspicion)


@kernel
def is_credible(learnt: Learnt, innovation: Matrix, half_widths: Matrix) -> bool:
    """False indices make overflows come thick and fast. A true one then lands near the centre."""
    return learnt.suspicion < _SUSPECT or largest(innovation / half_widths) < _CREDIBLE


@kernel
def after_sample(learnt: Learnt, innovation: Matrix, half_widths: Matrix) -> Learnt:
    """``innovation`` is the sample less the centre of its box."""
    share, actuator, noise, runs, _, _, suspicion = learnt
    calm, off_centre = 0, largest(innovation / half_widths)
    if off_centre < _NEAR_CENTRE:
        share, actuator = _SHARE_FADE * share, _ACTUATOR_FADE * actuator
    if off_centre < _CREDIBLE:
        suspicion *= _SUSPICION_FADE
    if largest(innovation) < _CALM * noise:
        calm = learnt.calm + 1
        noise *= max(_FASTEST_NOISE_FADE, 1 - _NOISE_FADE * calm * calm)
    return Learnt(share, actuator, noise, runs, 0, calm, suspicion)


@kernel
def after_prediction(learnt: Learnt, deviations: float) -> Learnt:
    """Under noise the box is so wide that only the Kalman filter notices a small mismatch."""
    share, actuator, noise, runs, overflows, calm, suspicion = learnt
    if deviations > _IMPLAUSIBLE:
        share = _raised(share)
    elif deviations < 1 and runs == 0:
        share *= _SHARE_FADE
    return Learnt(share, actuator, noise, runs, overflows, calm, suspicion)


@kernel
def _raised(share: float) -> float:
    return min(max(_SHARE_GROWTH * share, _FIRST_SHARE), _MOST_SHARE)
