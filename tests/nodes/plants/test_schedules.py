"""``plant.disturbance_schedule`` and ``plant.noise_schedule``, read back from the traces."""

import numpy as np
import pytest

import jamloop
from jamloop.base.json_text import to_json
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.scenario.plant import describe_plant
from jamloop.lab.scenario.schedules import first_step_beyond_bounds, schedules_beyond_bounds
from support.commands import cli, trace_bytes
from support.loops import Loop
from support.scenarios import reactor

PLANT = {"A": [[0.5, 0.1], [0, 0.8]], "B": [0, 1], "C": [1, 0], "dt": 1, "time": "discrete"}
LOAD = [[3, 0.25, -0.5], [270, 0.0, 0.125]]
OFFSET = [[0, 0.5], [10, -0.25]]
SCHEDULES = {"disturbance_schedule": LOAD, "noise_schedule": OFFSET}


def loop(**keys):
    scenario = jamloop.Scenario.from_arrays(**PLANT).with_controller(0.1).set({"steps": 300})
    return scenario.set({f"plant.{key}": value for key, value in keys.items()})


def w_and_v(scenario):
    """What the model does not explain of each step, and of each measurement."""
    model, trace = prepare(scenario).plant.model, jamloop.run(scenario).trace
    w = trace.x[1:] - trace.x[:-1] @ model.A.T - trace.u[:-1] @ model.B.T
    return np.hstack([w, (trace.y - trace.x @ model.C.T)[:-1]])


def scheduled():
    expected = np.zeros((299, 3))
    expected[3:270, :2] = 0.25, -0.5
    expected[270:, :2] = 0.0, 0.125
    expected[:10, 2] = 0.5
    expected[10:, 2] = -0.25
    return expected


def test_a_schedule_is_added_to_the_random_part_and_leaves_that_as_it_was():
    random = {"disturbance": 0.1, "noise": 0.2, "disturbance_std": 0.1, "noise_cov": 0.3}
    without = w_and_v(loop(**random))
    assert without.std(axis=0).min() > 0.05
    np.testing.assert_allclose(
        w_and_v(loop(**random, **SCHEDULES)) - without, scheduled(), atol=1e-12
    )
    alone = w_and_v(loop(**random, **SCHEDULES, randomness="none"))
    np.testing.assert_allclose(alone, scheduled(), atol=1e-12)


def test_past_inputs_get_no_disturbance():
    found = w_and_v(loop(**SCHEDULES, input_delay=2))
    np.testing.assert_allclose(found, np.insert(scheduled(), [2, 2], 0, axis=1), atol=1e-12)


def test_a_deadbeat_step_has_its_load_in_each_of_its_periods():
    quiet = reactor("deadbeat").set({"steps": 12})
    load = np.array([1e-4, 0, 0, 0])
    loaded = quiet.set({"plant.disturbance_schedule": [[10, *load]]})
    experiment = prepare(loaded)
    x = jamloop.run(loaded).trace.x
    moved = x - jamloop.run(quiet).trace.x
    assert experiment.scheme.periods == 2 and not moved[:11].any()
    np.testing.assert_allclose(moved[11], experiment.plant.model.A @ load + load, atol=1e-14)
    assert np.array_equal(Loop(experiment).run().x, x)


def test_the_nodes_give_the_bits_of_the_one_loop_and_only_the_plant_knows_the_schedules():
    scenario = loop(**SCHEDULES, disturbance=0.1, noise_std=0.1)
    experiment = prepare(scenario)
    assert Loop(experiment).run().x.tobytes() == jamloop.run(scenario).trace.x.tobytes()
    configs = experiment.run_config().configs
    assert [role for role in configs if b"0.125" in to_json(configs[role])] == ["plant"]


@pytest.mark.long
def test_a_record_from_four_processes_keeps_its_schedules():
    loop(**SCHEDULES, noise=0.1).save("loop.toml")
    cli("run", "loop.toml", "--no-plot", "--out", "four")
    assert jamloop.Scenario.load("four").tables["plant"].items() >= SCHEDULES.items()
    cli("run", "four", "--in-process", "--no-plot", "--out", "one")
    assert trace_bytes("one") == trace_bytes("four")


def test_a_sweep_over_loads_finds_the_steady_state_of_each():
    grid = {"plant.disturbance_schedule": [[[0, 0, size]] for size in (1, 1e20)]}
    rows = jamloop.sweep(loop(), grid, workers=1).rows
    # At rest x1 = 0.2 x2, and 0.2 x2 = w2 − 0.1 x1.
    assert [row["final_norm"] for row in rows] == pytest.approx([1 / 0.22, 1e20 / 0.22])


@pytest.mark.parametrize(
    ("keys", "step"),
    [
        ({"disturbance": [0.25, 0.5], "noise": 0.5, "randomness": "none"}, None),
        ({"disturbance": [0.5, 0.25], "noise": 0.5, "randomness": "none"}, 3),
        ({"disturbance": 0.5, "randomness": "none"}, 0),
        ({"disturbance": 9, "noise_schedule": [[0, 0]]}, 3),
    ],
)
def test_from_which_step_a_schedule_can_pass_its_bound(keys, step):
    plant = describe_plant(PLANT | SCHEDULES | keys, seed=0).keys
    assert first_step_beyond_bounds(plant) == step
    assert len(schedules_beyond_bounds(plant)) == (0 if step is None else 1)


def test_a_run_is_certified_only_while_its_schedule_keeps_the_bound():
    scenario = reactor().set({"steps": 100, "plant.noise": 1e-4, "plant.randomness": "none"})
    within, beyond = (
        jamloop.run(scenario.set({"plant.noise_schedule": [[50, 0, size]]})).summary
        for size in (1e-4, 1.001e-4)
    )
    assert within["certified"] and not beyond["certified"]
    assert "plant.noise_schedule" in beyond["verdict"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"disturbance_schedule": [[0, 1]]}, r"\[\[step, w1, w2\], …\]"),
        ({"noise_schedule": [0, 1]}, r"\[\[step, v1\], …\]"),
        ({"noise_schedule": [[5, 1], [5, 2]]}, "whole numbers that rise"),
        ({"noise_schedule": [[0.5, 1]]}, "whole numbers that rise"),
        ({"noise_schedule": [[-1, 1]]}, "from 0 on"),
        ({"noise_schedule": [[0, np.inf]]}, "finite"),
        ({"noise_schedule": [[0, 1e40]]}, "at most 1e"),
        (
            {"noise_schedule": OFFSET, "model": "jamloop.nodes.pendulum:CartPendulum"},
            "plant.model replaces",
        ),
    ],
)
def test_a_bad_schedule_is_refused(keys, words):
    with pytest.raises(jamloop.InputError, match=words):
        jamloop.design(loop(**keys))
