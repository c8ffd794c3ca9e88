"""Turns a checked witness into a certificate: the gain, and what disturbance and noise add.

After each delivery P ⪯ c² P̄_j for some j, and over a gap of k steps c⁺ ≤ t_k c + b_k.
"""

import sys

import numpy as np

from ..arithmetic import Matrix
from ..model import Model
from ..schemes.ellipsoid import DELTA, LEAST_CELL
from .certificate import Certificate, max_duty
from .decay import state_gains
from .gaps import Filter, inverse, row_lengths, stretch, transpose
from .witness import Witness, check, class_of, factors, log_ratios

_BURSTS = (0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)
_LARGEST_LOG_GROWTH = 100.0
_SETTLING_ROUNDS = 500


def certify(
    model: Model, K: Matrix, loop: Filter, witness: Witness, rounding_gain: float
) -> Certificate:
    check(loop, witness)
    W, tau = factors(witness, model.states), loop.tau_max
    log_omega_1, log_omega_a = np.log(witness.omega_1), np.log(witness.omega_a)
    bursts = [b for b in _BURSTS if model.noisy and b * log_omega_a < _LARGEST_LOG_GROWTH]
    powers, log_scales = loop.powers(tau + max([witness.horizon, *bursts]))
    log_targets = loop.log_target(np.arange(0.0, len(powers)), log_omega_1, log_omega_a)

    # k steps after a delivery in class j, error_bound ≤ widest[k, j]·c.
    widest = np.array([row_lengths(power @ W).max(axis=(1, 2)) for power in powers])
    widest *= np.sqrt((1 + loop.mu) * (1 + DELTA))
    # So error_bound ≤ extent·t_k·c; the witness's tail claim covers the k beyond these.
    extent = float((widest * np.exp(log_scales - log_targets)[:, None]).max())
    # The first delivery may come at step 0, after no gap at all.
    first = np.maximum(1.0, stretch(inverse(W) @ loop.correct(W)[0]))
    gain = extent * float((first * stretch(inverse(W))).min() * np.sqrt(model.states))

    inflow, ultimate, state_bound = [], 0.0, 0.0
    if model.noisy:
        count = tau + bursts[-1] + 1
        added, widths = _injections(model, loop, witness, powers[:count], log_scales[:count])
        gain += extent * float(added[0].max()) / model.x0_bound
        weights = np.array([_least_weight(k, tau, witness) for k in range(1, count)])
        needed = np.maximum(extent * added[1:].max(axis=1), widths[1:]) / weights
        inflow = [(burst, float(needed[: tau + burst].max())) for burst in bursts]
        ratios = np.exp(log_ratios(loop, W, witness.gaps, powers[: tau + 1], log_scales))
        sizes = _settled_sizes(witness, ratios, added[1 : tau + 1])
        spread = (widest[: tau + 1] * sizes).max(axis=1) * np.exp(log_scales[: tau + 1])
        ultimate = float((spread + widths[: tau + 1]).max()) / (1 - rounding_gain)
        error_gain, offset = state_gains(model, K)
        state_bound = error_gain * ultimate + offset
    return Certificate(
        omega_1=witness.omega_1,
        omega_a=witness.omega_a,
        max_duty=max_duty(witness.omega_1, witness.omega_a),
        gain=gain,
        ultimate_bound=ultimate,
        ultimate_state_bound=min(state_bound, sys.float_info.max),
        inflow=inflow,
    )


def _settled_sizes(witness: Witness, ratios: Matrix, added: Matrix) -> Matrix:
    """Bounds the c of each class in the end, with no loss. Every round's result is a bound."""
    classes = class_of(np.arange(1, len(ratios) + 1), witness.gaps)
    sizes = np.full(len(witness.gaps), (added / (1 - ratios)).max())
    for _ in range(_SETTLING_ROUNDS):
        reached = (ratios * sizes + added).max(axis=1)
        sizes = np.zeros_like(sizes)
        np.maximum.at(sizes, classes, reached)
    return sizes


def _least_weight(gap: int, tau_max: int, witness: Witness) -> float:
    """The least Σₜ G(t, s) over the steps of a gap that ends at s: its losses come last."""
    lost = max(gap - tau_max, 0)
    waiting = witness.omega_a**lost * witness.omega_1 ** np.arange(gap - lost)
    return float((witness.omega_a ** np.arange(lost)).sum() + waiting.sum())


def _injections(
    model: Model, loop: Filter, witness: Witness, powers: Matrix, log_scales: Matrix
) -> tuple[Matrix, Matrix]:
    """For each gap k from 0: b_k from each class, and what disturbance alone adds to error_bound.

    The filter's own gain gives the least P, so the gain of the undisturbed P̄ bounds it, and with
    a fixed gain the triangle inequality splits the set into its two parts.
    """
    w, v = model.padded(model.disturbance), model.padded(model.noise)
    W, identity = factors(witness, model.states), np.eye(model.states)
    whiten, D = inverse(W), np.zeros_like(identity)
    added, widths = [], []
    for k, (power, log_scale) in enumerate(zip(powers, log_scales, strict=True)):
        S = (1 + loop.mu) * (k / loop.mu) * D * (1 + DELTA * identity)
        seen = np.sqrt(np.abs(np.diag(loop.C @ S @ loop.C.T)))
        cells = loop.cell_weight * ((seen + v) / loop.levels + v)
        cells += np.sqrt(LEAST_CELL / (1 - loop.lambda_)) * seen
        target, (_, M) = whiten[class_of(k, witness.gaps)] if k else whiten, loop.correct(power @ W)
        kept, measured = target @ (identity - M @ loop.C), target @ M * cells
        both = kept @ S @ transpose(kept) / (1 - loop.lambda_) + measured @ transpose(measured)
        added.append(np.sqrt(np.linalg.eigvalsh(both).max(axis=1)))
        widths.append(np.sqrt(S.diagonal().max()))
        pushed = power * (w * np.exp(log_scale))
        D = D + len(D) * pushed @ pushed.T
    return np.array(added), np.array(widths)
