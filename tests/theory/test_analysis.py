"""What each scheme says of itself: its keys, and what it can tell about its margin."""

from pathlib import Path

import numpy as np
import pytest

from jamloop import InputError, Scenario
from jamloop.lab.experiment.experiment import prepare
from jamloop.theory.linear.kalman import kalman_correct
from jamloop.theory.schemes.kalman.probability import proved_probability
from jamloop.theory.schemes.registry import BUILT_IN, keys_for, schemes_that_take, traits_of

CLAIMS = Path(__file__).parents[1] / "data" / "cases" / "claims"


def scalar(scheme, a=1.1, **keys):
    needed = {"linear": {"controller": {"D": 0.6}}, "robust": {"gaps": [1], "gains": [[[1.0]]]}}
    control = {"scheme": scheme, "certified": False} | needed.get(scheme, {}) | keys
    return Scenario.from_arrays(a, 1, 1, dt=1, time="discrete").set({"control": control})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.long
@pytest.mark.parametrize("scheme", BUILT_IN)
def test_a_scheme_takes_just_the_keys_that_it_lists(scheme):
    def is_taken(key, value):
        try:
            control = prepare(scalar(scheme, **{key: value})).tables()["control"]
        except InputError:
            return False
        return key != "tau_max" or control[key] == value  # periodic puts its period there

    values = {"K": [[-1.1]], "tau_max": 2, "period": 2, "setpoints": [[0, 1]], "scale": [2.0]}
    if scheme == "robust":
        del values["tau_max"]  # its given gaps would have to change too
    for key, value in values.items():
        assert is_taken(key, value) == (scheme in schemes_that_take(key)), key
    assert is_taken("deadline", 1) == traits_of(scheme).takes_deadline
    analysis = prepare(scalar(scheme)).analysis
    assert bool(analysis.loss_modes) == ("on_loss" in keys_for(scheme).user_keys())
    assert (analysis.feedback_gain is None) == (scheme in ("linear", "hold", "event"))


def test_the_kalman_filters_probability_is_sinopolis():
    """With one output it is 1 over the square of the product of the unstable poles."""
    assert prepare(scalar("lqg", -1.25)).analysis.proved_probability().value == pytest.approx(
        0.64, abs=1e-5
    )
    bound = proved_probability(np.array([[1.25, 0], [1, 1.1]]), np.array([[1.0, 1]]))
    assert 0 <= (1.25 * 1.1) ** -2 - bound < 1e-4


@pytest.mark.parametrize("keys", [{"period": 2}, {"deadline": 2}, {"levels": 9}])
def test_no_probability_is_proved_for_a_filter_that_is_not_plain(keys):
    assert prepare(scalar("lqg", **keys)).analysis.proved_probability() is None


@pytest.mark.parametrize("difference", [1, 1e-5, 1e-6, 3e-7])
def test_the_probability_holds_for_the_filter_with_its_added_noise(difference):
    """Where two outputs nearly repeat each other, the filter cannot use their difference."""
    A = np.diag([1.2, -1.2])
    C = np.array([[1, 1], [1, 1 + difference]])
    p = proved_probability(A, C)
    Z = np.eye(2)
    growth = []
    for _ in range(200):
        _, corrected = kalman_correct(C, np.zeros(2), Z, np.zeros(2), np.zeros((2, 2)))
        Z = A @ (p * Z + (1 - p) * corrected) @ A.T
        growth.append(np.trace(Z))
        Z /= np.trace(Z)
    assert np.prod(growth[100:]) < 1 and p > 0.3
    assert (p == pytest.approx(1.2**-2, abs=1e-5)) == (difference == 1)


def test_the_longest_exact_burst_is_where_the_added_noise_takes_over():
    """A variance that grows by a² in a step passes 1e13 times its own size after so many."""
    for a in (1.2, 2):
        longest = prepare(scalar("lqg", a)).analysis.longest_exact_burst
        assert 0 <= np.log(1e13) / np.log(a * a) - longest < 5
    assert prepare(scalar("lqg", 0.9)).analysis.longest_exact_burst is None
    jordan = prepare(Scenario.load(CLAIMS / "lqg_regularised.toml"))
    assert 50 < jordan.analysis.longest_exact_burst < 82  # bursts of 82 make it diverge
