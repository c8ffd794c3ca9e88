"""Compiling can be turned off, and turns itself off when it fails."""

import signal

import pytest

from jamloop.base.kernels import SWITCH, compiling_is_on, machine_code_pays, try_compiling
from jamloop.base.signals import signals_kept_from_numba


@pytest.fixture(autouse=True)
def switched_on(monkeypatch):
    monkeypatch.setenv(SWITCH, "1")


def fail():
    raise AttributeError("no JITCodeLibrary\nand a hundred more lines")


def test_with_the_switch_off_nothing_is_compiled(monkeypatch):
    assert machine_code_pays("anything", seconds=1e6, adds_up=False)
    monkeypatch.setenv(SWITCH, "0")
    assert not machine_code_pays("anything", seconds=1e6, adds_up=False)
    assert try_compiling(lambda: "machine code") is None


def test_a_failure_gives_one_short_warning_and_no_second_attempt():
    assert try_compiling(lambda: "machine code") == "machine code"
    with pytest.warns(UserWarning, match="AttributeError: no JITCodeLibrary") as warnings:
        assert try_compiling(fail) is None and try_compiling(fail) is None
    assert len(warnings) == 1 and "hundred" not in str(warnings[0].message)
    assert not compiling_is_on()


def test_what_a_signal_handler_raises_is_no_failure_to_compile():
    def give_up(*_):
        raise TimeoutError

    def interrupted():
        with signals_kept_from_numba():
            signal.raise_signal(signal.SIGUSR1)

    before = signal.signal(signal.SIGUSR1, give_up)
    try:
        with pytest.raises(TimeoutError):
            try_compiling(interrupted)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert compiling_is_on()
