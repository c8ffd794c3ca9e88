import importlib
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.running.local import run_experiment
from support import DATA
from support.commands import (
    cli,
    deploy,
    refusal,
    sets,
    summary,
    trace_bytes,
    wait_for,
    wait_for_steps,
)
from support.scenarios import reactor

SCENARIO = DATA / "own_code.toml"


def stops():
    return Path("stops.log").read_text().count("stopped")


def test_a_users_plant_scheme_and_strategy_run_on_four_processes(processes):
    cli("run", SCENARIO, "--out", "run")
    trace = jamloop.load_record("run").trace
    assert np.isnan(trace.x).all() and abs(trace.y[-1, 0]) < 1e-20
    assert trace.lost[trace.sampled].tolist()[:10] == ([False] * 4 + [True]) * 2
    assert stops() == 1
    again = processes.jamloop("run", "run", "--in-process", "--no-plot", "--out", "again")
    assert again.finish()[0] == 0, "the record should hold the user's code"
    assert trace_bytes("again") == trace_bytes("run")


def test_bundles_bring_the_users_code_along(processes):
    deploy(SCENARIO)
    nodes = [processes.node(role) for role in ("plant", "controller", "trigger", "jammer")]
    assert [node.finish()[0] for node in nodes] == [0] * 4
    assert summary("record")["lost"] > 0 and Path("record/own_code.py").exists()


@pytest.mark.parametrize(
    ("fault", "words"),
    [("raise", "the sensor is unplugged"), ("garble", "finite numbers"), ("exit", "limit switch")],
)
def test_a_failing_plant_is_stopped_and_its_steps_are_saved(fault, words):
    arguments = ("--set", f"plant.options.fault={fault}", "--in-process", "--out", "run")
    assert words in cli("run", SCENARIO, *arguments, status=1).stderr
    assert (stops(), summary("run")["status"], summary("run")["steps"]) == (1, "failed", 50)


def test_a_failing_strategy_is_named_and_the_modules_that_it_imports_come_along():
    Path("fuse.py").write_text("LAST = 30")
    Path("faulty.py").write_text(
        "from fuse import LAST\n"
        "class Jammer:\n"
        "    def __init__(self, rng): pass\n"
        "    def jams(self, step, sampled): return 1 / (step - LAST) > 9\n"
    )
    failure = cli("run", "--set", "attack.kind=faulty:Jammer", "--out", "run", status=1).stderr
    assert "ZeroDivisionError" in failure and "faulty.py, line 4" in failure
    assert summary("run")["attack_known_until"] == 30
    assert Path("run/fuse.py").exists()


def test_a_plant_that_is_stuck_still_gets_its_safe_stop(processes):
    run = processes.jamloop("run", SCENARIO, "--set", "plant.options.fault=stick", "--out", "run")
    wait_for(Path("stops.stuck").exists)
    run.send_signal(signal.SIGINT)
    assert run.finish()[0] == 130
    assert (stops(), summary("run")["steps"]) == (1, 50)


def test_the_plant_is_stopped_when_another_node_dies(processes):
    run = processes.jamloop("run", SCENARIO, *sets({"steps": 10**8}), "--realtime", "--out", "run")
    wait_for_steps("run")
    run.nodes()["controller"].kill()
    assert run.finish()[0] == 1
    assert stops() == 1


def jammer_of(step, folder="."):
    """Edits within one second, to a file of one size, which Python's own cache would miss."""
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "when.py").write_text(f"STEP = {step}\n")
    Path(folder, "edited.py").write_text(
        "from when import STEP\n"
        "class Jammer:\n"
        "    def __init__(self, rng): pass\n"
        "    def jams(self, step, sampled): return step == STEP\n"
    )
    Path(folder, "s.toml").unlink(missing_ok=True)
    reactor().with_attack({"kind": "edited:Jammer"}).set({"steps": 20}).save(Path(folder, "s.toml"))
    return Path(folder, "s.toml")


@pytest.mark.parametrize("on_processes", [False, True])
def test_a_record_holds_the_code_that_ran(on_processes):
    for step, folder in ((3, "."), (7, "."), (9, "other")):
        record = jamloop.run(jammer_of(step, folder), processes=on_processes, out=f"run{step}")
        assert np.flatnonzero(record.trace.jammed).tolist() == [step]
        assert Path(f"run{step}/when.py").read_text() == f"STEP = {step}\n"
    assert jamloop.run("run3").trace.jammed[3]


def test_an_edit_after_the_users_own_import_or_during_the_run(monkeypatch):
    scenario = jammer_of(3)
    monkeypatch.syspath_prepend(Path.cwd())
    for name in ("edited", "when"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    module = importlib.import_module("edited")
    experiment = prepare(jamloop.Scenario.load(jammer_of(5)))
    assert module.STEP == 5
    jammer_of(8)
    Path("run").mkdir()
    run_experiment(experiment, Path("run"), processes=True)
    assert jamloop.load_record("run").trace.jammed[5] and "5" in Path("run/when.py").read_text()
    assert jamloop.run(scenario).trace.jammed[8]


def test_a_sweep_is_not_resumed_with_other_code():
    cli("sweep", jammer_of(3), "--workers", 1, "--no-plot", "--out", "out")
    assert "modules have changed" in refusal("sweep", jammer_of(4), "--no-plot", "--out", "out")
