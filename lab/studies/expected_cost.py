"""What theory says of the cost that a comparison estimates by a mean over seeds."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ...base.errors import InputError
from ...theory.linear.model import disturbance_of, noise_of
from ...theory.linear.weights import cost_weights
from ...theory.margins.mean_square import expected_cost, fourth_moment_diverges
from ..experiment.experiment import Experiment
from ..margin.linear import loop_maker
from ..scenario.past_inputs import PastInputs


class Expectation(NamedTuple):
    cost: float | None = None  # in the long run; None if it is not known
    doubt: str = ""  # why Student's interval is unfounded, if it is


def expectation(experiment: Experiment) -> Expectation:
    """Exact for a linear loop that rests at 0, under one source of random losses."""
    timing = experiment.timing
    if timing.lag or (timing.deadline is not None and experiment.attack.delays):
        return _for_any_scheme(experiment)  # a loss lasts several steps, or lateness adds to them
    close, chains = loop_maker(experiment), experiment.attack.loss_chains()
    model, attack, keys = experiment.plant.model, experiment.attack, experiment.plant.keys
    is_plain = not (keys.model or keys.mismatch or keys.has_limits or experiment.design.targets)
    is_random = len(chains) == len(attack.parts) == 1 and not (
        attack.reaches_inputs or attack.forges
    )
    if not (close and is_plain and is_random and model.noisy and keys.randomness == "uniform"):
        return _for_any_scheme(experiment)
    loop, weights = close(model), PastInputs(keys).cost_weights(experiment.weights)
    W, V = disturbance_of(model).covariance(), noise_of(model).covariance()
    cost = expected_cost(loop, chains[0], W, V, np.array(block_diag(*weights), dtype=float))
    if cost == math.inf:
        return Expectation(cost, "the expected cost is infinite, as the mean square diverges")
    if fourth_moment_diverges(loop, chains[0]):
        return Expectation(cost, "the variance of the cost is infinite, as a fourth moment is")
    return _for_any_scheme(experiment) if cost is None else Expectation(cost)


def _for_any_scheme(experiment: Experiment) -> Expectation:
    """A burst of k samples has a chance of about rᵏ, and with no news x grows by ρᵏ in it.

    So the mean of xᵀQx is infinite if rρ² > 1, and its variance if rρ⁴ > 1. With nothing to excite
    the error again and again, the cost may be finite, but long bursts still decide its spread.
    """
    chains, retry = experiment.attack.loss_chains(), max(1, experiment.timing.lag)
    if not chains or experiment.plant.setup.model:
        return Expectation()
    r = max(chain.every(retry).persistence for chain in chains)
    rho = _growth_that_costs(experiment) ** retry
    for power, cost, what in ((2, math.inf, "expected cost"), (4, None, "variance of the cost")):
        if r * rho**power > 1:
            why = f"a burst goes on with a chance of {r:.4g}, above 1/{rho:.5g}^{power}"
            if not experiment.plant.model.noisy:
                return Expectation(None, f"rare long bursts may carry the cost, as {why}")
            return Expectation(cost, f"the {what} is infinite, as {why}")
    return Expectation()


def _growth_that_costs(experiment: Experiment) -> float:
    """The growth in a step of the fastest mode that has a weight in the cost."""
    model, true_plant = experiment.plant.model, experiment.plant.setup.true_plant
    modes, vectors = np.linalg.eig(model.A if true_plant is None else true_plant[:, : model.states])
    try:
        Q, _ = cost_weights(experiment.weights, model.states, model.inputs)
    except InputError:  # a user's scheme may mean something else by Q
        Q = np.eye(model.states)
    is_weighed = np.abs(Q @ vectors).max(axis=0) > 1e-9 * np.abs(Q).max()
    return float(np.abs(modes[is_weighed]).max(initial=0.0)) ** experiment.timing.periods
