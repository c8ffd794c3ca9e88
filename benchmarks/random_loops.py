"""Seeded random loops, of the kinds that users bring."""

import numpy as np
from scipy import linalg

from jamloop import Scenario
from jamloop.base.arrays import Matrix
from jamloop.theory.linear.plant import discretize

STEP = 0.1  # seconds; the plants' poles are of size 1


def _random_plant(seed: int, states: int, inputs: int) -> tuple[Matrix, Matrix, Matrix]:
    """A, B and C in continuous time. Most such plants are unstable."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states)) / np.sqrt(states)
    return A, random.normal(size=(states, inputs)), random.normal(size=(inputs, states))


def under_lqr(seed: int, states: int, dt: float = STEP) -> Scenario:
    """A random plant under its LQR gain, with the whole state measured."""
    A, B, _ = _random_plant(seed, states, max(1, states // 2))
    gain = B.T @ linalg.solve_continuous_are(A, B, np.eye(states), np.eye(B.shape[1]))
    plant = Scenario.from_arrays(A, B, np.eye(states), dt=dt, time="continuous")
    return plant.with_controller(gain)


def under_lqg(seed: int, states: int) -> Scenario:
    """A random plant under LQG, with an input and an output for every three states."""
    A, B, C = _random_plant(seed, states, -(-states // 3))
    A, B = discretize(A, B, STEP)
    return with_lqg(Scenario.from_arrays(A, B, C, dt=STEP, time="discrete"), A, B, C)


def with_lqg(plant: Scenario, A: Matrix, B: Matrix, C: Matrix) -> Scenario:
    """Close the loop with unit weights. A, B and C are the plant's for a step."""
    states, inputs = B.shape
    X = linalg.solve_discrete_are(A, B, np.eye(states), np.eye(inputs))
    Y = linalg.solve_discrete_are(A.T, C.T, np.eye(states), np.eye(len(C)))
    K = np.linalg.solve(np.eye(inputs) + B.T @ X @ B, B.T @ X @ A)
    L = A @ Y @ C.T @ np.linalg.inv(np.eye(len(C)) + C @ Y @ C.T)
    controller = {"A": A - B @ K - L @ C, "B": L, "C": K, "time": "discrete"}
    return plant.set({"control.scheme": "linear", "control.controller": controller})


def under_pid(seed: int, states: int) -> Scenario:
    """A chain of lags under a PID controller, which Skogestad's half rule tunes."""
    random = np.random.default_rng(seed)
    lags = np.sort(np.exp(random.uniform(np.log(0.2), np.log(5), states)))[::-1]
    A = (np.eye(states, k=-1) - np.eye(states)) / lags[:, None]
    B = np.eye(states)[0] / lags[0]
    first, second, third, *rest = [*lags, 0.0, 0.0]
    delay = third / 2 + sum(rest) + 2 * STEP
    derivative_time = second + third / 2
    gain = first / (2 * delay)
    integral_time = min(first, 8 * delay)
    pid = {
        "kp": gain * (1 + derivative_time / integral_time),
        "ki": gain / integral_time,
        "kd": gain * derivative_time,
        "method": "tustin",
    }
    plant = Scenario.from_arrays(A, B, np.eye(states)[-1], dt=STEP, time="continuous")
    return plant.set({"control.scheme": "linear", "control.pid": pid})
