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

# The model's error starts here, triples at each overflow, and stops before the set could no longer
# shrink.
_FIRST_MODEL_ERROR: Final = 0.01
_MODEL_ERROR_GROWTH: Final = 3.0
_MOST_MODEL_ERROR: Final = 0.08

# A sample within this part of its box's half-widths is no surprise, and two doubts then fade.
_NEAR_CENTRE: Final = 0.3
_MODEL_ERROR_FADE: Final = 0.98
_ACTUATOR_FADE: Final = 0.8

# A mismatch is learnt within fewer bursts of overflows than this. What goes on after that is noise.
_BURSTS_BEFORE_NOISE: Final = 5
_FIRST_NOISE: Final = 0.1  # of the box that overflowed

# The learnt noise fades ever faster while the samples stay below this part of it.
_CALM: Final = 0.25
_NOISE_FADE: Final = 0.002
_FASTEST_NOISE_FADE: Final = 0.25

# The Kalman filter's model is wrong if it misses a sample by this many deviations.
_IMPLAUSIBLE: Final = 5.0

# After this many bursts of overflows with hardly a good sample between, samples are suspect.
_SUSPECT: Final = 2.9
# Only a sample within this part of its box is then used, and it lowers the suspicion.
_CREDIBLE: Final = 0.15
_SUSPICION_FADE: Final = 0.7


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
    """Return what is learnt once a box of this half-width has overflowed."""
    model_error, actuator, noise, bursts, overflows, _, suspicion = learnt
    if overflows == 0:  # a new burst begins
        bursts += 1
        suspicion = min(suspicion + 1, 2 * _SUSPECT)
        if bursts >= _BURSTS_BEFORE_NOISE and suspicion < _SUSPECT:
            noise = max(2 * noise, _FIRST_NOISE * half_width)
    if suspicion >= _SUSPECT:  # false samples are to blame, and not the plant
        model_error = _FIRST_MODEL_ERROR
        actuator = 0.0
    else:
        model_error = _raised(model_error)
        actuator = 1.0
    return Learnt(model_error, actuator, noise, bursts, overflows + 1, 0, suspicion)


@kernel
def is_credible(learnt: Learnt, innovation: Matrix, half_widths: Matrix) -> bool:
    """Return whether to use a sample. While samples are suspect, it must be near the centre."""
    return learnt.suspicion < _SUSPECT or largest(innovation / half_widths) < _CREDIBLE


@kernel
def after_sample(learnt: Learnt, innovation: Matrix, half_widths: Matrix) -> Learnt:
    """Return what is learnt from a sample that lies ``innovation`` from the centre of its box."""
    model_error, actuator, noise, bursts, _, calm, suspicion = learnt
    off_centre = largest(innovation / half_widths)
    if off_centre < _NEAR_CENTRE:
        model_error *= _MODEL_ERROR_FADE
        actuator *= _ACTUATOR_FADE
    if off_centre < _CREDIBLE:
        suspicion *= _SUSPICION_FADE
    if largest(innovation) < _CALM * noise:
        calm += 1
        noise *= max(_FASTEST_NOISE_FADE, 1 - _NOISE_FADE * calm * calm)
    else:
        calm = 0
    return Learnt(model_error, actuator, noise, bursts, 0, calm, suspicion)


@kernel
def after_prediction(learnt: Learnt, deviations: float) -> Learnt:
    """Return what is learnt when the Kalman filter misses a sample by this many deviations.

    Under noise the box is so wide that only the Kalman filter notices a small mismatch.
    """
    model_error, actuator, noise, bursts, overflows, calm, suspicion = learnt
    if deviations > _IMPLAUSIBLE:
        model_error = _raised(model_error)
    elif deviations < 1 and bursts == 0:
        model_error *= _MODEL_ERROR_FADE
    return Learnt(model_error, actuator, noise, bursts, overflows, calm, suspicion)


@kernel
def _raised(model_error: float) -> float:
    return min(max(_MODEL_ERROR_GROWTH * model_error, _FIRST_MODEL_ERROR), _MOST_MODEL_ERROR)
