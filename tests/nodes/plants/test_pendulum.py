import numpy as np
import pytest

import jamloop
from jamloop.nodes.plants.pendulum import CartPendulum
from jamloop.theory.linear.plant import discretize


def energy(x):
    _, velocity, angle, spin = x
    bob = (velocity + 0.5 * spin * np.cos(angle)) ** 2 + (0.5 * spin * np.sin(angle)) ** 2
    return velocity**2 / 2 + 0.2 * bob / 2 + 0.2 * 9.81 * 0.5 * np.cos(angle)


def test_without_friction_energy_is_conserved():
    pendulum = CartPendulum(0.002, [0.0, 0.3, 1.0, 0.0], friction=0.0)
    before = energy(pendulum.state())
    for _ in range(1000):
        pendulum.apply([0.0])
    assert energy(pendulum.state()) == pytest.approx(before, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*above plant.x0_bound")
def test_a_fallen_pendulum_has_diverged_and_not_failed():
    changes = {"plant.x0": [0, 0, 1.5, 0], "control.certified": False}
    record = jamloop.run(jamloop.Scenario.load("pendulum-nonlinear").set(changes))
    assert record.summary["status"] == "diverged"


@pytest.mark.parametrize("name", ["pendulum", "pendulum-nonlinear"])
def test_the_built_in_matrices_are_its_linearization(name):
    plant = jamloop.Scenario.load(name).tables["plant"]
    linear = np.hstack(discretize(np.array(plant["A"]), np.array([plant["B"]]).T, plant["dt"]))
    for column, (*x, u) in enumerate(1e-6 * np.eye(5)):
        pendulum = CartPendulum(plant["dt"], x)
        pendulum.apply([u])
        np.testing.assert_allclose(np.array(pendulum.state()) / 1e-6, linear[:, column], atol=1e-7)
