"""Seeded linear loops with every key that changes their dynamics, and brute force on them."""

import numpy as np
from scipy.linalg import solve_continuous_are

from jamloop import Scenario

MODES = ("hold", "zero", "freeze", "predict")


def random_loop(seed, **settings):
    """A plant of two states under LQR, with or without an integrator. The seed picks the keys."""
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(2, 2)) - 0.5 * np.eye(2), rng.normal(size=(2, 1))
    controller = {"D": B.T @ solve_continuous_are(A, B, 4 * np.eye(2), 1)}
    keys = {
        "control.scheme": "linear",
        "control.controller": controller,
        "control.on_loss": MODES[seed % 4],
        "control.period": int(rng.choice([1, 1, 2])),
        "control.deadline": rng.choice([None, None, 1, 2]),
        "plant.x0": rng.normal(size=2) * rng.integers(2),
        "plant.x0_bound": 5,
        "plant.disturbance": (0.02 * rng.random(2)).tolist(),
        "plant.noise": 0.02 * float(rng.integers(2)),
    }
    if rng.random() < 0.4:
        keys |= {"attack.direction": "input", "control.horizon": int(rng.choice([0, 2, 3]))}
        keys["plant.fallback"] = str(rng.choice(["hold", "zero"]))
    if rng.random() < 0.5:
        steps = np.cumsum(rng.integers([0, 1], [6, 25]))
        keys["control.tracked"] = [1]
        keys["control.setpoints"] = [[int(step), float(rng.normal())] for step in steps]
    plant = Scenario.from_arrays(A, B, np.eye(2), dt=0.15, time="continuous")
    return plant.set(keys | settings)


def modes_under(loop, lost):
    """The mode of each step, if the samples are lost as the list says."""
    modes, age, has_plan = [], 0, False
    for is_lost in lost:
        if not is_lost:
            modes += [loop.delivered] + [loop.held] * (loop.period - 1)
            age, has_plan = 0, True
            continue
        for _ in range(loop.steps_per_loss):
            modes.append(loop.lost if has_plan and age < loop.horizon else loop.fallback)
            age += 1
    return modes


def worst_values(problem, signals, lost):
    """Each signal's highest value over the run, by moving the whole set of states forwards."""
    loop, bounds = problem.loop, problem.push_bounds
    modes = modes_under(loop, lost)
    centre, generators = loop.G @ problem.x0, np.zeros((loop.size, 0))
    highest = np.full(len(signals.limits), -np.inf)
    for mode, r in zip(modes, problem.setpoints_at(np.arange(len(modes))), strict=True):
        rows, of_v = signals.of_loop @ mode.H, signals.of_loop @ mode.H_v + signals.of_noise
        values = rows @ centre + signals.of_loop @ mode.H_r @ r
        values += np.abs(rows @ generators).sum(axis=1) + np.abs(of_v) @ bounds[loop.states :]
        highest = np.maximum(highest, values)
        centre = mode.F @ centre + mode.F_r @ r
        generators = np.hstack([mode.F @ generators, np.hstack([loop.G, mode.F_v]) * bounds])
    return highest


def random_bursts(rng, longest, deliveries, samples):
    """Bursts of up to ``longest``, mostly of just that and just ``deliveries`` apart."""
    lost = [False] * int(rng.choice([0, rng.integers(1, 4), rng.integers(30)]))
    while len(lost) < samples:
        lost += [True] * int(rng.choice([longest, longest, rng.integers(longest + 1)]))
        lost += [False] * (deliveries + int(rng.choice([0, 0, 1, rng.integers(10)])))
    return lost
