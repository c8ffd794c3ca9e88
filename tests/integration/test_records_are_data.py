"""A record is data, and replays on any processor."""

import json
import platform
import re
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest

import jamloop
from jamloop.protocol.messages import NODES
from support import ROOT
from support.commands import cli, deploy, refusal, trace_bytes
from support.scenarios import reactor

TRAP = "import pathlib; pathlib.Path({!r}).touch()"


@pytest.mark.parametrize(
    "command",
    [
        ("replay", "."),
        ("design", "."),
        pytest.param(("sweep", ".", "--seeds", 2, "--no-plot"), marks=pytest.mark.long),
    ],
    ids=lambda command: command[0],
)
def test_no_file_in_a_record_runs_unless_it_is_named(processes, monkeypatch, command):
    jamloop.run(reactor().set({"steps": 20}), out="record")
    sprung = Path("sprung").absolute()
    for name in ("sitecustomize", "usercustomize", "cython", "Cython", "loky", "pandas", "org"):
        Path("record", f"{name}.py").write_text(TRAP.format(str(sprung)))
    monkeypatch.chdir("record")
    status, output = processes.python("-P", "-m", "jamloop", *command).finish()
    assert status == 0 and not sprung.exists(), output


def test_named_code_may_import_its_neighbours_in_any_way_but_its_folder_stays_off_the_path():
    Path("mine/group").mkdir(parents=True)
    Path("mine/by_name.py").write_text("STEP = 4")
    Path("mine/group/jammer.py").write_text(
        "import importlib\n"
        "class Jammer:\n"
        "    def __init__(self, rng): self.step = importlib.import_module('by_name').STEP\n"
        "    def jams(self, step, sampled): return step == self.step\n"
    )
    reactor().with_attack({"kind": "group.jammer:Jammer"}).set({"steps": 9}).save("mine/s.toml")
    before = sys.path.copy()
    assert jamloop.run("mine/s.toml", processes=True).trace.jammed[4] and sys.path == before


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the kernel's name is Intel's")
def test_a_record_replays_with_another_processors_lapack(processes, monkeypatch):
    scenario = jamloop.Scenario.load("reactor-realistic").set(
        {"control.setpoints": [[9, 0.5, 0.2]]}
    )
    jamloop.run(scenario.set({"steps": 60, "plant.uncertainty": 0.03}), out="new")
    monkeypatch.setenv("OPENBLAS_CORETYPE", "Sandybridge")
    assert "identical" in processes.jamloop("replay", "new", "--in-process").finish()[1]


def test_an_older_record_that_parts_in_its_last_digits_says_why():
    """Its kept model stands in for the other processor's."""
    tables = jamloop.run(reactor()).scenario.tables
    nudged = np.nextafter(tables["computed"]["model"]["A"], 9).tolist()
    scenario = jamloop.run(reactor()).scenario.set({"computed.model.A": nudged})
    jamloop.run(scenario, out="run")
    assert "identical" in cli("replay", "run", "--in-process").stdout
    path = Path("run/scenario.toml")
    path.write_text(path.read_text().partition("[computed")[0])
    assert "another processor" in cli("replay", "run", "--in-process", status=1).stdout


def test_kept_numbers_settle_only_the_last_digits_of_an_unchanged_scenario():
    kept = jamloop.run(reactor(), out="first").scenario
    other = (1.01 * np.array(kept.tables["computed"]["model"]["A"])).tolist()
    jamloop.run(
        kept.set({"computed.model.A": other, "computed.constants.Gamma": 1.0}), out="forged"
    )
    assert trace_bytes("forged") == trace_bytes("first")
    slower = {"plant.dt": 0.005 * (1 + 1e-11)}
    assert (
        jamloop.run(kept.set(slower)).trace.x == jamloop.run(reactor().set(slower)).trace.x
    ).all()


def test_a_class_that_another_python_pickled_is_refused():
    class Quiet(jamloop.Strategy):
        def __init__(self, rng): ...
        def jams(self, step, sampled): ...

    jamloop.run(reactor().with_attack(Quiet).set({"steps": 5}), out="run")
    (module,) = Path("run").glob("cell_*.py")
    text = re.sub(r"for Python 3\.\d+", "for Python 3.99", module.read_text())
    Path("run/cell_0.py").write_text(text)
    assert "pickled by Python 3.99" in refusal("design", "run", "--set", "attack.kind=cell_0:Quiet")


def test_a_bundle_that_is_run_twice_gives_other_tags(processes):
    deploy("reactor", "--set", "steps=5", "--set", "control.authenticate=true")
    tags, tap = [], ROOT / "tests" / "support" / "tapped_node.py"
    for out in ("first", "second"):
        nodes = [processes.python(tap, f"{out}.tap", "node", "lab/jammer")]
        nodes += [processes.node(role, out=out) for role in NODES[:3]]
        assert [node.finish()[0] for node in nodes] == [0] * 4
        assert json.loads(Path(out, "summary.json").read_text())["lost"] == 0
        with Path(f"{out}.tap").open("rb") as file:
            tags.append({frame[-1] for frame in msgpack.Unpacker(file) if frame[1] == "index"})
    assert len(tags[0]) == len(tags[1]) > 0 and not tags[0] & tags[1]
