"""Each transition of the coder, on a scheme whose state spells out the calls that made it."""

from types import SimpleNamespace

import pytest

from jamloop.nodes.coder import Coder
from jamloop.protocol.errors import ProtocolError
from jamloop.protocol.messages import Index

CELL, OVERFLOW = b"\x02", b"\x00"
SPELLING = SimpleNamespace(
    levels=2,
    box_sizes=1,
    tau_max=3,
    periods=1,
    model=SimpleNamespace(inputs=1),
    start=lambda: "",
    box=lambda state: ([0.0], [1.0]),
    correct=lambda state, q: f"{state}correct({q[0]}) ",
    inputs=lambda state, measured: [float(state.count("coast"))],
    hold=lambda state: f"{state}hold ",
    coast=lambda state: f"{state}coast ",
    coast_with=lambda state, u: f"{state}apply({u[0]}) ",
    zoom_out=lambda state: f"{state}zoom ",
)
MODES = ["fresh", "holding", "predicting", "overflowed"]


def coder_in(mode, fallback="hold"):
    coder = Coder(SPELLING, fallback)
    if mode != "fresh":
        coder.accept(OVERFLOW if mode == "overflowed" else CELL)
    if mode == "predicting":
        coder.predict()
    coder.state = ""
    return coder


def history(coder):
    return coder.sample, coder.held, coder.step


@pytest.mark.parametrize("mode", MODES)
def test_a_cell_leads_to_holding(mode):
    coder = coder_in(mode)
    number, step = coder.step, coder.accept(CELL)
    assert coder.is_holding and history(coder) == (number, 1, number + 1)
    assert coder.state == "correct(0.5) hold " and step.measured and step.delivered
    assert (step.before, step.controlling) == ("", "correct(0.5) ")


@pytest.mark.parametrize("mode", MODES)
def test_an_overflow_zooms_out_and_holds_nothing(mode):
    coder = coder_in(mode)
    number, step = coder.step, coder.accept(OVERFLOW)
    assert not coder.is_holding and history(coder) == (number, 1, number + 1)
    assert coder.state == "zoom " and step.delivered and not step.measured


@pytest.mark.parametrize("mode", MODES)
def test_predicting_keeps_the_last_sample_and_ends_its_hold(mode):
    coder = coder_in(mode)
    (sample, held, number), step = history(coder), coder.predict()
    assert not coder.is_holding and history(coder) == (sample, held, number + 1)
    assert coder.state == "coast " and not (step.measured or step.delivered)


def test_a_sample_is_held_up_to_tau_max_and_no_further():
    coder = coder_in("holding")
    assert coder.hold().measured and not coder.hold().delivered
    assert coder.is_holding and history(coder) == (0, 3, 3) and coder.state == "hold hold "
    with pytest.raises(ProtocolError, match="cannot cover step 3"):
        coder.hold()


@pytest.mark.parametrize("mode", ["fresh", "predicting", "overflowed"])
def test_only_a_sample_in_force_can_be_held(mode):
    with pytest.raises(ProtocolError):
        coder_in(mode).hold()


def test_after_a_fallback_the_estimate_follows_what_was_applied_and_the_plan_goes_on():
    coder = coder_in("holding")
    steps = [coder.predict(falls_back) for falls_back in (True, True, False, True)]
    assert [step.diverted for step in steps] == [False, True, False, True]
    assert coder.state == "coast apply(0.0) apply(2.0) apply(2.0) "
    assert coder.fallbacks == [(1, 3), (4, 5)]


def test_catching_up_holds_and_then_predicts():
    coder, index = coder_in("holding"), Index(4, 0, 2, CELL, [(3, 4)])
    assert coder.leads_to(index)
    coder.catch_up(index)
    assert coder.state == "hold coast apply(0.0) " and history(coder) == (0, 2, 4)


@pytest.mark.parametrize(
    ("mode", "sample", "held", "step", "fallbacks"),
    [
        ("holding", 1, 1, 2, []),  # another sample
        ("holding", 0, 1, 0, []),  # the past
        ("holding", 0, 4, 4, []),  # held beyond τ_max
        ("holding", 0, 3, 2, []),  # held beyond its own step
        ("predicting", 0, 2, 3, []),  # held at a step that went unmeasured
        ("predicting", 0, 1, 3, [(1, 2)]),  # a fallback at a step that kept to the plan
        ("overflowed", 0, 2, 2, []),
    ],
)
def test_a_history_that_does_not_follow_is_refused(mode, sample, held, step, fallbacks):
    assert not coder_in(mode).leads_to(Index(step, sample, held, CELL, fallbacks))


def test_a_copy_leaves_the_original_alone():
    coder = coder_in("holding")
    coder.copy().catch_up(Index(4, 0, 2, CELL, [(2, 4)]))
    assert history(coder) == (0, 1, 1) and coder.state == "" and not coder.fallbacks
