"""What no controller can pass, however it is designed."""

from ....theory.certificate import max_duty
from ....theory.linear.decay import spectral_radius
from ....theory.linear.model import Model
from ..findings import Side


def share_limit(growth: float, decay: float) -> float:
    """Return the share at which long bursts, and the recovery from them, cancel.

    Both rates are for a step.
    """
    if decay >= 1:
        return 0.0
    if growth <= 1:
        return 1.0
    return max_duty(max(decay, 1e-300), growth)


def probability_limit(plant: Model, periods_per_loss: int) -> Side:
    """Return the probability of loss beyond which the plant outgrows any news of it."""
    growth = spectral_radius(plant.A)
    if growth <= 1 + 1e-9:
        return Side()
    return Side(growth ** (-2 * periods_per_loss), "1/ρ(A)², which no scheme can pass")
