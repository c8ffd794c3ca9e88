"""Samples that act some steps after they are taken."""

from random import Random

import numpy as np
import pytest

import jamloop
from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.results.summarize import _deadline_needed
from jamloop.nodes.journal import DELIVERED
from support import DATA
from support.loops import Loop, in_real_time, run_and_compare_copies
from support.scenarios import bernoulli, reactor, small_robust_loop

LOOP = DATA / "cases" / "loops" / "jordan_gain.toml"
SCHEMES = ["ellipsoid", "robust", "lqg", "linear", "hold", "event"]


def delayed(scheme, deadline=3):
    settings = {"control.deadline": deadline, "steps": 90}
    if scheme == "linear":
        return Scenario.load("reactor-pi").set(settings)
    if scheme == "robust":
        return small_robust_loop(**settings, **{"control.burst": 1})
    return reactor("ellipsoid").set({"control.scheme": scheme} | settings)


def test_a_gain_acts_on_the_sample_of_a_deadline_ago():
    scenario = Scenario.load(LOOP).set({"control.deadline": 2, "steps": 30})
    trace = jamloop.run(scenario.with_attack({"intervals": [[6, 7]]})).trace
    gain = np.array(scenario.tables["control"]["controller"]["D"])
    assert np.flatnonzero(trace.sampled).tolist() == list(range(0, 30, 2))
    for k in range(30):
        taken = [j for j in range(0, k - 1, 2) if j != 6]
        assert np.allclose(trace.u[k], -gain @ trace.y[taken[-1]] if taken else 0)


def test_lqg_is_that_of_the_plant_with_its_delay_in_its_states():
    plant = Scenario.from_arrays([[1.1, 0.2], [0, 0.9]], [0, 1], [1, 0], dt=1, time="discrete")
    plant = plant.set({"control.scheme": "lqg", "control.period": 3, "control.Q": 1, "steps": 60})
    calm = plant.set({"plant.noise_std": 0.1})
    late, in_states = (
        jamloop.run(calm.set({key: 3})).trace for key in ("control.deadline", "plant.input_delay")
    )
    assert np.allclose(late.x, in_states.x[:, :2], atol=1e-8) and np.abs(late.u).max() > 0.1


def test_the_longest_deadline_of_a_linear_loop_is_where_its_runs_turn():
    found = jamloop.margin(LOOP, seconds=4).deadline
    assert found["breaks"] == found["proved"] + 1 > 1
    for deadline in (found["proved"], found["breaks"]):
        summary = jamloop.run(Scenario.load(LOOP).set({"control.deadline": deadline})).summary
        assert (summary["final_norm"] < 1e-3) == (deadline == found["proved"])


@pytest.mark.long
def test_the_margin_counts_the_deadline():
    found = jamloop.margin(Scenario.load("reactor-pi").set({"control.deadline": 3}))
    assert 0 < found.burst["breaks"] - found.burst["proved"] <= 2 and found.burst["breaks"] < 9
    summary = jamloop.run(found.attacks["burst"]).summary
    assert summary["status"] == "diverged"
    assert summary["losses"]["longest_burst"] == 3 * found.burst["breaks"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scheme", SCHEMES)
def test_delay_within_the_deadline_leaves_no_mark(scheme):
    scenario = delayed(scheme).with_attack(bernoulli(0.3))
    dt, expected = scenario.tables["plant"]["dt"], Loop(prepare(scenario)).run()
    slow = scenario.set({"attack.delay": dt, "attack.jitter": 1.5 * dt})
    in_lockstep = Loop(prepare(slow)).run()
    on_the_clock = Loop(in_real_time(slow, 90)).run(lambda *_: [dt / 100])
    for run in (in_lockstep, on_the_clock):
        assert run.rows.tobytes() == expected.rows.tobytes() and run.indices == expected.indices


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(25))
def test_the_copies_agree_on_links_that_lose_and_reorder(seed):
    rng = Random(seed)

    def faults(sender, receiver, message):
        copies = rng.choices([0, 1, 2], [1, 8, 1])[0]
        return [rng.expovariate(1 / 0.004) for _ in range(copies)]

    scenario = delayed("ellipsoid").set({"control.horizon": seed % 4, "control.certified": False})
    loop = run_and_compare_copies(in_real_time(scenario, 60), seed, faults)
    assert (loop.error <= loop.bound).all()


