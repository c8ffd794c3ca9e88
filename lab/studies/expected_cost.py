"""What theory says of the cost that a comparison estimates by a mean over seeds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...base.errors import InputError
from ...theory.linear.model import disturbance_of, noise_of
from ...theory.linear.weights import cost_weights
from ...theory.margins.moments import expected_cost, fourth_moment_diverges
from ...theory.margins.switched import Channel
from ..experiment.experiment import Experiment
from ..scenario.past_inputs import PastInputs
from ..scenario.schedules import has_schedule


class Expectation(NamedTuple):
    cost: float | None = None  # in the long run; None if it is not known
    doubt: str = ""  # why Student's interval is unfounded, if it is


def expectation(experiment: Experiment) -> Expectation:
    """Return the exact cost of a linear loop that rests at 0, or else what holds for any scheme."""
    model = experiment.plant.model
    loop = experiment.analysis.switched_loop(model, Channel())
    if loop is None or not (_rests_at_zero(experiment) and _has_one_loss_chain(experiment)):
        return _for_any_scheme(experiment)
    loop = loop.balanced()
    (chain,) = experiment.attack.loss_chains()
    Q, R = PastInputs(experiment.plant.keys).cost_weights(experiment.weights)
    weights = np.array(block_diag(Q, R), dtype=float)
    W = disturbance_of(model).covariance()
    V = noise_of(model).covariance()
    cost = expected_cost(loop, chain, W, V, weights)
    if cost == math.inf:
        return Expectation(cost, "the expected cost is infinite, as the mean square diverges")
    if fourth_moment_diverges(loop, chain):
        return Expectation(cost, "the variance of the cost is infinite, as a fourth moment is")
    return _for_any_scheme(experiment) if cost is None else Expectation(cost)


def _rests_at_zero(experiment: Experiment) -> bool:
    """Whether the model itself is driven by noise of a known covariance, and by nothing else."""
    keys = experiment.plant.keys
    if keys.model or keys.mismatch or keys.has_limits:
        return False
    if experiment.design.targets or has_schedule(keys):
        return False
    return experiment.plant.model.noisy and keys.randomness == "uniform"


def _has_one_loss_chain(experiment: Experiment) -> bool:
    """Whether each step loses its sample by one Markov chain, and nothing else is attacked."""
    attack, timing = experiment.attack, experiment.timing
    if timing.deadline_steps or (timing.deadline is not None and attack.delays):
        return False  # a loss lasts several steps, or lateness adds to them
    if attack.reaches_inputs or attack.forges:
        return False
    return len(attack.loss_chains()) == len(attack.parts) == 1


def _for_any_scheme(experiment: Experiment) -> Expectation:
    """A burst of k samples has a chance of about rᵏ, and with no news x grows by ρᵏ in it.

    So the mean of xᵀQx is infinite if rρ² > 1, and its variance if rρ⁴ > 1. With nothing to excite
    the error again and again, the cost may be finite, but long bursts still decide its spread.
    """
    chains = experiment.attack.loss_chains()
    if not chains or experiment.plant.setup.model:
        return Expectation()
    steps_per_loss = max(1, experiment.timing.deadline_steps)
    r = max(chain.every(steps_per_loss).persistence for chain in chains)
    rho = _growth_that_costs(experiment) ** steps_per_loss
    is_excited = experiment.plant.model.noisy and experiment.plant.keys.randomness != "none"
    for power, cost, what in ((2, math.inf, "expected cost"), (4, None, "variance of the cost")):
        if r * rho**power > 1:
            why = f"a burst goes on with a chance of {r:.4g}, above 1/{rho:.5g}^{power}"
            if not is_excited:
                return Expectation(None, f"rare long bursts may carry the cost, as {why}")
            return Expectation(cost, f"the {what} is infinite, as {why}")
    return Expectation()


def _growth_that_costs(experiment: Experiment) -> float:
    """The growth in a step of the fastest mode that has a weight in the cost."""
    model = experiment.plant.model
    true_plant = experiment.plant.setup.true_plant
    modes, vectors = np.linalg.eig(model.A if true_plant is None else true_plant[:, : model.states])
    try:
        Q, _ = cost_weights(experiment.weights, model.states, model.inputs)
    except InputError:  # a user's scheme may mean something else by Q
        Q = np.eye(model.states)
    is_weighed = np.abs(Q @ vectors).max(axis=0) > 1e-9 * np.abs(Q).max()
    return float(np.abs(modes[is_weighed]).max(initial=0.0)) ** experiment.timing.periods
