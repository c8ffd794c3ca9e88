"""The linear scheme's switched loop, held to real runs, step by step."""

import itertools

import numpy as np
import pytest
from msgspec import structs

import jamloop
from jamloop import Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.theory.linear.realisation import StateSpace
from jamloop.theory.margins.switched import Channel
from jamloop.theory.schemes.linear.scheme import controller_of
from jamloop.theory.schemes.linear.stability import quiet_map

MODES = ("hold", "freeze", "zero", "predict")
# None is the sensor's channel. The others are the horizon and the fallback under jammed inputs.
CHANNELS = (None, (0, "hold"), (0, "zero"), (3, "hold"), (2, "zero"))
TIMINGS = ((1, 0), (3, 0), (1, 1), (1, 2), (3, 2))  # the period and the deadline
STEPS = 70


def random_scenario(random, on_loss, period, deadline, jammed_inputs):
    """Three states, two inputs and two outputs, on a plant that is not its model."""

    def matrix(rows, columns, size):
        return (size * random.uniform(-1, 1, (rows, columns))).tolist()

    def schedule(entries):
        return [[step, *matrix(1, entries, 0.1)[0]] for step in range(STEPS)]

    plant = {
        "time": "discrete",
        "dt": 1,
        "A": matrix(3, 3, 0.3),
        "B": matrix(3, 2, 1),
        "C": matrix(2, 3, 1),
        "x0": matrix(1, 3, 1)[0],
        "mismatch": {"A": matrix(3, 3, 0.05), "B": matrix(3, 2, 0.05)},
        "disturbance_schedule": schedule(3),
        "noise_schedule": schedule(2),
    }
    controller = {name: matrix(2, 2, 0.2) for name in "ABCD"} | {"time": "discrete"}
    control = {
        "scheme": "linear",
        "controller": controller,
        "on_loss": on_loss,
        "period": period,
        "deadline": deadline,
        "setpoints": [[5, 1, -1], [40, 0.5, 2]],
    }
    if on_loss == "predict":  # a given gain saves the search
        C = np.array(plant["C"])
        at_rest = np.linalg.pinv(C)
        control["M"] = (0.1 * at_rest).tolist()
        control["load"] = {"B": ((np.eye(3) - plant["A"]) @ at_rest).tolist(), "M": 0.1 * np.eye(2)}
    attack = {"kind": "intervals", "intervals": [[0, 2], [9, 10], [16, 27], [36, 44], [55, 59]]}
    if jammed_inputs:
        control["horizon"], plant["fallback"] = jammed_inputs
        attack["direction"] = "input"
    return Scenario({"steps": STEPS, "plant": plant, "control": control, "attack": attack})


def modes_of(loop, trace):
    """Each step's mode, from nothing but the steps at which a sample counted."""
    counted = trace.delivered & ~trace.input_jammed
    age = loop.period + loop.horizon  # before the first sample, the actuator has no plan
    for is_counted in counted:
        age = 0 if is_counted else age + 1
        if age == 0:
            yield loop.delivered
        elif age < loop.period:
            yield loop.held
        else:
            yield loop.lost if age < loop.period + loop.horizon else loop.fallback


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("on_loss", MODES)
def test_the_switched_loop_is_what_runs(on_loss):
    random = np.random.default_rng(MODES.index(on_loss))
    for (period, deadline), jammed_inputs in itertools.product(TIMINGS, CHANNELS):
        scenario = random_scenario(random, on_loss, period, deadline, jammed_inputs)
        experiment = prepare(scenario)
        trace = jamloop.run(scenario).trace
        A, B = np.hsplit(experiment.plant.setup.true_plant, [3])
        plant = structs.replace(experiment.plant.model, A=A, B=B)
        loop = experiment.analysis.switched_loop(plant, Channel(deadline, *jammed_inputs or ()))
        keys = experiment.plant.keys
        z = loop.G @ keys.x0
        for k, mode in enumerate(modes_of(loop, trace)):
            w = keys.disturbance_schedule[k][1:]
            v = keys.noise_schedule[k][1:]
            r = [0, 0] if k < 5 else [1, -1] if k < 40 else [0.5, 2]
            x, u, _, estimate = np.split(mode.H @ z + mode.H_v @ v + mode.H_r @ r, [3, 5, 7])
            case = (period, deadline, jammed_inputs, k)
            assert np.allclose([*x, *u], [*trace.x[k], *trace.u[k]], atol=1e-9), case
            assert np.allclose(estimate, trace.xhat[k, : len(estimate)], atol=1e-9), case
            assert len(estimate) == (3 if on_loss == "predict" else 0)
            z = mode.F @ z + mode.F_v @ v + mode.F_r @ r + loop.G @ w
        assert (trace.lost | trace.input_jammed).sum() > 10


def test_the_small_map_of_a_delayed_loop_has_the_poles_of_the_whole_one():
    random = np.random.default_rng(0)
    for period, deadline in TIMINGS:
        experiment = prepare(random_scenario(random, "hold", period, deadline, None))
        model = experiment.plant.model
        whole = experiment.analysis.switched_loop(model, Channel(deadline)).gap(0)
        small = quiet_map(model, StateSpace(*controller_of(experiment.design, 2)), period, deadline)
        for power in range(1, 9):  # the traces of the powers fix the poles that are not 0
            traces = [np.trace(np.linalg.matrix_power(each, power)) for each in (whole, small)]
            assert traces[0] == pytest.approx(traces[1], abs=1e-12)


def test_a_quantized_loop_is_not_linear():
    experiment = prepare(Scenario.load("reactor-pi").set({"control.levels": 31}))
    assert experiment.analysis.switched_loop(experiment.plant.model, Channel()) is None
