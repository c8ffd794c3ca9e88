"""The robust scheme's certificate, under attack from plants in its box and from edits."""

import copy
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jamloop
from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.protocol import quantizer
from jamloop.theory.envelope import Envelope
from jamloop.theory.linear.model import Model
from jamloop.theory.schemes.robust.design import design
from jamloop.theory.schemes.robust.keys import Keys
from support.scenarios import small_robust_loop

sizes = st.floats(1e-30, 1e30) | st.floats(-1e30, -1e-30)


@given(st.lists(sizes, min_size=1, max_size=3), st.integers(2, 1000))
def test_the_quantizer_never_overflows_and_errs_by_a_share(y, levels):
    box = [0.0] * len(y), [1.0] * len(y)
    index = quantizer.encode(y, box, levels, 256)
    error = np.abs(np.subtract(quantizer.decode(index, box, levels, 256), y)).max()
    assert 0 < index < 2 ** quantizer.index_bits(levels, len(y), 256)
    assert error <= 2 / levels * (1 + 1e-9) * np.abs(y).max()


def test_a_run_is_certified_only_within_the_box_and_the_burst():
    def certified(mismatch, burst):
        scenario = small_robust_loop(**{"plant.mismatch": mismatch, "plant.noise": 0.01})
        summary = jamloop.run(scenario.with_attack({"kind": "bursts", "bursts": [burst]})).summary
        assert summary["bits_per_sample"] == 15
        return summary["certified"]

    assert certified(0.05, 6) and not certified(0.051, 6) and not certified(0.05, 7)


class Switching:
    """At each step it takes the corner of the box, and the disturbance, that push x outwards."""

    def __init__(self, dt, x0, A, B, C, Gamma, w):
        self.x, self.w = x0, w
        self.AB, self.C, self.Gamma = np.hstack([A, B]), np.array(C), np.array(Gamma)

    def measure(self):
        return self.C @ self.x

    def apply(self, u):
        both = np.concatenate([self.x, u])
        after = self.AB @ both
        self.x = after + np.sign(after) * (self.Gamma @ np.abs(both) + self.w)

    def state(self):
        return self.x


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"control.tau_max": 3, "control.setpoints": [[50, 0.5]]},
        pytest.param({"control.burst": None}, marks=pytest.mark.long),
        pytest.param({"control.burst": "longest"}, marks=pytest.mark.long),
    ],
)
def test_a_plant_that_switches_between_corners_keeps_to_the_bound(settings):
    scenario = small_robust_loop(**{"plant.disturbance": 1e-3, "steps": 600} | settings)
    experiment = prepare(scenario)
    model, certificate = experiment.plant.model, experiment.design.certificate
    options = {"A": model.A, "B": model.B, "C": model.C, "Gamma": model.uncertainty, "w": 1e-3}
    scenario = scenario.set({"plant.model": Switching, "plant.options": options})
    duty, longest = certificate.max_duty, certificate.longest_burst
    attacks = [{"kind": "hoarder", "duty": 0.95 * duty, "burst": burst} for burst in (1, 20)]
    if longest is not None:
        attacks = [{"kind": "bursts", "bursts": [longest, other]} for other in (0, 2, longest)]
    for attack in attacks:
        summary = jamloop.run(scenario.with_attack(attack)).summary
        assert summary["certified"], summary["verdict"]
        assert summary["state_peak"] <= summary["losses"]["peak_bound"] and summary["tail_norm"] < 2


def stored(tmp_path):
    return jamloop.run(small_robust_loop(), out=tmp_path / "run").scenario


@pytest.mark.parametrize("pole", [0.02, 1.2])
def test_the_bound_covers_what_noise_does_to_the_corrected_estimate(pole):
    plant = Scenario.from_arrays(pole, 1, 1, dt=0.1, time="discrete")
    settings = {"plant.x0": [1e-3], "plant.noise": 1, "plant.randomness": "extreme", "steps": 300}
    settings |= {"plant.uncertainty": 0.05, "control.scheme": "robust", "control.levels": 11}
    record = jamloop.run(plant.set(settings))
    envelope = Envelope(jamloop.design(record.scenario).certificate, 1e-3, 0)
    assert (record.trace.error <= envelope.over(np.zeros(300, bool))).all()
    assert record.summary["certified"]


