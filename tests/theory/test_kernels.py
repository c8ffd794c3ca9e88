"""Compiled kernels give the bits of interpreted ones."""

import numpy as np
import pytest

from jamloop.lab.experiment import prepare
from support.loops import Loop
from support.scenarios import bernoulli, random_scenario


def features(seed, outputs):
    choices = {
        "plant.mismatch": 0.01,
        "plant.uncertainty": 0.002,
        "plant.noise_std": 1e-3,
        "plant.disturbance": 1e-4,
        "plant.input_limit": 50.0,
        "plant.x0_bound": 0.1,
        "control.setpoints": [[30] + [0.0] * outputs],
    }
    rng = np.random.default_rng(seed)
    return {key: value for key, value in choices.items() if rng.random() < 0.4}


@pytest.mark.parametrize("seed", range(12))
def test_a_compiled_ellipsoid_runs_as_the_interpreted_one(seed):
    scenario = random_scenario(seed, "ellipsoid").with_attack(bernoulli(0.3))
    scenario = scenario.set(features(seed, len(scenario.tables["plant"]["C"])))
    interpreted, compiled = prepare(scenario), prepare(scenario)
    compiled.scheme.compile()
    first, second = Loop(interpreted, seed).run(), Loop(compiled, seed).run()
    assert len(first.x) > 20 and first.indices == second.indices
    assert (
        first.x.tobytes() == second.x.tobytes() and first.bound.tobytes() == second.bound.tobytes()
    )
