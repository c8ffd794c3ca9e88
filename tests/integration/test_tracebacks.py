"""An exception in a user's class is told in one line, and its traceback can be had."""

import traceback
from pathlib import Path

import pytest

import jamloop
from support.commands import cli, sets

FAULTY = """
import jamloop

def deep_inside():
    return 1 / 0

class Rig:
    def __init__(self, dt, x0): pass
    def measure(self): return deep_inside()
    def apply(self, u): pass
    def stop(self): pass

class Late:
    def __init__(self, rng): pass
    def jams(self, step, sampled): return deep_inside()

class Early(Late):
    def __init__(self, rng): deep_inside()

class Undesignable(jamloop.Scheme):
    @classmethod
    def design(cls, model, given): return deep_inside()
    start = box = correct = wait = inputs = hold = coast = zoom_out = None
"""
CASES = [
    ({"plant.model": "faulty:Rig"}, 1),
    ({"attack.kind": "faulty:Late"}, 1),
    ({"attack.kind": "faulty:Early"}, 2),
    ({"control.scheme": "faulty:Undesignable"}, 2),
]


@pytest.fixture(autouse=True)
def faulty_module(own_folder):
    Path("faulty.py").write_text(FAULTY)


@pytest.mark.parametrize(("settings", "status"), CASES, ids=str)
def test_on_the_command_line(settings, status):
    brief = cli("run", *sets(settings), "--in-process", status=status).stderr
    assert "ZeroDivisionError" in brief and "--traceback" in brief and "Traceback" not in brief
    full = cli("run", *sets(settings), "--in-process", "--traceback", status=status).stderr
    assert "in deep_inside" in full


@pytest.mark.parametrize(("settings", "status"), CASES, ids=str)
def test_in_python_from_four_processes(settings, status):
    with pytest.raises(jamloop.JamloopError) as caught:
        jamloop.run(jamloop.Scenario.load().set(settings), processes=True)
    assert "in deep_inside" in "".join(traceback.format_exception(caught.value))


def test_plain_bad_input_offers_none():
    assert "traceback" not in cli("run", "--set", "steps=0", status=2).stderr.lower()
