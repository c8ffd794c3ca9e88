"""Integral action, and setpoints for some outputs only."""

import numpy as np
import pytest

import jamloop
from jamloop import InputError, Scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def steady_error(scheme, last=200, **settings):
    scenario = Scenario.load("reactor-realistic").set({"control.scheme": scheme} | settings)
    return np.abs(jamloop.run(scenario).trace.y[-last:].mean(axis=0) - [0.5, 0.2]).max()


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["ellipsoid", "lqg"])
def test_it_removes_the_steady_error_of_a_wrong_model(scheme):
    assert steady_error(scheme, **{"plant.mismatch": 0.1, "control.integral": True}) < 0.01
    assert steady_error(scheme, **{"plant.mismatch": 0.1}) > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("scheme", ["ellipsoid", "lqg"])
def test_so_it_does_for_other_wrong_models(scheme, seed):
    """The mean is over five seconds, as one second's still holds a hundredth of noise."""
    wrong = {"plant.mismatch": 0.1, "seed": seed, "steps": 3000, "control.integral": True}
    assert steady_error(scheme, last=1000, **wrong) < 0.01


class Loaded:
    def __init__(self, dt, x0):
        self.x = x0[0]

    def measure(self):
        return [self.x]

    def apply(self, u):
        self.x = 0.9 * self.x + 0.1 * (u[0] - 0.5)


@pytest.mark.parametrize("scheme", ["ellipsoid", "lqg"])
def test_it_cancels_a_load_and_winds_up_neither_in_a_burst_nor_at_a_limit(scheme):
    settings = {"control.scheme": scheme, "control.integral": True, "plant.model": Loaded}
    settings |= {"steps": 900, "plant.input_limit": 2, "plant.noise": 1e-3}
    # The load puts the second setpoint out of reach.
    settings["control.setpoints"] = [[0, 1], [400, 1.9], [700, 1]]
    scenario = Scenario.from_arrays(0.9, 0.1, 1, dt=0.1, time="discrete").set(settings)
    trace = jamloop.run(scenario.with_attack({"intervals": [[250, 390]]})).trace
    assert np.abs(trace.y[240:390] - 1).max() < 0.01
    assert np.abs(trace.y[390:400] - 1).max() < 0.05  # a wound-up integral would saturate u
    assert trace.u[690] == 2 and trace.u[700] < 2
    assert np.abs(trace.y[780:] - 1).max() < 0.01


def test_it_leaves_the_bound_a_guarantee_but_has_no_certificate():
    scenario = Scenario.load("reactor-ellipsoid").set({"control.integral": True, "steps": 300})
    summary = jamloop.run(scenario).summary
    assert summary["certificate"] is None
    assert (summary["bound_not_guaranteed_from"], summary["bound_violations"]) == (None, 0)


@pytest.mark.parametrize("tracked", [[1], ["y1"]])
def test_a_cart_goes_to_a_position_with_its_angle_free(tracked):
    settings = {"control.scheme": "lqg", "control.tracked": tracked, "steps": 6000}
    scenario = Scenario.load("pendulum").set(settings | {"control.setpoints": [[0, 0.3]]})
    assert np.allclose(jamloop.run(scenario.with_attack({})).trace.y[-1], [0.3, 0], atol=1e-3)


@pytest.mark.parametrize("tracked", [[0], [1, 1], [], ["x"]])
def test_outputs_are_counted_from_one(tracked):
    scenario = Scenario.load("pendulum").set({"control.scheme": "lqg", "control.tracked": tracked})
    with pytest.raises(InputError, match="counted from 1 to 2"):
        jamloop.design(scenario)
