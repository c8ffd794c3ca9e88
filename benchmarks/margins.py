"""Times ``margin``, and shows how near its two sides come. Arguments: the parts to run."""

import math
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from random_loops import under_lqg, under_lqr, under_pid, with_lqg

import jamloop
from jamloop import Margin, Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.margin.findings import ANY
from jamloop.lab.margin.loop.subject import Subject
from jamloop.lab.running.one_loop.run import OneLoop
from jamloop.theory.margins.products import equal_bursts
from jamloop.theory.margins.words import WordSearch
from jamloop.theory.safety.bursts import Bursts
from jamloop.theory.safety.problem import Problem, Signals
from jamloop.theory.work import WorkLimit

PLANTS = Path(__file__).absolute().parents[2] / "shared" / "plants"
CASES = Path(__file__).absolute().parents[1] / "tests" / "data" / "cases"
LOOPS = 30


def timed(name: str, scenario: Scenario) -> Margin:
    began = time.process_time()
    found = jamloop.margin(scenario)
    seconds = time.process_time() - began
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    answers = {"burst": found.burst, "share": found.duty}
    if found.safe:
        answers |= {"outage": found.safe["outage"], "safe bursts": found.safe["burst"]}
    sides = [
        f"{key} {_short(each['proved'])} / {_short(each['breaks'])}"
        for key, each in answers.items()
    ]
    print(f"{name}: {seconds:.1f} s, {memory:.0f} MB so far; {', '.join(sides)}", flush=True)
    return found


def _short(value: float | None) -> str:
    return "-" if value is None else f"{value:.5g}"


def times() -> None:
    loop = Scenario.load("reactor-pi")
    timed("reactor-pi", loop)
    timed("a tenth of the step", loop.set({"plant.dt": 0.0005}))
    timed("1 % uncertainty", loop.set({"plant.uncertainty": 0.01}))
    timed("tank", Scenario.load("tank"))
    timed("12 states under LQG", under_lqg(0, 12))
    timed("30 states under LQR", under_lqr(0, 30, dt=0.02))
    dead_time = Scenario.load(CASES / "loops" / "dead_time.toml")
    timed("dead time", dead_time)
    timed("dead time, half the step", dead_time.set({"plant.dt": 0.05}))


def safe() -> None:
    for name in ("tank", "heater", "reactor", "setpoint"):
        timed(name, Scenario.load(CASES / "safe" / f"{name}.toml"))
    finer = {"plant.dt": 0.02, "plant.disturbance": 0.001}
    timed("heater, a tenth of the step", Scenario.load(CASES / "safe" / "heater.toml").set(finer))


def prediction() -> None:
    for name in ("reactor_pi", "heater_pi", "jordan_gain"):
        for share in (None, 0.05):
            for mode in ("hold", "predict"):
                keys = {"plant.uncertainty": share, "control.on_loss": mode}
                timed(
                    f"{name}, {share} off, {mode}",
                    Scenario.load(CASES / "loops" / f"{name}.toml").set(keys),
                )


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


def bursts() -> None:
    """Of loops with a plant of two to six states, how many have sides that nearly meet."""
    near = 0
    for seed in range(LOOPS):
        close = under_pid if seed % 2 else under_lqg
        burst = timed(f"{close.__name__} {seed}", close(seed, 2 + seed % 5)).burst
        proved = burst["proved"] or 0
        breaks = burst["breaks"] or (proved if proved >= ANY else math.inf)
        near += breaks - proved <= max(2, 0.1 * proved)
    print(f"{near} of {LOOPS} have the burst's sides at most 2 apart, or 10 %")


def shares() -> None:
    """The same for the share, of loops with up to eight states in z."""
    near = 0
    for seed in range(LOOPS):
        close = (under_lqr, under_lqg, under_pid)[seed % 3]
        states = 2 + seed // 3 % (2 if close is under_lqg else 3)
        duty = timed(f"{close.__name__} {seed}", close(seed, states)).duty
        near += (duty["breaks"] or 1.0) <= 1.12 * (duty["proved"] or 0.0)
    print(f"{near} of {LOOPS} have the share's sides within 12 %")


def peaks() -> None:
    """The proved peak of y1 under a load, over the one seen, at half the breaking burst."""
    ratios = []
    for seed in range(LOOPS):
        close = (under_lqr, under_lqg, under_pid)[seed % 3]
        subject = Subject.of(close(seed, 2 + seed // 3 % 3))
        loop = subject.loop_around(subject.model)
        shortest = equal_bursts(WordSearch(loop), 1, WorkLimit(2))
        burst = shortest.burst // 2 if shortest else 20
        bounds = np.append(np.full(loop.states, 0.01), np.zeros(len(loop.C)))
        problem = Problem(loop, np.zeros(loop.states), [], bounds)
        y1 = np.pad(loop.C[:1], ((0, 0), (0, len(loop.delivered.H) - loop.states)))
        signal = Signals(y1, np.eye(len(loop.C))[:1], np.array([np.inf]))
        search = Bursts(problem, signal, burst, 1)
        proved = search.upper_bounds(False, WorkLimit(3))[0]
        ratios.append(proved / search.highest(0, np.inf, WorkLimit(2)).value)
        print(f"{close.__name__} {seed}: bursts of {burst}, {ratios[-1]:.3f} times", flush=True)
    within = sum(ratio <= 1.5 for ratio in ratios)
    print(f"{within} of {LOOPS} are within 1.5 times; the median is {np.median(ratios):.2f}")


def published_under_lqg() -> None:
    for path in sorted(PLANTS.glob("*.json"), key=lambda path: path.stat().st_size):
        plant = Scenario.load(path)
        model = prepare(plant.set({"control.scheme": "lqg"})).plant.model
        timed(f"{path.stem}, {model.states} states", with_lqg(plant, model.A, model.B, model.C))


def published() -> None:
    OneLoop(prepare(Scenario.load("reactor-robust")))
    for path in sorted(PLANTS.glob("*.json"), key=lambda path: path.stat().st_size):
        plant = Scenario.load(path).set({"control.scheme": "robust"})
        states = len(jamloop.design(plant.set({"control.scheme": "lqg"})).control["K"][0])
        for share in (0.01, 0.05) if states <= 10 else ():
            loop = plant.set({"plant.uncertainty": share, "control.burst": "longest"})
            try:
                burst = jamloop.margin(loop.set(designed(loop))).burst
            except jamloop.InputError as error:
                print(path.stem, states, share, error, flush=True)
            else:
                print(path.stem, states, share, burst["proved"], burst["breaks"], flush=True)


def designed(scenario: Scenario) -> dict[str, Any]:
    return {f"control.{key}": value for key, value in jamloop.design(scenario).control.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    every_part = (
        times,
        safe,
        prediction,
        bursts,
        shares,
        peaks,
        published_under_lqg,
        schemes,
        wrong_models,
        robust,
        published,
    )
    parts = {part.__name__: part for part in every_part}
    for name in sys.argv[1:] or parts:
        parts[name]()
