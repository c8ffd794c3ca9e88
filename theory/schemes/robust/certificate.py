"""The certificate that follows once the checker has passed the claims: docs/theory/robust.md, (3).

The claims bound √V, where V = zᵀPz. This module turns that into bounds on z and on u, and adds what
the start, disturbance, noise and setpoints do to √V.
"""

from collections.abc import Sequence

import numpy as np

from ....base.arrays import Matrix
from ...certificate import ANY_BURST, ROOM_FOR_ROUNDING, Certificate, max_duty
from ...linear.model import disturbance_of, noise_of
from ...linear.targets import Target
from ...margins.inequalities import Witness, is_proof
from ..feedback_bounds import largest_offsets
from .loop import Loop


def certify(
    loop: Loop, gains: Matrix, witness: Witness, targets: Sequence[Target]
) -> Certificate | None:
    """Return the certificate; None unless the checker accepts the witness."""
    omega_1, omega_a = loop.rates
    if not (0 < omega_1 < 1 and omega_1 <= omega_a):
        return None
    if not is_proof(loop.claims(gains), witness):
        return None
    model = loop.model
    P = witness.P
    reach = ROOM_FOR_ROUNDING * _most_per_root_V(P, np.eye(P.shape[1])).max()
    to_inputs = np.zeros((model.inputs, P.shape[1]))
    to_inputs[:, : 2 * model.states] = np.hstack([loop.K, -loop.K])  # K x̂ = K (x − e)
    input_gains = ROOM_FOR_ROUNDING**2 * _most_per_root_V(P, to_inputs) / reach
    if loop.deadline:  # the estimate's error is then e − c, and V falls only once a sample acts
        reach *= 2 / loop.delivery_rate

    def effect_of(*parts: Matrix) -> float:
        """Return what a change of z adds to the bound, given bounds on its first parts."""
        bounds = np.concatenate(parts)
        bounds = np.pad(bounds, (0, P.shape[1] - len(bounds)))
        return float(reach * np.sqrt((bounds @ np.abs(P) @ bounds).max()))

    # A setpoint adds a constant to u, which counts as one more disturbance.
    offsets = largest_offsets(model, loop.K, targets)
    w = _disturbance(loop, offsets)
    by_disturbance = effect_of(w + np.abs(model.B) @ offsets, w)

    # Noise moves the estimate at a delivery: that is e, or under a deadline c.
    v = model.padded(noise_of(model).bounds)
    jump = np.abs(gains).max(axis=0) @ (v + loop.quantizer_share * v.max())
    unmoved = np.zeros(model.states)
    by_noise = effect_of(unmoved, unmoved, jump) if loop.deadline else effect_of(unmoved, jump)

    # The first term covers z before each sample. The trace has the corrected estimate, with the
    # whole of the noise's jump in it, so the bound starts higher by that much and is kept so.
    inflow = (by_disturbance + omega_a * by_noise) / loop.delivery_rate + (1 - omega_1) * by_noise
    start = np.full(model.states, model.x0_bound)
    gain = (effect_of(start, start) + by_noise) / model.x0_bound

    ultimate_bound = inflow / (1 - omega_1) if model.noisy or targets else 0.0
    largest_target = max((abs(entry) for target in targets for entry in target.x), default=0.0)
    longest_burst = ANY_BURST if loop.lost_steps is None else loop.lost_steps
    return Certificate(
        omega_1=omega_1,
        omega_a=omega_a,
        max_duty=max_duty(omega_1, omega_a) if omega_a > 1 else 1.0,
        gain=gain,
        ultimate_bound=ultimate_bound,
        ultimate_state_bound=ultimate_bound + largest_target,
        inflow=[(longest_burst, inflow)],
        covers_uncertainty=True,
        input_gains=input_gains.tolist(),
        input_offsets=(ROOM_FOR_ROUNDING * offsets).tolist(),
    )


def _most_per_root_V(P: Matrix, rows: Matrix) -> Matrix:
    """Return, for each row h, the most that |h z| can be where V = 1: √(h P⁻¹ hᵀ).

    That is convex in P, so the largest over the stack holds for every mean of it too.
    """
    squares = (rows @ np.linalg.inv(P) @ rows.T).diagonal(axis1=1, axis2=2)
    most: Matrix = np.sqrt(squares.max(axis=0))
    return most


def _disturbance(loop: Loop, offsets: Matrix) -> Matrix:
    """Return a bound on w, with what a wrong B and rounding make of the setpoints' ``offsets``."""
    model = loop.model
    error_of_B = model.rounding * np.abs(model.B)
    if model.uncertainty is not None:
        error_of_B = model.uncertainty[:, model.states :] + error_of_B
    return model.padded(disturbance_of(model).bounds + error_of_B @ offsets)
