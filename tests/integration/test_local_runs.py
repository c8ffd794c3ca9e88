"""Four real processes on loopback."""

import csv
import shutil
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

import jamloop
from support import DATA, ROOT, shared_files
from support.commands import cli, sets, summary, trace_bytes, wait_for_steps
from support.scenarios import bernoulli, reactor


@pytest.mark.parametrize(
    ("scheme", "samples", "final_norm", "duty"),
    [("standard", 152, 0.372749, 0.005704), ("deadbeat", 233, 0.164001, 0.009351)],
)
def test_the_reference_results(scheme, samples, final_norm, duty):
    scenario = DATA / "reference" / f"{scheme}.toml"
    cli("run", scenario, "--out", "run", "--no-plot")
    with scenario.with_suffix(".expected.csv").open() as file:
        expected = list(csv.DictReader(file))
    trace, found = jamloop.load_record("run").trace, summary("run")
    assert trace.index == [int(row["index"]) if row["index"] else None for row in expected]
    assert trace.delivered.tolist() == [row["delivered"] == "1" for row in expected]
    states = [[float(row[name]) for name in ("x1", "x2", "x3", "x4")] for row in expected]
    np.testing.assert_allclose(trace.x, states, rtol=0, atol=1e-8)
    np.testing.assert_allclose(trace.error_bound, [float(r["error_bound"]) for r in expected], 1e-8)
    assert (found["samples"], found["lost"]) == (samples, 8)
    assert found["final_norm"] == pytest.approx(final_norm, abs=5e-7)
    assert found["certificate"]["max_duty"] == pytest.approx(duty, abs=5e-7)


@pytest.mark.long
def test_runs_at_once_and_under_load_give_the_bytes_of_one_process(processes):
    cli("run", "--in-process", "--out", "alone", "--no-plot")
    processes.python("-c", "while True: pass")
    runs = [processes.jamloop("run", *options) for options in ([], ["--no-plot"])]
    assert [run.finish()[0] for run in runs] == [0, 0]
    assert [trace_bytes(folder) for folder in Path("runs").iterdir()] == [trace_bytes("alone")] * 2
    (figure,) = Path("runs").glob("*/figure.png")
    files = {path.name for path in figure.parent.iterdir()}
    assert files == {"summary.json", "trace.csv", "scenario.toml", "attack.csv", "figure.png"}
    assert summary("alone")["losses"]["within_duty"]


@pytest.mark.parametrize("file", shared_files("traces/*.txt"))
@pytest.mark.long
def test_the_ellipsoid_converges_under_a_measured_trace_looped(file):
    flags = np.loadtxt(file, dtype=int)
    scenario = reactor("ellipsoid").with_attack({"file": file, "loop": True})
    record = jamloop.run(scenario.set({"steps": 2 * len(flags) + 2000}), processes=True)
    assert (record.trace.jammed == np.resize(flags, record.summary["steps"])).all()
    assert record.summary["final_norm"] < 1e-6


@pytest.mark.parametrize(
    "attack", [bernoulli(0.9), {"kind": "greedy"}, {"kind": "hoarder", "burst": 300}], ids=str
)
@pytest.mark.long
def test_the_ellipsoid_converges_under_heavy_jamming(attack):
    scenario = reactor("ellipsoid").with_attack(attack).set({"steps": 2500})
    found = jamloop.run(scenario, processes=True).summary
    assert found["lost"] > 0.7 * found["samples"]
    assert found["final_norm"] < 1e-3 and found["certificate_applies"]


@pytest.mark.slow
def test_the_nonlinear_pendulum_is_balanced_under_jamming():
    record = jamloop.run("pendulum-nonlinear", processes=True)
    assert record.trace.jammed.mean() == pytest.approx(0.3, abs=0.03)
    assert np.abs(record.trace.x[-300:]).max() < 0.01
    assert "left its linear model" in record.summary["broken_assumptions"][-1]


