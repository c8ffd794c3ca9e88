"""Files as users have stored them must open in every later release. Never regenerate these."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zmq

import jamloop
from jamloop.protocol.messages import NODES
from support import DATA
from support.commands import cli, free_addresses

STORED = DATA / "format-1"


def assert_is_the_stored_run(record, folder=STORED / "record"):
    stored = jamloop.load_record(folder).trace
    assert record.trace.index == stored.index
    assert (record.trace.jammed == stored.jammed).all()
    np.testing.assert_allclose(record.trace.x, stored.x, atol=1e-9)


def test_the_scenario_and_its_schedule():
    assert_is_the_stored_run(jamloop.run(STORED / "scenario.toml"))


def test_the_scenario_of_format_2():
    stored = DATA / "format-2"
    assert_is_the_stored_run(jamloop.run(stored / "scenario.toml"), stored / "records" / "learnt")


def test_format_1_implies_the_old_defaults_and_a_new_scenario_gets_the_new():
    old = jamloop.Scenario.load(STORED / "records" / "overflows").set({"plant.noise": 1e-3})
    old = old.set({"control.certified": False})
    for scenario, expected in (
        (old, (False, "set")),
        (old.set({"format": None}), (True, "kalman")),
    ):
        control = jamloop.design(scenario).control
        assert (control["adapt"], control["estimator"]) == expected


def test_the_record():
    record = jamloop.load_record(STORED / "record")
    assert record.summary == json.loads((STORED / "record" / "summary.json").read_text())
    assert record.trace.x.shape == (60, 2) and record.trace.jammed[10:16].all()
    assert len(record.figure().axes) == 4
    again = jamloop.run(record.scenario.with_attack(STORED / "record" / "attack.csv"))
    assert_is_the_stored_run(again)
    assert again.summary["certificate"]["max_duty"] == record.summary["certificate"]["max_duty"]


@pytest.mark.parametrize(
    "record",
    [
        "format-1/record",
        "format-2/records/learnt",
        "format-3/records/pid-with-deadline",
        "format-4/records/predict-with-limits",
    ],
)
def test_the_bundles(processes, record):
    """They are stored with no keys, and get throwaway ones and free ports here."""
    shutil.copytree(DATA / record.partition("/")[0] / "bundles", "lab")
    pairs = {role: [key.decode() for key in zmq.curve_keypair()] for role in [*NODES, "operator"]}
    ports = {role: int(address.split(":")[1]) for role, address in free_addresses().items()}
    for path in Path("lab").glob("*/*.json"):
        text = path.read_text()
        for old, role in enumerate(NODES, start=5601):
            text = text.replace(f'"port":{old}}}', f'"port":{ports[role]}}}')
        stored = json.loads(text)
        stored["keys"]["public"] = {role: pair[0] for role, pair in pairs.items()}
        stored["keys"]["secret"] = pairs[stored.get("role", "operator")][1]
        path.write_text(json.dumps(stored))
    assert "no running jammer" in cli("attack", "inject", "lab", "--wait", 0, status=1).stderr
    nodes = [processes.node(role) for role in NODES]
    assert [node.finish()[0] for node in nodes] == [0] * 4
    assert_is_the_stored_run(jamloop.load_record("record"), DATA / record)


@pytest.mark.parametrize(
    "record", [STORED / "record", *sorted(DATA.glob("format-*/records/*"))], ids=lambda p: p.name
)
def test_a_record_replays_byte_for_byte(record):
    """Their plants are discrete or keep their digits, and their gains are stored."""
    result = cli("replay", record, "--in-process")
    assert "identical" in result.stdout
    assert ("there is no certificate" in result.stderr) == (record.name == "rounding-beats-witness")


def test_the_scenario_of_format_3():
    stored = DATA / "format-3"
    record = jamloop.run(stored / "scenario.toml")
    kept = jamloop.load_record(stored / "records" / "pid-with-deadline")
    assert record.trace.x == pytest.approx(kept.trace.x, abs=1e-9) and kept.trace.late.any()


def test_the_scenario_of_format_4():
    stored = DATA / "format-4"
    record = jamloop.run(stored / "scenario.toml")
    kept = jamloop.load_record(stored / "records" / "predict-with-limits")
    assert record.trace.jammed.tolist() == kept.trace.jammed.tolist()
    assert record.summary["unsafe_from"] == kept.summary["unsafe_from"] > 0


def test_a_pickled_class_of_format_2_finds_its_base_class():
    assert pickle.loads(b"cjamloop.nodes.physics\nPlant\n.") is jamloop.Plant
