"""Each transition of the coder, on a scheme whose state spells out the calls that made it."""

from types import SimpleNamespace

import pytest

from jamloop.nodes.coder import Coder
from jamloop.protocol.errors import ProtocolError
from jamloop.protocol.messages import Index

CELL, OVERFLOW = b"\x02", b"\x00"

SPELLING = SimpleNamespace(
    levels=2,
    tau_max=3,
    start=lambda: "",
    box=lambda state: ([0.0], [1.0]),
    correct=lambda state, q: f"{state}correct({q[0]}) ",
    hold=lambda state: f"{state}hold ",
    coast=lambda state: f"{state}coast ",
    zoom_out=lambda state: f"{state}zoom ",
)


def coder_in(mode):
    coder = Coder(SPELLING, keep_steps=True)
    if mode != "fresh":
        coder.take(Index(0, -1, 0, OVERFLOW if mode == "overflowed" else CELL))
    if mode == "coasting":
        coder.coast(2)
    coder.state = ""
    coder.taken.clear()
    return coder


def history(coder):
    return coder.sample, coder.held, coder.step


def kinds(coder):
    return [(step.measured, step.delivered) for step in coder.taken]


MODES = ["fresh", "holding", "coasting", "overflowed"]


@pytest.mark.parametrize("mode", MODES)
def test_a_cell_leads_to_holding(mode):
    coder = coder_in(mode)
    step = coder.step
    coder.accept(Index(step, coder.sample, coder.held, CELL))
    assert coder.holding and history(coder) == (step, 1, step + 1)
    assert (coder.state, coder.corrected) == ("correct(0.5) hold ", "correct(0.5) ")
    assert kinds(coder) == [(True, True)]
    assert (coder.taken[0].before, coder.taken[0].acting) == ("", "correct(0.5) ")


@pytest.mark.parametrize("mode", MODES)
def test_an_overflow_zooms_out_and_holds_nothing(mode):
    coder = coder_in(mode)
    step = coder.step
    coder.accept(Index(step, coder.sample, coder.held, OVERFLOW))
    assert not coder.holding and history(coder) == (step, 1, step + 1)
    assert coder.state == "zoom " and kinds(coder) == [(False, True)]


@pytest.mark.parametrize("mode", MODES)
def test_coasting_keeps_the_last_sample_and_ends_its_hold(mode):
    coder = coder_in(mode)
    sample, held, step = history(coder)
    coder.coast(step + 2)
    assert not coder.holding and history(coder) == (sample, held, step + 2)
    assert coder.state == "coast coast " and kinds(coder) == [(False, False)] * 2


def test_a_sample_is_held_up_to_tau_max_and_no_further():
    coder = coder_in("holding")
    coder.hold(3)
    assert coder.holding and history(coder) == (0, 3, 3)
    assert coder.state == "hold hold " and kinds(coder) == [(True, False)] * 2
    with pytest.raises(ProtocolError, match="cannot last until step 4"):
        coder.hold(4)


@pytest.mark.parametrize("mode", ["fresh", "coasting", "overflowed"])
def test_only_a_sample_in_force_can_be_held(mode):
    coder = coder_in(mode)
    with pytest.raises(ProtocolError):
        coder.hold(coder.step + 1)


@pytest.mark.parametrize("mode", MODES)
def test_no_transition_goes_back(mode):
    coder = coder_in(mode)
    before = history(coder)
    coder.hold(0)
    coder.coast(0)
    assert history(coder) == before and coder.state == ""


def test_following_a_history_holds_and_then_coasts():
    coder = coder_in("holding")
    coder.take(Index(3, 0, 2, CELL))
    assert coder.state == "hold coast correct(0.5) hold " and history(coder) == (3, 1, 4)


@pytest.mark.parametrize(
    ("mode", "other"),
    [
        ("holding", (1, 1, 2)),  # another sample
        ("holding", (0, 1, 0)),  # the past
        ("holding", (0, 4, 4)),  # held beyond τ_max
        ("holding", (0, 3, 2)),  # held beyond its own step
        ("coasting", (0, 2, 3)),  # held at a step that went unmeasured
        ("overflowed", (0, 2, 2)),
    ],
)
def test_a_history_that_does_not_follow_is_refused_and_changes_nothing(mode, other):
    coder = coder_in(mode)
    before = history(coder)
    with pytest.raises(ProtocolError, match="does not follow"):
        coder.follow(*other)
    assert history(coder) == before and coder.state == ""


def test_a_scratch_copy_leaves_the_original_alone():
    coder = coder_in("holding")
    coder.copy().take(Index(2, 0, 2, CELL))
    assert history(coder) == (0, 1, 1) and coder.state == "" and not coder.taken
