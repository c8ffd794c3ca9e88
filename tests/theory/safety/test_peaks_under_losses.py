"""The peaks under one outage and under bursts, against brute force and closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from jamloop import Scenario
from jamloop.lab.margin.loop.corners import corner_of
from jamloop.lab.margin.loop.subject import Subject
from jamloop.theory.linear.model import disturbance_of, noise_of
from jamloop.theory.safety.bursts import Bursts
from jamloop.theory.safety.held_sample import HeldSample
from jamloop.theory.safety.lossless import Lossless
from jamloop.theory.safety.outage import Outages
from jamloop.theory.safety.problem import Problem, Signals
from jamloop.theory.work import WorkLimit
from support import DATA
from support.linear_loops import random_bursts, random_loop, worst_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def seeds(quick, long, slow):
    marks = [()] * quick + [pytest.mark.long] * long + [pytest.mark.slow] * slow
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]


def problem_of(scenario):
    """The subject, its problem, and ± y1, x2 and u1 as signals."""
    subject = Subject.of(scenario)
    model, experiment = subject.model, subject.experiment
    loop = subject.loop_around(model)
    problem = Problem(
        loop,
        np.array(experiment.plant.setup.x0),
        [(target.step, np.array(target.y)) for target in experiment.design.targets],
        np.concatenate([disturbance_of(model).bounds, noise_of(model).bounds]),
        model.uncertainty,
    )
    of_loop = np.eye(len(loop.delivered.H))[[0, model.states - 1, model.states]]
    of_loop[0, : model.states] = model.C[0]
    of_noise = np.outer([1, 0, 0], np.eye(model.outputs)[0])
    both_ways = (np.vstack([rows, -rows]) for rows in (of_loop, of_noise))
    return subject, problem, Signals(*both_ways, np.full(6, np.inf))


def stable_problem(seed, **settings):
    """The first loop from this seed on that settles within some 100 steps. Its mode stays."""
    for other in range(seed, 100_000, 1000):
        subject, problem, signals = problem_of(random_loop(other, **settings))
        loop = problem.loop
        if np.abs(np.linalg.eigvals(loop.gap(0))).max() ** (1 / loop.period) < 0.87:
            return subject, problem, signals
    raise AssertionError("no loop settles")


def outage_peaks(problem, signals, longest):
    outages = Outages(Lossless.of(problem, WorkLimit()), signals, WorkLimit())
    peaks = [outages.peaks(np.full(6, -np.inf))]
    while outages.burst < longest and outages.lengthen():
        peaks.append(outages.peaks(np.full(6, -np.inf)))
    return np.max([[peak.bound for peak in each] for each in peaks], axis=0)


def brute_force_outage(problem, signals, longest):
    runs = (
        [False] * start + [True] * burst + [False] * 70
        for burst in range(1, longest + 1)
        for start in [*range(45), 110]
    )
    runs = [*runs, [False] * 150]
    return np.max([worst_values(problem, signals, lost) for lost in runs], axis=0)


@pytest.mark.parametrize("seed", seeds(2, 10, 100))
def test_the_outages_peak_is_that_of_brute_force(seed):
    _, problem, signals = stable_problem(seed)
    longest = 1 + seed % 4
    found, true = (
        outage_peaks(problem, signals, longest),
        brute_force_outage(problem, signals, longest),
    )
    assert (true <= found).all()
    assert found == pytest.approx(true, abs=2e-3 * np.abs(true).max())


@pytest.mark.parametrize("seed", seeds(3, 13, 150))
def test_no_bursts_pass_their_proved_peak(seed):
    _, problem, signals = stable_problem(seed)
    rng, deliveries = np.random.default_rng(seed), 1 + 2 * (seed % 3 == 2)
    signals = signals.at([seed % 3, 3 + seed % 3])
    for longest in (4, 2, 1):
        bursts = Bursts(problem, signals, longest, deliveries)
        proved = bursts.upper_bounds(False, WorkLimit(3))
        if np.isfinite(proved).all():
            break
    runs = (random_bursts(rng, longest, deliveries, 70) for _ in range(25))
    seen = np.max([worst_values(problem, signals, lost) for lost in runs], axis=0)
    attack = bursts.highest(0, np.inf, WorkLimit(2))
    assert (seen <= proved).all() and attack.value <= proved[0]

    # The attack keeps to the rules, and brute force agrees with its value.
    lost = [False] * attack.pattern.start + attack.pattern.by_sample().tolist()
    assert attack.pattern.longest_burst <= longest
    assert all(
        entry.deliveries >= deliveries for entry in attack.pattern.entries[:-1] if entry.burst
    )
    assert attack.value <= worst_values(problem, signals, lost + [False] * 5)[0] + 1e-9
    if held := HeldSample.of(problem, signals, WorkLimit()):
        assert (seen <= held.upper_bounds(longest)).all()


@pytest.mark.parametrize("seed", seeds(1, 5, 40))
def test_the_peaks_cover_every_corner_of_a_box(seed):
    subject, problem, signals = stable_problem(seed, **{"plant.uncertainty": 0.01})
    rng, keys = np.random.default_rng(seed), subject.experiment.plant.keys
    outage = outage_peaks(problem, signals, 2)
    bursts = Bursts(problem, signals.at([0]), 1, 1).upper_bounds(False, WorkLimit(3))
    assert np.isfinite(outage).all()
    for signs in rng.choice([-1, 1], (4, 2, 3)):
        corner = corner_of(
            subject.experiment.plant, 0.01 * signs * np.abs(np.hstack([keys.A, keys.B]))
        )
        true = replace(problem, loop=subject.loop_around(corner.model))
        for start in (0, 1, 3, 8, 20, 60):
            lost = [False] * start + [True] * 2 + [False] * 60
            assert (worst_values(true, signals, lost) <= outage).all()
        assert worst_values(true, signals, random_bursts(rng, 1, 1, 80))[0] <= bursts[0]


def test_the_first_burst_need_not_wait_for_the_deliveries_between_two():
    keys = {"plant.x0": [0, -1], "control.controller": {"D": 6}}
    _, problem, signals = problem_of(
        Scenario.load(DATA / "cases" / "loops" / "heater_pi.toml").set(keys)
    )
    signal = signals.at([0])
    runs = ([False] * start + [True] * 6 + [False] * 30 for start in range(30))
    true = max(worst_values(problem, signal, lost)[0] for lost in runs)
    bursts = Bursts(problem, signal, 6, 30)
    assert 0.55 < true <= bursts.highest(0, np.inf, WorkLimit(1)).value + 1e-9
    assert true <= bursts.upper_bounds(False, WorkLimit(1))[0] < 1.1 * true


def test_a_tank_meets_its_closed_form():
    """At rest under −w̄ the level is −w̄/0.15. Then +w̄ and the held input take it towards 4/3."""
    plant = Scenario.from_arrays(0.9, 1, 1, dt=1, time="discrete").with_controller(0.05)
    _, problem, signals = problem_of(plant.set({"plant.x0": [0], "plant.disturbance": 0.1}))
    assert outage_peaks(problem, signals, 0)[0] == pytest.approx(2 / 3, rel=1e-5)
    assert outage_peaks(problem, signals, 40)[0] == pytest.approx(4 / 3 - 2 * 0.9**41, rel=1e-4)


def test_every_pattern_of_a_short_run_stays_below_the_bound_which_is_nearly_reached():
    _, problem, signals = stable_problem(
        0, **{"plant.x0": [1, -1], "control.setpoints": None, "control.tracked": None}
    )
    signals = signals.at([1])
    words = (
        lost
        for lost in itertools.product([False, True], repeat=9)
        if "111" not in "".join("01"[each] for each in lost)
    )
    true = max(worst_values(problem, signals, [*lost, False])[0] for lost in words)
    bursts = Bursts(problem, signals, 2, 1)
    proved = bursts.upper_bounds(False, WorkLimit(3))[0]
    seen = bursts.highest(0, np.inf, WorkLimit(2)).value
    assert true - 1e-3 <= seen <= proved < seen + 0.1 * abs(seen) + 0.01