def test_late_samples_are_told_from_jammed_ones_with_the_deadline_that_would_do():
    scenario = delayed("lqg").with_attack({"intervals": [[0, 7]], "delay": 0.01, "jitter": 0.02})
    record = jamloop.run(scenario)
    assert record.summary["attack_losses"] == 3 and record.summary["deadline_needed"] == 6
    assert record.summary["delay_losses"] == record.trace.late.sum() > 10
    assert jamloop.run(scenario.set({"control.deadline": 6})).summary["delay_losses"] == 0


@pytest.mark.parametrize("deadline", [0, 3])
def test_slow_links_are_told_the_deadline_that_they_need(deadline):
    def slow_links(deadline):
        loop = Loop(in_real_time(delayed("lqg", deadline), 90)).run(lambda *_: [0.0105])
        return loop.steps(DELIVERED), loop._entries[-1]

    delivered, outcome = slow_links(deadline)
    needed = _deadline_needed(prepare(delayed("lqg", deadline)).header(), outcome, False)
    assert not delivered and 9 <= needed <= 11
    assert len(slow_links(needed)[0]) == -(-90 // needed)


@pytest.mark.parametrize(
    "settings",
    [{"control.burst": 1}, pytest.param({"control.burst": None}, marks=pytest.mark.slow)],
)
def test_the_robust_certificate_covers_a_deadline(settings):
    scenario = delayed("robust", 2).set(settings | {"steps": 300, "plant.noise": 1e-3})
    scenario = scenario.with_attack(
        {"kind": "bursts", "bursts": [1], "deliveries": 1 if settings["control.burst"] else 9}
    )
    for seed in range(6):
        summary = jamloop.run(scenario.set({"plant.mismatch": 0.05, "seed": seed})).summary
        assert summary["certified"] and summary["tail_norm"] < summary["head_norm"]
    with pytest.raises(InputError, match="witness"):
        jamloop.design(jamloop.run(scenario).scenario.set({"control.deadline": None}))


def test_with_no_deadline_a_lockstep_run_takes_no_notice_of_delay():
    scenario = delayed("lqg", None).with_attack({"kind": "none", "delay": 1})
    with pytest.warns(UserWarning, match="no effect"):
        assert jamloop.run(scenario).summary["lost"] == 0
    assert jamloop.run(scenario.set({"control.deadline": 0})).summary["lost"] == 90


def test_the_ellipsoid_scheme_stays_certified_and_counts_a_loss_as_ten_steps():
    scenario = delayed("ellipsoid", 10).set({"steps": 1500})
    for burst in (5, 6):
        summary = jamloop.run(scenario.with_attack({"kind": "bursts", "bursts": [burst]})).summary
        losses = summary["losses"]
        assert losses["duty"] > 0.7 and summary["final_norm"] < 1e-6
        assert losses["longest_burst"] == 10 * burst
        # Rounding lowers the share that is proved as bursts grow, to 75 % at 60 steps.
        assert summary["certified"] == (burst == 5)


def test_the_advice_for_a_log_counts_only_packets_that_were_played_and_arrived(tmp_path):
    played = [{0: "0.04", 1: "0.001"}.get(k % 300, "") for k in range(600)]
    rows = (f"{k},{delay}\n" for k, delay in enumerate(played + ["0.001"] * 2000))
    (tmp_path / "log.csv").write_text("seq,delay\n" + "".join(rows))
    attack = {"file": str(tmp_path / "log.csv"), "columns": {"delay": "delay"}, "unit": "seconds"}
    scenario = delayed("lqg").with_attack(attack).set({"steps": 600})
    assert jamloop.run(scenario).summary["deadline_needed"] == 8  # 40 ms, in steps of 5


def fast_plant(**settings):
    """x⁺ = 10 x + 0.7 u. With a deadline of 4, the ellipsoid's own rounding makes it diverge."""
    plant = Scenario.from_arrays(10, 0.7, 1, dt=0.1, time="discrete")
    return plant.set({"control.scheme": "ellipsoid", "control.levels": 100_001} | settings)


def test_rounding_that_grows_within_the_deadline_costs_the_certificate():
    scenario = fast_plant(**{"control.deadline": 4, "plant.x0": [0.7], "plant.x0_bound": 1})
    with pytest.warns(UserWarning, match="shorten control.deadline"):
        assert jamloop.design(scenario).certificate is None
        assert jamloop.run(scenario.set({"steps": 2000})).summary["status"] == "diverged"


@pytest.mark.long
def test_the_margin_proves_no_deadline_that_diverges():
    proved = jamloop.margin(fast_plant(**{"control.tau_max": 4}), seconds=1).deadline["proved"]
    later = fast_plant(**{"control.tau_max": 4, "control.deadline": proved, "steps": 2000})
    assert proved < 4 and jamloop.run(later).summary["certified"]
    assert jamloop.margin("reactor-ellipsoid", seconds=1).deadline["proved"] == 20


@pytest.mark.long
def test_four_processes_converge_in_real_time_under_a_delay_of_ten_steps(processes):
    scenario = reactor("ellipsoid").with_attack({"kind": "none", "delay": 0.05})
    settings = {"control.deadline": 16, "control.horizon": 20, "network.realtime": True}
    summary = jamloop.run(scenario.set(settings | {"steps": 800}), processes=True).summary
    assert summary["final_norm"] < 1e-3 and summary["delivered"] > 20, summary


@pytest.mark.parametrize(
    ("scenario", "deadline", "words"),
    [
        ("reactor", 2, "cannot use control.deadline.*ellipsoid"),
        ("reactor-pi", -1, "control.deadline"),
        ("reactor-pi", 10**6, "control.deadline"),
        ("reactor-ellipsoid", 30, "raise it to the deadline"),
    ],
)
def test_a_bad_deadline_is_refused(scenario, deadline, words):
    with pytest.raises(InputError, match=words):
        jamloop.design(Scenario.load(scenario).set({"control.deadline": deadline}))


LOGS = {
    "column": ("seq,rtt (ms)\n0,4\n1,7.5\n2,\n3,5\n", {"columns": {"delay": "rtt (ms)"}}),
    "times": ("seq,sent (s),arrival (s)\n0,1,1.004\n1,2,2.0075\n2,3,\n3,4,4.005\n", {}),
    "ping": (
        "PING h (10.0.0.1): 56 data bytes\n"
        + "".join(
            f"64 bytes from h: icmp_seq={n} ttl=64 time={t} ms\n"
            for n, t in [(0, 4), (1, 7.5), (3, 5)]
        ),
        {},
    ),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", LOGS)
def test_a_log_of_latencies_is_replayed_packet_by_packet(tmp_path, name):
    (tmp_path / "log.txt").write_text(LOGS[name][0])
    attack = {"file": tmp_path / "log.txt", "loop": True} | LOGS[name][1]
    record = jamloop.run(
        delayed("lqg", 1).set({"steps": 8}).with_attack(attack), out=tmp_path / "run"
    )
    assert record.trace.late.tolist() == [0, 1, 0, 0] * 2
    assert record.trace.jammed.tolist() == [0, 0, 1, 0] * 2
    assert record.summary["deadline_needed"] == 2
    assert jamloop.run(tmp_path / "run").trace.late.sum() == 2


def test_a_negative_latency_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text("seq,rtt (ms)\n0,4\n1,-2\n")
    attack = {"file": tmp_path / "log.csv", "columns": {"delay": 2}}
    with pytest.raises(InputError, match=r"log.csv.*line 3: '-2' is no time"):
        jamloop.design(delayed("lqg").with_attack(attack))


def test_a_column_that_is_named_as_a_latency_is_read_as_one(tmp_path):
    (tmp_path / "log.csv").write_text("seq,delay_ms\n0,4.5\n1,\n2,7.5\n3,4.5\n")
    scenario = delayed("lqg", 1).with_attack(tmp_path / "log.csv").set({"steps": 4})
    assert jamloop.run(scenario).trace.lost.tolist() == [False, True, True, False]  # 5 ms is due