WARNING_SCHEME = """
import sys, warnings
from predictive import Predictive

class Warns(Predictive):
    def __init__(self, model, design):
        super().__init__(model, design)
        if "node" in sys.argv:
            warnings.warn("built with a flaw")
"""


@pytest.mark.long
def test_a_warning_from_building_three_nodes_is_shown_once(processes):
    shutil.copy(ROOT / "examples" / "own_scheme.py", "predictive.py")
    Path("flawed.py").write_text(WARNING_SCHEME)
    plant = jamloop.Scenario.from_arrays(A=1.05, B=1, C=1, dt=0.1, time="discrete")
    plant.set({"steps": 20, "control.scheme": "flawed:Warns"}).save("s.toml")
    status, output = processes.jamloop("run", "s.toml", "--no-plot", "--out", "run").finish()
    assert status == 0 and output.count("built with a flaw") == 1, output


def test_real_time_tells_attack_losses_from_the_networks():
    scenario = reactor("ellipsoid").with_attack({"intervals": [[10, 45]]})
    scenario.set({"steps": 100}).save("s.toml")
    output = cli("run", "s.toml", "--speed", 0.25, "--out", "run", "--no-plot").stdout
    found, trace = summary("run"), jamloop.load_record("run").trace
    assert found["realtime"]["period"] == 0.02 and found["realtime"]["round_trip"]["median"] > 0
    assert found["steps_per_second"] <= 50, "the plant may be late, but never early"
    assert found["attack_losses"] == (trace.sampled & trace.jammed).sum() > 0
    assert found["network_losses"] == (trace.lost & ~trace.jammed).sum()
    assert len(Path("run/timing.csv").read_text().splitlines()) == 101
    assert "deadlines" in output


def test_an_impossible_period_breaks_the_certificate_and_says_so():
    output = cli("run", "--set", "steps=200", "--speed", 10_000, "--out", "run", "--no-plot").stdout
    assert summary("run")["realtime"]["late_inputs"] > 0
    assert not summary("run")["certificate_applies"]
    assert "the input came late" in output


def test_an_injected_attack_is_replayed_to_the_same_bytes(processes):
    reactor().with_attack({"kind": "greedy", "duty": 0.001}).save("s.toml")
    run = processes.jamloop("run", "s.toml", "--set", "steps=100000000", "--out", "run")
    wait_for_steps("run")
    listening = [c.laddr.ip for node in run.children() for c in node.net_connections()]
    assert set(listening) == {"127.0.0.1"}
    start = int(cli("attack", "inject", "run", "--length", 20).stdout.split()[3])
    assert "has passed" in cli("attack", "inject", "run", "--at", 0, status=2).stderr
    assert "step 90000000" in cli("attack", "inject", "run", "--at", 90_000_000).stdout
    wait_for_steps("run")
    wait_for_steps("run")
    assert int(cli("attack", "inject", "run", "--stop").stdout.split()[3]) > start + 20
    run.terminate()
    assert run.finish()[0] == 130
    assert jamloop.load_record("run").trace.jammed[start : start + 20].all()
    assert "identical" in cli("replay", "run", "--in-process").stdout


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory figures")
def test_a_nodes_memory_does_not_grow_over_a_million_steps(processes):
    run = processes.jamloop("run", *sets({"steps": 10**6}), "--out", "run", "--no-plot")
    for _ in range(20):
        wait_for_steps("run")
    nodes = run.nodes().values()
    first = last = [node.memory_info().rss for node in nodes]
    with pytest.raises(psutil.NoSuchProcess):
        while True:
            last = np.maximum(last, [node.memory_info().rss for node in nodes])
            psutil.wait_procs(nodes, timeout=1)
    assert run.finish()[0] == 0
    assert (last < np.add(first, 5e6)).all() and (last < 100e6).all()
    assert (summary("run")["steps"], summary("run")["overflows"]) == (10**6, 0)
