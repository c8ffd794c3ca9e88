"""How far a certificate lets the error, the state and the inputs go, for all time.

Each bound counts disturbance and noise within their bounds, rounding, and the design's setpoints.
It assumes that no input is cut off; ``inputs_stay_inside`` shows that none is. The proofs are in
docs/theory/certificates.md.
"""

import math
from typing import Final

import numpy as np

from ..base.arrays import Matrix
from ..protocol.quantizer import stretch_of
from .certificate import BOUND_LIMIT, ROOM_FOR_ROUNDING, Certificate
from .envelope import Terms, terms_of
from .linear.control_law import input_ends
from .linear.model import Model

_LARGEST_LOG: Final = math.log(BOUND_LIMIT)


def envelope_peak(
    certificate: Certificate,
    x0_bound: float,
    burst: int,
    steps_per_loss: int = 1,
    deliveries: int | None = None,
) -> float | None:
    """Return a bound on the envelope at every step; None if none is proved.

    With ``deliveries`` None, up to ``burst`` samples in a row are lost once, at any moment. Or else
    such bursts come again and again, with at least that many deliveries between. A loss lasts
    ``steps_per_loss`` steps, and a delivery is in force for at least as many.
    """
    terms = terms_of(certificate, burst * steps_per_loss)
    if terms.added == math.inf:
        return None
    quiet = None if deliveries is None else deliveries * steps_per_loss
    start = certificate.gain * x0_bound
    without_feedback = _scalar_peak(terms, start, terms.added, burst * steps_per_loss, quiet)
    # X never exceeds peak/(1 − ρ), so the feedback adds at most this share of the peak to the peak.
    gain = (
        _scalar_peak(terms, 0.0, 1.0, burst * steps_per_loss, quiet)
        * terms.feedback
        / (1 - terms.memory)
    )
    if not gain < 1:
        return None
    peak = ROOM_FOR_ROUNDING * without_feedback / (1 - gain)
    return peak if peak <= BOUND_LIMIT else None


def state_bound(
    certificate: Certificate,
    x0_bound: float,
    burst: int,
    steps_per_loss: int = 1,
    deliveries: int | None = None,
) -> float | None:
    """Return a bound on ‖x‖∞ at all times, under the losses of ``envelope_peak``; or None."""
    peak = envelope_peak(certificate, x0_bound, burst, steps_per_loss, deliveries)
    return None if peak is None else certificate.state_gain * peak + certificate.state_offset


def input_bounds(certificate: Certificate, peak: float) -> Matrix | None:
    """Return a bound on each |uᵢ|, while the envelope stays below ``peak``.

    It holds for every plant that the certificate covers. None for a certificate that was stored
    without such bounds.
    """
    if not certificate.input_gains:
        return None
    bounds: Matrix = np.array(certificate.input_gains) * peak + certificate.input_offsets
    return bounds


def inputs_stay_inside(certificate: Certificate, model: Model, peak: float) -> bool:
    """Return whether no input is cut off, on any plant that the certificate covers."""
    if model.input_range is None:
        return True
    bounds = input_bounds(certificate, peak)
    if bounds is None:
        return False
    lowest, highest = input_ends(model)
    return bool((lowest <= -bounds).all() and (bounds <= highest).all())


def quantizer_holds(model: Model, box_sizes: int, peak: float) -> bool:
    """Return whether y stays in the quantizer's box, while the envelope stays below ``peak``.

    A box of one size is built around the error bound, and so always holds y. One of several sizes
    is ``x0_bound`` times a power of two, and the largest must hold y − C x̂.
    """
    if box_sizes == 1:
        return True
    innovation = float(np.abs(model.C).sum(axis=1).max()) * peak + model.noise
    return ROOM_FOR_ROUNDING * innovation < model.x0_bound * stretch_of(box_sizes - 1, box_sizes)


def _scalar_peak(terms: Terms, start: float, added: float, burst: int, quiet: int | None) -> float:
    """Return the highest point of E⁺ = ωE + ``added``, where ω is ω_a in a burst and else ω₁.

    Lengths are in steps. With ``quiet`` None there is one burst. The result may be infinite.
    """
    omega_1 = terms.omega_1
    omega_a = terms.omega_a
    if omega_a < 1:
        return max(start, added / (1 - omega_a))
    log_growth = burst * math.log(omega_a)
    if log_growth > _LARGEST_LOG:
        return math.inf
    growth = math.exp(log_growth)
    added_in_burst = added * (math.expm1(log_growth) / (omega_a - 1) if omega_a > 1 else burst)
    at_rest = added / (1 - omega_1)
    before_burst = max(start, at_rest)
    if quiet is not None:
        # A round takes E to decay·(growth·E + added_in_burst) + (1 − decay)·at_rest.
        decay = omega_1**quiet
        shrinking = 1 - ROOM_FOR_ROUNDING * decay * growth
        if shrinking <= 0:
            return math.inf
        fixed_point = (decay * added_in_burst + (1 - decay) * at_rest) / shrinking
        before_burst = max(before_burst, fixed_point)
    return growth * before_burst + added_in_burst
