"""The small-gain proofs, the trains and the work limit, against closed forms and brute force."""

import itertools
import math
from functools import reduce

import numpy as np
import pytest

from jamloop import Model, Scenario
from jamloop.lab.margin.loop.subject import Subject
from jamloop.theory.linear.decay import spectral_radius
from jamloop.theory.linear.realisation import StateSpace
from jamloop.theory.margins import gap_proofs, mean_square, products, small_gain, trains
from jamloop.theory.margins.switched import Channel
from jamloop.theory.margins.words import WordSearch
from jamloop.theory.schemes.linear.closed_loop import closed_loop
from jamloop.theory.work import WorkLimit


def gain_loop(A, B, K, on_loss="hold", period=1, channel=None):
    A, B, K = (np.atleast_2d(each).astype(float) for each in (A, B, K))
    gain = StateSpace(np.zeros((0, 0)), np.zeros((0, len(A))), np.zeros((len(K), 0)), K)
    model = Model(A, B, np.eye(len(A)), 1.0)
    return closed_loop(model, gain, on_loss, period, channel or Channel()).balanced()


def random_gain_loop(seed):
    rng = np.random.default_rng(seed)
    A, B = np.eye(2) + 0.08 * rng.normal(size=(2, 2)), 0.1 * np.eye(2)
    K = np.linalg.solve(B, A - np.eye(2)) + 0.5 * np.eye(2) + 0.2 * rng.normal(size=(2, 2))
    return gain_loop(A, B, K, period=1 + seed % 2, channel=Channel(seed % 3))


@pytest.mark.parametrize("age", [1, 2, 7, 40])
def test_the_gain_of_a_running_sum_is_the_norm_of_its_matrix(age):
    assert small_gain.gain_of_running_sum(age) == pytest.approx(np.linalg.norm(np.tri(age), 2))


@pytest.mark.parametrize("seed", range(6))
def test_no_short_word_grows_within_a_proved_burst(seed):
    loop = random_gain_loop(seed)
    breaks = products.equal_bursts(WordSearch(loop), 1, WorkLimit(1))
    by_gain = small_gain.burst_by_frequency_response(loop, WorkLimit(1))
    by_gaps = gap_proofs.proved_burst(loop, breaks.burst + 2, WorkLimit(0.2))
    assert 0 < by_gain < breaks.burst and 0 < by_gaps < breaks.burst
    longest = max(by_gain, by_gaps)
    gaps = [loop.gap(burst) for burst in {0, longest // 2, longest}]
    for word in itertools.product(gaps, repeat=4):
        assert spectral_radius(reduce(np.matmul, word)) < 1


@pytest.mark.long
def test_a_clock_follows_the_swing_and_proves_no_burst_that_breaks():
    """A PID controller on a slow plant. Functions of the last burst alone stop at 23."""
    keys = {
        "control.scheme": "linear",
        "control.pid": {"kp": 20, "ki": 10, "kd": 6, "filter": 0.05},
    }
    plant = Scenario.from_arrays([[0, 1], [1, -0.5]], [0, 1], [1, 0], dt=0.01, time="continuous")
    subject = Subject.of(plant.set(keys))
    loop = subject.loop_around(subject.model)
    assert spectral_radius(reduce(np.matmul, [loop.gap(d) for d in (25, 1, 1, 1, 4)])) > 1
    assert gap_proofs.proved_burst(loop, 28, WorkLimit(8)) == 24


def test_a_scalar_loops_train_meets_the_closed_form():
    """With u = 0 on a loss each step multiplies x by 1.2 or by 0.5, in whatever order."""
    search = WordSearch(gain_loop(1.2, 1, 0.7, "zero"))
    found = list(trains.breaking_trains(search, ((4, 1),), WorkLimit(1)))
    least = min(each.duty for each in found)
    assert 0 < least - math.log(2) / math.log(2.4) < 1e-4


@pytest.mark.long
def test_the_longest_train_diverges_by_exact_arithmetic():
    import mpmath

    loop = random_gain_loop(0)
    search = WordSearch(loop)
    known = ((products.equal_bursts(search, 1, WorkLimit(1)).burst, 1),)
    least = min(trains.breaking_trains(search, known, WorkLimit(1)), key=lambda each: each.duty)
    with mpmath.workdps(60):
        quiet = mpmath.matrix(loop.gap(0))
        over_round = mpmath.eye(loop.size)
        for burst, deliveries, repeat in least.pattern.entries:
            over_entry = quiet ** (deliveries - 1) * mpmath.matrix(loop.gap(burst))
            over_round = over_entry**repeat * over_round
        size = mpmath.mnorm(over_round, 1)
        assert size * max(abs(value) for value in mpmath.eig(over_round / size)[0]) > 1


@pytest.mark.parametrize("horizon", [1, 2, 5])
def test_the_critical_probability_with_a_plan_meets_its_series(horizon):
    """A gap of d losses multiplies x by a number g_d, and Σ (1 − p) pᵈ g_d² is 1 at the edge."""
    loop = gain_loop(1.1, 1, 0.3, channel=Channel(0, horizon, "zero"))
    proved, breaks = mean_square.critical_probability(mean_square.sample_maps_of(loop))
    factors = [0.8]
    for lost in range(3000):
        factors.append(1.1 * factors[-1] - (0.3 if lost < horizon else 0))

    def mean_square_factor(p):
        return (1 - p) * sum((math.sqrt(p) ** d * g) ** 2 for d, g in enumerate(factors))

    assert mean_square_factor(0.999 * proved) < 1 < mean_square_factor(1.001 * breaks)
    assert breaks - proved < 1e-3


def test_a_stage_keeps_its_work_whatever_the_others_spend():
    whole = WorkLimit()
    first = whole.stage(1, "first")
    first.part(0.5).spend(3)
    assert first.is_reached() and whole.stage(2, "second").work_left == 2
    assert not whole.ran_out_of_time
