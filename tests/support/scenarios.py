"""Scenarios that are quick to design."""

from functools import cache
from math import inf

import numpy as np
from scipy import linalg

import jamloop

BUILT_IN = {"standard": "reactor", "deadbeat": "reactor-deadbeat", "ellipsoid": "reactor-ellipsoid"}


@cache
def reactor(scheme="standard"):
    """With no attack, and with its design filled in."""
    scenario = jamloop.Scenario.load(BUILT_IN[scheme]).with_attack({})
    return with_design(scenario).set({"steps": 400})


def with_design(scenario):
    scheme = scenario.tables["control"].get("scheme", "standard")
    return scenario.set({"control": {"scheme": scheme} | jamloop.design(scenario).control})


def bernoulli(probability):
    return {"kind": "bernoulli", "probability": probability}


def random_plant(seed, most_states=4):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, most_states + 1))
    m, p = rng.integers(1, n + 1, size=2)
    A = linalg.expm(0.03 * rng.normal(size=(n, n)))
    return A, rng.normal(size=(n, m)), rng.normal(size=(p, n))


def random_scenario(seed, scheme):
    """A random plant. Kalman gains stand in for the observer search, which takes a second."""
    A, B, C = random_plant(seed)
    rng = np.random.default_rng([seed, 1])
    control = {"scheme": scheme, "tau_max": int(rng.integers(1, 12))}
    if scheme == "ellipsoid":
        control |= {"levels": int(rng.integers(8, 2000)), "lambda": 0.05, "mu": 0.01}
        control |= {"tolerance": 1e-3, "certified": False}
    else:
        step = np.linalg.matrix_power(A, -(-len(A) // B.shape[1]) if scheme == "deadbeat" else 1)
        P = linalg.solve_discrete_are(step.T, C.T, 0.02 * np.eye(len(A)), np.eye(len(C)))
        M = P @ C.T @ np.linalg.inv(C @ P @ C.T + np.eye(len(C)))
        gamma = (1 + np.abs(np.linalg.eigvals(step - step @ M @ C)).max()) / 2
        control |= {"gamma": gamma} | ({"M": M} if scheme == "deadbeat" else {"L": A @ M})
        if seed % 2:  # a σ that skips many samples, though it may be too large to certify
            control |= {"sigma": rng.uniform(0.05, 0.4), "levels": 255, "certified": False}
    scenario = jamloop.Scenario.from_arrays(A, B, C, dt=0.01, time="discrete")
    corner = rng.choice([-1.0, 1.0], len(A))
    return scenario.set({"control": control, "plant.x0": corner, "seed": seed, "steps": 150})


def norm(matrix):
    return np.linalg.norm(np.atleast_2d(matrix), np.inf)


def envelope(record):
    """The certificate's bound on error_bound at each step, straight from its definition."""
    terms, x0_bound = record.summary["certificate"], record.scenario.tables["plant"]["x0_bound"]
    burst = record.summary["losses"]["longest_burst"]
    inflow = next((b for longest, b in terms.get("inflow", [(burst, 0)]) if burst <= longest), inf)
    floor = next(floor for floor in terms["floors"] if burst <= floor["longest_burst"])
    bounds, X = [terms["gain"] * x0_bound], 0.0
    for lost in record.trace.lost[:-1].tolist():
        X = floor["memory"] * X + (0.0 if lost else bounds[-1])
        rounding = floor["level"] + floor["feedback"] * X
        bounds.append(
            min(bounds[-1] * terms["omega_a" if lost else "omega_1"] + inflow + rounding, 1e150)
        )
        X = min(X, 1e150)
    return np.array(bounds)


def small_robust_loop(**settings):
    """An unstable plant of two states, whose design takes a second."""
    plant = {"A": [[0, 1], [1, -0.5]], "B": [[0], [1]], "C": [[1, 0]], "dt": 0.05}
    own = {"steps": 200, "plant.uncertainty": 0.05, "control.scheme": "robust", "control.burst": 6}
    return jamloop.Scenario.from_arrays(**plant, time="continuous").set(own | settings)
