import math
from random import Random

import numpy as np
import pytest
from msgspec import structs

from jamloop.lab.experiment.experiment import prepare
from jamloop.nodes.journal import SAMPLED
from support import SCHEMES
from support.loops import Loop
from support.scenarios import reactor


def on_another_cpu(experiment):
    """The scheme with its matrices, and each estimate and bound, off by one in the last bit."""
    rng, model = Random(0), experiment.plant.model

    def nudge(value):
        return value and math.nextafter(value, rng.choice([-math.inf, math.inf]))

    def sloppy(step):
        def method(*arguments):
            state = step(*arguments)
            estimate = [nudge(value) for value in state.estimate]
            if hasattr(state, "centre"):  # the ellipsoid's
                estimate = np.array(estimate)
                return state._replace(estimate=estimate, centre=estimate, bound=nudge(state.bound))
            return state._replace(estimate=estimate, bound=nudge(state.bound))

        return method

    matrices = {name: np.vectorize(nudge)(getattr(model, name)) for name in "ABC"}
    scheme = type(experiment.scheme)(structs.replace(model, **matrices), experiment.design)
    scheme.correct, scheme.hold, scheme.coast = map(
        sloppy, (scheme.correct, scheme.hold, scheme.coast)
    )
    return scheme


def assert_sound_at_the_floor(loop):
    assert loop.ending.status == "completed"
    assert 0 not in loop.indices
    assert (loop.error <= loop.bound).all()
    assert 1e-30 < loop.bound[-1] < 1e-12, "the run should have reached the rounding floor"
    assert (loop.flags[-2000:] & SAMPLED).mean() < 0.6


def long_run(scheme, steps):
    attack = {"kind": "periodic", "period": 5000, "length": 3, "start": 900}
    return prepare(reactor(scheme).set({"steps": steps}).with_attack(attack))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("role", ["controller", pytest.param("trigger", marks=pytest.mark.slow)])
@pytest.mark.long
def test_a_node_that_rounds_differently_causes_no_false_overflow(scheme, role):
    experiment = long_run(scheme, 45_000 if scheme == "standard" else 20_000)
    assert_sound_at_the_floor(Loop(experiment, **{role: on_another_cpu(experiment)}).run())


@pytest.mark.slow
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("role", [None, "plant", "controller"])
def test_a_million_steps(scheme, role):
    experiment = long_run(scheme, 10**6)
    odd_one = {role: on_another_cpu(experiment)} if role else {}
    assert_sound_at_the_floor(Loop(experiment, **odd_one).run())
