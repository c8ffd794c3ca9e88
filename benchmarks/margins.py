"""Times ``margin``, and shows how near its two sides come. Arguments: the parts to run."""

import resource
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

import jamloop
from jamloop import Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.one_loop.run import OneLoop

PLANTS = Path(__file__).absolute().parents[2] / "shared" / "plants"


def random_loop(seed: int, states: int, dt: float = 0.1) -> Scenario:
    """A random plant under its LQR gain, with the whole state measured."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(states, states)) / np.sqrt(states)
    B = random.normal(size=(states, max(1, states // 2)))
    gain = B.T @ linalg.solve_continuous_are(A, B, np.eye(states), np.eye(B.shape[1]))
    plant = Scenario.from_arrays(A, B, np.eye(states), dt=dt, time="continuous")
    return plant.set({"control.scheme": "linear", "control.controller": {"D": gain}})


def timed(name: str, scenario: Scenario) -> None:
    began, found = time.monotonic(), jamloop.margin(scenario)
    sides = [(answer["proved"], answer["breaks"]) for answer in (found.burst, found.duty)]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{name}: {time.monotonic() - began:.1f} s, {memory:.0f} MB so far; {sides}", flush=True)


def times() -> None:
    loop = Scenario.load("reactor-pi")
    timed("reactor-pi", loop)
    timed("ten times the burst", loop.set({"plant.dt": 0.0005}))
    timed("1 % uncertainty", loop.set({"plant.uncertainty": 0.01}))
    timed("30 states", random_loop(0, 30, dt=0.02))


def schemes() -> None:
    for name in ("reactor", "reactor-deadbeat", "reactor-ellipsoid", "reactor-robust"):
        OneLoop(prepare(Scenario.load(name)))
        timed(name, Scenario.load(name))


def wrong_models() -> None:
    off = {"plant.uncertainty": 0.01}
    for name in ("reactor", "reactor-deadbeat", "reactor-ellipsoid"):
        timed(f"{name}, 1 % off", Scenario.load(name).set(off))
    for share in (0.01, 0.0):
        any_bursts = {"plant.uncertainty": share, "control.burst": None}
        timed(f"robust, {share:.0%} off", Scenario.load("reactor-robust").set(any_bursts))


def robust() -> None:
    """What the robust scheme proves for the reactor, and its input with no attack."""
    any_bursts = {"plant.uncertainty": 0.01, "control.burst": None}
    designs: dict[str, dict[str, Any]] = {
        "5 % off, bursts of 70": {},
        "1 % off, any bursts": any_bursts,
        "the same with K left out": any_bursts | {"control.K": None},
    }
    for name, keys in designs.items():
        loop = Scenario.load("reactor-robust").set(keys | {"plant.mismatch": None}).with_attack({})
        began, certificate = time.monotonic(), jamloop.design(loop).certificate
        print(f"{name}: designed in {time.monotonic() - began:.0f} s; {certificate}")
        summary = jamloop.run(loop).summary
        print(f"  input: peak {summary['input_peak']:.3g}, RMS {summary['input_rms']:.3g}")


def spread() -> None:
    gaps: Counter[Any] = Counter()
    for seed in range(40):
        burst = jamloop.margin(random_loop(seed, 2 + seed % 3), seconds=6).burst
        sides = burst["proved"], burst["breaks"]
        gaps["one side" if None in sides else sides[1] - sides[0]] += 1
    print("loops by breaks − proved:", dict(gaps))


def published() -> None:
    OneLoop(prepare(Scenario.load("reactor-robust")))
    for path in sorted(PLANTS.glob("*.json"), key=lambda path: path.stat().st_size):
        plant = Scenario.load(path).set({"control.scheme": "robust"})
        states = len(jamloop.design(plant.set({"control.scheme": "lqg"})).control["K"][0])
        for share in (0.01, 0.05) if states <= 10 else ():
            loop = plant.set({"plant.uncertainty": share, "control.burst": "longest"})
            try:
                burst = jamloop.margin(loop.set(designed(loop)), seconds=8).burst
            except jamloop.InputError as error:
                print(path.stem, states, share, error, flush=True)
            else:
                print(path.stem, states, share, burst["proved"], burst["breaks"], flush=True)


def designed(scenario: Scenario) -> dict[str, Any]:
    return {f"control.{key}": value for key, value in jamloop.design(scenario).control.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every_part = times, schemes, wrong_models, robust, spread, published
    parts = {part.__name__: part for part in every_part}
    for name in sys.argv[1:] or parts:
        parts[name]()
