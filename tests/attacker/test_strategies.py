import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jamloop
from jamloop.attacker.plan import Planner
from support.scenarios import bernoulli

SAMPLED = st.lists(st.booleans(), max_size=300)
DUTIES, KAPPAS = st.floats(0, 1), st.floats(0, 10)


def jams(table, sampled, seed=0):
    strategies = Planner(0.005, None).plan(table).strategies(seed)
    return np.array([sum(s.jams(*step) for s in strategies) > 0 for step in enumerate(sampled)])


def jammed_steps(table, steps):
    return np.flatnonzero(jams(table, [True] * steps)).tolist()


@given(st.sampled_from(["greedy", "hoarder"]), DUTIES, KAPPAS, SAMPLED)
def test_a_budgeted_jammer_keeps_its_budget_on_every_prefix(kind, duty, kappa, sampled):
    jammed = jams({"kind": kind, "duty": duty, "kappa": kappa}, sampled)
    assert (np.cumsum(jammed) <= kappa + duty * np.arange(1, len(sampled) + 1)).all()
    assert all(sample for sample, on in zip(sampled, jammed, strict=True) if on)


@given(DUTIES, KAPPAS, SAMPLED)
def test_the_greedy_jammer_takes_every_sample_that_it_can_afford(duty, kappa, sampled):
    jammed = jams({"kind": "greedy", "duty": duty, "kappa": kappa}, sampled)
    for step, sample in enumerate(sampled):
        assert jammed[step] == (sample and jammed[:step].sum() + 1 <= kappa + duty * (step + 1))


def test_the_hoarder_saves_for_a_burst():
    assert jammed_steps({"kind": "hoarder", "nu": 8, "burst": 5}, 60) == [39, 40, 41, 42, 43]


@given(st.lists(st.tuples(st.integers(0, 80), st.integers(0, 20)), max_size=8))
def test_intervals_in_any_order_jam_their_union(spans):
    table = {"intervals": [[start, start + length] for start, length in spans]}
    union = {step for start, length in spans for step in range(start, start + length)}
    assert jammed_steps(table, 110) == sorted(union)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"kind": "periodic", "period": 5, "length": 2, "start": 1}, [1, 2, 6, 7, 11]),
        ({"kind": "periodic", "period": 0.035, "length": 0.01, "unit": "seconds"}, [0, 1, 7, 8]),
        ({"intervals": [[0.015, 0.035]], "unit": "seconds"}, [3, 4, 5, 6]),
        ({"kind": "trace", "flags": "00101"}, [2, 4]),
        ({"kind": "trace", "flags": [0, 0, 1, 0, 1], "loop": True}, [2, 4, 7, 9]),
        ({"parts": [{"intervals": [[1, 3]]}, {"flags": "00110"}]}, [1, 2, 3]),
    ],
)
def test_fixed_patterns(table, expected):
    assert jammed_steps(table, 12) == expected


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"bursts": [2, 1]}, "xx.x.xx.x.xx.x.x"),
        ({"bursts": [2, 1], "deliveries": [1, 3]}, "xx.x...xx.x...xx"),
        ({"bursts": [2, 0], "deliveries": [1, 4], "repeat": [3, 1]}, "xx.xx.xx.....xx."),
        ({"bursts": [3], "deliveries": 2, "start": 4}, "....xxx..xxx..xx"),
        ({"bursts": [1, 3], "repeat": [2, 1], "start": 1, "once": True}, ".x.x.xxx........"),
    ],
)
def test_bursts_count_samples_and_not_steps(keys, expected):
    jammed = jams({"kind": "bursts"} | keys, [True, False] * len(expected))
    assert "".join("x" if flag else "." for flag in jammed[::2]) == expected
    assert not jammed[1::2].any()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"deliveries": [1]}, "attack.deliveries is a list of 1, and attack.bursts a list of 2"),
        ({"repeat": []}, "attack.repeat is a list of 0"),
        ({"repeat": [1, 10**30]}, "10000000 samples at most"),
    ],
)
def test_a_train_that_cannot_be_played_is_refused(keys, cause):
    with pytest.raises(jamloop.InputError, match=cause):
        jams({"kind": "bursts", "bursts": [2, 1]} | keys, [])


def test_random_jammers_have_their_statistics_and_follow_the_seed():
    always = [True] * 50_000
    coin = jams(bernoulli(0.3), always)
    assert coin.mean() == pytest.approx(0.3, abs=0.01)
    assert (coin == jams(bernoulli(0.3), always)).all()
    assert (coin != jams(bernoulli(0.3), always, seed=1)).any()
    assert jams({"parts": [bernoulli(0.5)] * 2}, always).mean() == pytest.approx(0.75, abs=0.01)
    bursts = jams({"kind": "gilbert-elliott", "to_bad": 0.05, "to_good": 0.2}, always)
    assert bursts.mean() == pytest.approx(0.05 / 0.25, abs=0.02)
    assert bursts.sum() / (bursts[1:] & ~bursts[:-1]).sum() == pytest.approx(1 / 0.2, rel=0.1)