def test_a_stored_certificate_is_checked_with_no_solver(tmp_path, monkeypatch):
    scenario = stored(tmp_path)
    monkeypatch.setattr("jamloop.theory.margins.solver.Program.__init__", None)
    assert jamloop.design(scenario.set({"plant.uncertainty": 0.049})).certificate.longest_burst == 6


def test_the_checker_refuses_a_broken_witness(tmp_path):
    scenario = stored(tmp_path)
    control = scenario.tables["control"]
    lopsided = copy.deepcopy(control["witness"])
    lopsided["P"][1][0][1] += 1e-3
    for change in (
        {"plant.uncertainty": 0.5},
        {"control.levels": 3},
        {"control.burst": 7},
        {"control.gains": (0.1 * np.array(control["gains"]))},
        {"control.gaps": [*control["gaps"][:-1], 90], "control.burst": 89},
        {"control.witness.omega_1": 0.5},
        {"control.witness.P": -np.array(control["witness"]["P"])},
        {"control.witness.multipliers": []},
        {"control.witness": lopsided},
    ):
        with pytest.raises(InputError, match="witness"):
            jamloop.design(scenario.set(change))


@pytest.mark.long
def test_a_refusal_names_a_burst_that_can_be_proved():
    with pytest.raises(InputError, match=r"the longest that can is .*control.burst") as caught:
        jamloop.design(small_robust_loop(**{"control.burst": 300}))
    burst = int(str(caught.value).rpartition(": ")[2].rstrip("})"))
    assert (
        jamloop.design(small_robust_loop(**{"control.burst": burst})).certificate.longest_burst > 6
    )


@pytest.mark.long
def test_the_reactor_is_certified_for_bursts_of_70_at_5_percent():
    summary = jamloop.run("reactor-robust").summary
    assert summary["certified"] and summary["losses"]["duty"] > 0.985
    assert summary["final_norm"] < 1e-6


@pytest.mark.slow
def test_the_reactor_is_certified_for_a_duty_of_68_percent_at_1_percent():
    settings = {"plant.uncertainty": 0.01, "plant.mismatch": None, "control.burst": None}
    certificate = jamloop.design(Scenario.load("reactor-robust").set(settings)).certificate
    assert 0.68 <= certificate.max_duty < 0.749 and certificate.longest_burst is None


@pytest.mark.slow
@pytest.mark.parametrize("burst", [70, None])
def test_under_noise_it_costs_less_than_twice_what_lqg_does(burst):
    noise = {"plant.noise_std": 0.01, "plant.disturbance_std": 0.001, "plant.mismatch": None}
    noise |= {"plant.x0": [0] * 4, "plant.x0_bound": 1e-3, "steps": 20_000}
    noise |= {"control.burst": burst, "plant.uncertainty": 0.05 if burst else 0.01}
    scenario = Scenario.load("reactor-robust").set(noise)
    scenario = scenario.with_attack({"kind": "bernoulli", "probability": 0.5})
    with pytest.warns(UserWarning, match="cannot use plant.uncertainty"):
        lqg = jamloop.run(scenario.set({"control.scheme": "lqg"})).summary["cost"]
    assert jamloop.run(scenario).summary["cost"] < 2 * lqg


def design_afresh(**keys):
    model = Model(np.array([[1.2]]), np.eye(1), np.eye(1), dt=1, uncertainty=np.full((1, 2), 0.03))
    return design(model, Keys(**keys))


def test_a_design_does_not_depend_on_the_clock(monkeypatch):
    idle = design_afresh(burst=2)
    hours = itertools.count(step=3600.0)
    monkeypatch.setattr("jamloop.theory.work.time", SimpleNamespace(monotonic=hours.__next__))
    assert design_afresh(burst=2) == idle
    assert not idle.is_cut_short


@pytest.mark.long
def test_a_design_that_runs_out_of_work_is_still_proved_and_is_marked(monkeypatch):
    whole = design_afresh(burst="longest")
    monkeypatch.setattr("jamloop.theory.schemes.robust.choice._WORK_FOR_A_STAGE", 0.5)
    short = design_afresh(burst="longest")
    assert short.is_cut_short and not whole.is_cut_short
    assert short.certificate.longest_burst < whole.certificate.longest_burst
    monkeypatch.setattr("jamloop.theory.schemes.robust.choice._WORK_FOR_A_STAGE", 1e-6)
    with pytest.raises(InputError, match="within the limit on work"):
        design_afresh(burst=2)
