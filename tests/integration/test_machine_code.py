"""Signals never crash the compiler or its code, and a bad cache costs only time."""

import shutil
from pathlib import Path

import pytest

from support import ROOT

ONE_KERNEL = """
import numpy as np, os, signal
from jamloop.base.compiler import compiled
from jamloop.base.kernels import machine_code_folder
from jamloop.theory.linear.arithmetic import total
{before}
print(compiled(total, np.ones(3))(np.ones(3)), machine_code_folder().name)
"""
ALARMED = """
import signal, jamloop
class Alarm(BaseException): pass
def ring(*_): raise Alarm
signal.signal(signal.SIGALRM, ring)
scenario, rung = jamloop.Scenario.load("reactor").set({"steps": 10**7}), 0
for attempt in range(ATTEMPTS):
    try:
        signal.setitimer(signal.ITIMER_REAL, SECONDS + attempt / 997)
        jamloop.sweep(scenario, {}, workers=1)
    except Alarm:
        rung += 1
print("rung", rung)
"""


@pytest.fixture
def empty_cache(monkeypatch):
    monkeypatch.setenv("JAMLOOP_CACHE", str(Path("cache").absolute()))


def compile_one(processes, before=""):
    status, output = processes.python("-c", ONE_KERNEL.format(before=before)).finish()
    assert status == 0 and output.startswith("3.0 "), output
    return output.split()[1]


@pytest.mark.long
def test_a_damaged_cache_is_made_again_and_another_processor_has_its_own(
    processes, empty_cache, monkeypatch
):
    folder = compile_one(processes)
    for pattern, damage in (
        ("*.nbi", lambda _: b""),
        ("*.nbc", lambda old: old[:300] + old[:-300]),
    ):
        (path,) = Path("cache").rglob(pattern)
        path.write_bytes(damage(path.read_bytes()))
        assert compile_one(processes) == folder
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert compile_one(processes) != folder


def test_a_process_whose_source_was_edited_shares_no_machine_code(
    processes, empty_cache, monkeypatch
):
    no_bytecode = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "api", "site/jamloop", ignore=no_bytecode)
    for name in ("base", "protocol", "theory", "nodes", "attacker", "launch", "lab"):
        shutil.copytree(ROOT / name, f"site/jamloop/{name}", ignore=no_bytecode)
    monkeypatch.setenv("PYTHONPATH", "site")
    compile_one(processes, "open('site/jamloop/theory/linear/arithmetic.py', 'a').write('# edit')")
    assert not [*Path("cache").rglob("*.nbc")]


@pytest.mark.long
def test_a_handler_that_raises_interrupts_the_compiler_cleanly(processes, empty_cache):
    """The short waits fall into the import of Numba."""
    for attempts, seconds in (("12", "0.15"), ("6", "1.2")):
        program = ALARMED.replace("ATTEMPTS", attempts).replace("SECONDS", seconds)
        assert processes.python("-c", program).finish() == (0, f"rung {attempts}\n")


@pytest.mark.long
def test_a_handler_that_raises_does_not_crash_a_compiled_sweep(processes):
    warm = "import jamloop; jamloop.sweep('reactor', {}, seeds=150, workers=1)\n"
    program = warm + ALARMED.replace("ATTEMPTS", "40").replace("SECONDS", "0.05")
    assert processes.python("-c", program).finish() == (0, "rung 40\n")


WITHOUT_A_PRIVATE_CLASS = """
import sys
if {is_broken}:
    from numba.core import codegen
    del codegen.JITCodeLibrary
import jamloop
import jamloop.base.kernels
jamloop.base.kernels._SECONDS_TO_LOAD = jamloop.base.kernels._SECONDS_TO_COMPILE = 0
scenario = jamloop.Scenario.load("reactor-pi").set({{"steps": 300}})
print("norms", jamloop.run(scenario).summary["final_norm"], end=" ")
print(jamloop.sweep(scenario, {{}}, workers=1).rows[0]["final_norm"], "numba" in sys.modules)
"""


@pytest.mark.long
def test_a_numba_that_has_changed_costs_one_warning_and_no_result(
    processes, empty_cache, monkeypatch
):
    def run(is_broken):
        program = WITHOUT_A_PRIVATE_CLASS.format(is_broken=is_broken)
        status, output = processes.python("-c", program).finish()
        assert status == 0, output
        return output.count("compiling failed"), *output.partition("norms")[2].split()

    warnings, of_run, of_sweep, _ = run(is_broken=True)
    assert warnings == 1 and of_run == of_sweep
    monkeypatch.setenv("JAMLOOP_COMPILE", "0")
    assert run(is_broken=False) == (0, of_run, of_run, "False")
