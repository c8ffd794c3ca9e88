"""What a researcher would write by hand: the standard scheme on the reactor, as one Numba loop.

It has the quantizer, the trigger and random jamming, and allocates nothing. It keeps no log, counts
no rounding, and works out no cost and no verdict.
"""

import time
from typing import Any

import numba
import numpy as np

import jamloop
from jamloop.lab.experiment.experiment import prepare


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _multiply(result: Any, matrix: Any, vector: Any) -> None:
    for i in range(len(result)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] = total


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _run(matrices: Any, constants: Any, x0: Any, jamming: float, steps: int) -> tuple[float, int]:
    A, B, C, K, L, spreads, motions = matrices
    levels, sigma, gamma, Gamma, omega_a, norm_C, norm_L = constants
    n = len(A)
    p = len(C)
    x = x0.copy()
    estimate = np.zeros(n)
    u = np.zeros(len(K))
    y = np.zeros(p)
    predicted = np.zeros(p)
    q = np.zeros(p)
    drift = np.zeros(p)
    Ax = np.zeros(n)
    Bu = np.zeros(n)
    correction = np.zeros(n)
    both = np.zeros(n + p)  # x̂, and then q
    bound = Gamma
    width = 0.0
    due = 0  # the step of the next sample
    samples = 0
    holding = False  # whether a sample is in force
    for step in range(steps):
        is_jammed = np.random.random() < jamming
        _multiply(predicted, C, estimate)
        if step >= due:
            samples += 1
            holding = not is_jammed
            due = step + 1
            if holding:
                _multiply(y, C, x)
                width = norm_C * bound
                for i in range(p):
                    cell = min(int(((y[i] - predicted[i]) / width + 1) * 0.5 * levels), levels - 1)
                    q[i] = both[n + i] = predicted[i] + width * (2 * cell + 1 - levels) / levels
                for i in range(n):
                    both[i] = estimate[i]
                while due - step < len(spreads):
                    _multiply(drift, motions[due - step], both)
                    moved = max(abs(drift.min()), abs(drift.max()))
                    if spreads[due - step] * bound + width / levels + moved > sigma * width:
                        break
                    due += 1
        _multiply(u, K, estimate)
        _multiply(Bu, B, u)
        _multiply(Ax, A, x)
        for i in range(n):
            x[i] = Ax[i] + Bu[i]
        for i in range(p):
            drift[i] = q[i] - predicted[i] if holding else 0.0
        _multiply(correction, L, drift)
        _multiply(Ax, A, estimate)
        for i in range(n):
            estimate[i] = Ax[i] + Bu[i] + correction[i]
        inflow = Gamma * norm_L * sigma * width
        bound = gamma * bound + inflow if holding else omega_a * bound
    return np.abs(x).max(), samples


def plain_loop(jamming: float, steps: int, runs: int) -> float:
    """Steps in a CPU second. It checks its work: each run converges, on jamloop's samples."""
    scenario = jamloop.Scenario.load("reactor")
    experiment = prepare(scenario)
    model = experiment.plant.model
    control = experiment.design.control
    rules = experiment.scheme.rules  # type: ignore[attr-defined]
    motions = rules.horizons.estimate_maps.for_compiler().matrix.reshape(
        rules.tau_max, model.outputs, -1
    )
    horizons = np.array(rules.horizons.spreads), motions
    gains = np.array(control["K"]), np.array(control["L"])
    matrices = *map(np.ascontiguousarray, (model.A, model.B, model.C)), *gains, *horizons
    names = "levels", "sigma", "decay", "Gamma", "growth", "norm_C", "norm_L"
    constants = tuple(getattr(rules, name) for name in names)
    x0 = np.array(experiment.plant.setup.x0)
    calm = jamloop.run(scenario.with_attack({}).set({"steps": 400})).summary
    assert _run(matrices, constants, x0, 0.0, 400)[1] == calm["samples"]
    began = time.process_time()
    finals = [_run(matrices, constants, x0, jamming, steps)[0] for _ in range(runs)]
    seconds = time.process_time() - began
    assert max(finals) < 0.1
    return steps * runs / seconds
