"""The checker, the proofs and the mean square, against closed forms and brute force."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from jamloop import Model
from jamloop.theory.linear.loss_chain import LossChain
from jamloop.theory.linear.realisation import StateSpace
from jamloop.theory.margins import graphs, mean_square, moments
from jamloop.theory.margins.gaps import gaps_of_any_length, gaps_up_to
from jamloop.theory.margins.inequalities import Decrease, Uncertainty, Witness, is_proof
from jamloop.theory.margins.patterns import Pattern, spread_evenly
from jamloop.theory.margins.solver import prove
from jamloop.theory.margins.switched import Channel
from jamloop.theory.schemes.linear.closed_loop import closed_loop
from jamloop.theory.work import WorkLimit

ONE, SAME = np.ones((1, 1)), ({0: 1}, {0: 1})


def scalar_loop(a, gain, on_loss="zero", period=1):
    controller = StateSpace(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), gain * ONE)
    return closed_loop(Model(a * ONE, ONE, ONE, 1.0), controller, on_loss, period, Channel())


@pytest.mark.parametrize(
    ("F", "P", "error", "holds"),
    [
        (0.999, 1, 0, True),
        (1, 1, 0, False),
        (1 - 1e-16, 1, 0, False),  # true, but within rounding
        (0.999, 1, 0.002, False),
        (2, -1, 0, False),
        (0.5, np.nan, 0, False),
    ],
)
def test_the_checker_wants_a_positive_p_and_a_fall_beyond_rounding(F, P, error, holds):
    claim = Decrease(*SAME, F * ONE, error=error)
    assert is_proof([claim], Witness(np.array([P * ONE]), [])) == holds


@pytest.mark.parametrize(("size", "holds"), [(0.49, True), (0.51, False)])
def test_an_uncertainty_is_proved_just_as_far_as_it_is_true(size, holds):
    claim = Decrease(*SAME, 0.5 * ONE, uncertainty=Uncertainty(ONE, ONE, size * ONE).normalised())
    assert (prove([claim], ONE, WorkLimit()) is not None) == holds


def test_no_multipliers_get_a_false_claim_past_the_checker():
    claim = Decrease(*SAME, 0.5 * ONE, uncertainty=Uncertainty(ONE, ONE, 0.51 * ONE))
    for t, m in itertools.product([-1, 0, 0.3, 1, 2, 1e9], repeat=2):
        assert not is_proof([claim], Witness(np.array([ONE]), [np.array([[t, m]], dtype=float)]))


def test_the_error_of_a_long_product_is_within_its_bound():
    loop = scalar_loop(1.01, 0.3, "hold")
    gaps, exact = gaps_up_to(loop, 300), np.vectorize(Fraction)(loop.delivered.F)
    for _ in range(300):
        exact = np.vectorize(Fraction)(loop.lost.F) @ exact
    error = abs(float(Fraction(gaps.matrices[300, 0, 0]) - exact[0, 0]))
    assert 0 < error < gaps.errors[300] < 1e-6 * abs(gaps.matrices[300, 0, 0])


def test_the_last_gap_covers_every_longer_one():
    loop = scalar_loop(0.9, 0.05, "hold")
    gaps = gaps_of_any_length(loop)
    assert 0 < abs(loop.gap(5000)[0, 0] - gaps.matrices[-1, 0, 0]) <= gaps.errors[-1] < 1e-4
    assert gaps_of_any_length(scalar_loop(1.0, 0.05, "hold")) is None


@pytest.mark.parametrize("period", [1, 3])
def test_a_clock_proves_the_true_burst_of_a_scalar_loop(period):
    loop = scalar_loop(1.1, 0.26, period=period)
    true = max(d for d in range(99) if abs(loop.gap(d)[0, 0]) < 1)
    for burst in (true, true + 1):
        claims = graphs.bursts(graphs.steps_of(loop, None), burst)
        assert (prove(claims, np.eye(2), WorkLimit()) is not None) == (burst == true)


def test_the_critical_probability_of_a_scalar_loop():
    loop = scalar_loop(1.2, 0.7)
    proved, breaks = mean_square.critical_probability(mean_square.sample_maps_of(loop))
    assert breaks == pytest.approx((1 - 0.25) / (1.44 - 0.25)) and 0 < breaks - proved < 1e-5


@pytest.mark.parametrize(("p", "fourth"), [(0.2, False), (0.55, True)])
def test_the_expected_cost_of_a_scalar_loop(p, fourth):
    loop, chain = scalar_loop(1.2, 0.7), LossChain.independent(p)
    x = (2 + (1 - p) * 0.49 * 3) / (1 - p * 1.44 - (1 - p) * 0.25)
    cost = moments.expected_cost(loop, chain, 2 * ONE, 3 * ONE, np.diag([1.0, 5]))
    assert cost == pytest.approx(x + 5 * (1 - p) * 0.49 * (x + 3))
    assert moments.fourth_moment_diverges(loop, chain) == fourth
    assert moments.expected_cost(loop, LossChain.independent(0.7), ONE, ONE, np.eye(2)) == np.inf


def test_losses_in_a_window():
    assert [Pattern.of([(3, 2), (1, 2)]).most_lost_in(size) for size in (1, 3, 5, 6, 8, 11)] == [
        1,
        3,
        3,
        4,
        4,
        7,
    ]
    assert all(spread_evenly(losses, 9).most_lost_in(9) == losses for losses in range(9))
