"""The data-rate theorem: the losses that a given number of bits can bear."""

import math

import numpy as np

from .model import Model


def data_rate_limit(model: Model, levels: int, tau_max: int, periods: int) -> float:
    """The largest duty for a scheme that may wait τ_max steps after each delivery.

    Each delivery must carry the information that the unstable modes make in the meantime:
    1 − τ_max Σ log|λ_unstable| / (n_y log N).
    """
    moduli = np.abs(np.linalg.eigvals(model.A))
    entropy = periods * float(np.log(moduli[moduli > 1]).sum())
    return max(0.0, 1 - tau_max * entropy / (model.outputs * math.log(levels)))
