"""What a certificate is said to prove, against products of its matrices and against real runs."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

import jamloop
from jamloop.theory.certificate import (
    ANY_BURST,
    Certificate,
    Floor,
    bears_everything,
    max_duty,
    proved_burst,
    proved_probability,
    proved_share,
    proved_share_in_bursts,
)
from support import DATA
from support.scenarios import reactor, with_design

CLAIMS = DATA / "cases" / "claims"

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def certificate_with(omega_1, omega_a, feedback, memory):
    floors = [Floor(ANY_BURST, 1e-20, feedback, memory)]
    return Certificate(omega_1, omega_a, max_duty(omega_1, omega_a), 1.0, 0.0, 0.0, floors=floors)


certificates = st.builds(
    certificate_with,
    omega_1=st.floats(0.1, 0.95),
    omega_a=st.floats(1.01, 1.3),
    feedback=st.integers(-14, -4).map(lambda exponent: 10.0**exponent),
    memory=st.floats(0.5, 0.98),
)


def steps_of(certificate):
    """The maps of (E, X) in a step with no loss and in a step with one, from their definition."""
    _, _, f, rho = structs.astuple(certificate.floors[0])
    quiet = np.array([[certificate.omega_1 + f, f * rho], [1, rho]])
    lost = np.array([[certificate.omega_a, f * rho], [0, rho]])
    return quiet, lost


def log_radius(*repeats):
    """Of the product of these matrices, each so many times, with no overflow."""
    product, log_scale = np.eye(2), 0.0
    for matrix, times in repeats:
        for _ in range(times // 16):
            product = np.linalg.matrix_power(matrix, 16) @ product
            log_scale += math.log(product.max())
            product /= product.max()
        product = np.linalg.matrix_power(matrix, times % 16) @ product
    return log_scale + math.log(np.abs(np.linalg.eigvals(product)).max())


def growth_of_train(certificate, burst, count, share):
    """Of ``count`` bursts, one delivery apart, and then the quiet that leaves at most ``share``."""
    quiet, lost = steps_of(certificate)
    rest = max(0, math.ceil(burst * count / share) - (burst + 1) * count)
    return log_radius((quiet @ np.linalg.matrix_power(lost, burst), count), (quiet, rest))


@settings(max_examples=40)
@given(certificates, st.integers(1, 60), st.sampled_from([1, 3, 30]))
def test_no_train_of_bursts_grows_at_the_proved_share(certificate, burst, count):
    for longest in (burst, 2 * burst, None):
        share = proved_share_in_bursts(certificate, longest)
        assert growth_of_train(certificate, burst, count, share) < 0
    stated = proved_share(certificate)
    assert growth_of_train(certificate, min(burst, stated.longest_burst or 60), 30, stated.duty) < 0


@pytest.mark.parametrize("burst", [45, 100, 400])
def test_a_long_train_grows_just_above_the_proved_share(burst):
    certificate = certificate_with(0.135, 1.05, 1e-8, 0.93)
    share = proved_share_in_bursts(certificate, burst)
    assert share < certificate.max_duty
    assert growth_of_train(certificate, burst, 3000, 1.02 * share) > 0


@settings(max_examples=40)
@given(certificates, st.integers(1, 3), st.sampled_from([1, 2, 10]))
def test_the_proved_burst_may_come_for_ever(certificate, retry, deliveries):
    quiet, lost = steps_of(certificate)
    burst = proved_burst(certificate, retry, deliveries)
    for other in (0, burst // 2, burst):
        rounds = [[(lost, each * retry), (quiet, deliveries * retry)] for each in (burst, other)]
        assert log_radius(*rounds[0], *rounds[1]) < 0


@settings(max_examples=40)
@given(certificates, st.integers(1, 3))
def test_the_second_moments_contract_at_the_proved_probability(certificate, retry):
    quiet, lost = (np.linalg.matrix_power(step, retry) for step in steps_of(certificate))

    def radius(p):
        moments = p * np.kron(lost, lost) + (1 - p) * np.kron(quiet, quiet)
        return np.abs(np.linalg.eigvals(moments)).max()

    probability = proved_probability(certificate, retry).probability
    assert radius(probability) < 1 < radius(1.1 * probability)


def test_with_no_rounding_the_figures_are_the_closed_forms():
    certificate = certificate_with(0.5, 1.1, 0.0, 0.0)
    assert proved_share(certificate) == (pytest.approx(math.log(2) / math.log(2.2)), None)
    assert [proved_burst(certificate, 1, deliveries) for deliveries in (1, 3)] == [7, 21]
    assert proved_probability(certificate, 1) == (pytest.approx(0.75 / 0.96), None)
    assert certificate.claim() == "stable while under 87.91 % of the steps lose a sample"


def test_nothing_is_proved_if_the_bound_on_rounding_does_not_come_to_rest():
    certificate = certificate_with(0.9, 1.1, 0.011, 0.9)
    assert log_radius((steps_of(certificate)[0], 1)) > 0
    assert proved_share(certificate) is None
    assert proved_burst(certificate, 1) is None
    assert proved_probability(certificate, 1) is None
    assert "no share is proved" in certificate.claim()


def test_nothing_is_proved_beyond_the_bursts_for_which_noise_is_bounded():
    certificate = structs.replace(certificate_with(0.1, 1.01, 0.0, 0.0), inflow=[(8, 1.0)])
    assert proved_share(certificate) == proved_probability(certificate, 1) == (1.0, 8)
    assert proved_share_in_bursts(certificate, 9) is None
    assert proved_burst(certificate, 3) == 2


@pytest.mark.parametrize("name", ["integrator", "stable"])
def test_a_range_that_grows_only_by_rounding_bears_any_burst_but_not_every_loss(name):
    certificate = jamloop.design(CLAIMS / f"{name}.toml").certificate
    assert proved_burst(certificate, 1) == ANY_BURST
    assert 0.9999 < proved_probability(certificate, 1).probability < 1
    assert not bears_everything(certificate)
    assert "under 99.99 %" in certificate.claim()


def train(scenario, burst, count, share, start, rounds):
    """Run rounds of ``count`` bursts, and return the status and each one's highest bound."""
    length = max((burst + 1) * count, math.ceil(burst * count / share))
    starts = [
        start + number * length + place * (burst + 1)
        for number in range(rounds)
        for place in range(count)
    ]
    attack = {"intervals": [[first, first + burst] for first in starts]}
    record = jamloop.run(scenario.with_attack(attack).set({"steps": start + rounds * length}))
    # x itself begins each round at a chance point within its bound, so its peaks scatter.
    assert (record.trace.error <= record.trace.error_bound).all()
    sizes = record.trace.error_bound[start:]
    peaks = [sizes[first : first + length].max() for first in range(0, len(sizes), length)]
    return record.summary["status"], peaks


@pytest.mark.long
def test_runs_stay_bounded_at_both_ends_of_the_claim_and_diverge_between_them():
    scenario = with_design(jamloop.Scenario.load(CLAIMS / "long_bursts.toml"))
    certificate = jamloop.design(scenario).certificate
    stated = proved_share(certificate)
    assert proved_share_in_bursts(certificate, 39) >= certificate.max_duty > 0.97 > stated.duty
    assert certificate.claim().endswith(f"in bursts of up to {stated.longest_burst} steps")
    for start in (0, 1500):
        status, peaks = train(scenario, stated.longest_burst, 1, stated.duty, start, rounds=4)
        assert status == "completed" and max(peaks) < 10 * peaks[0]
    status, peaks = train(scenario, 39, 40, certificate.max_duty, start=1500, rounds=2)
    assert status == "completed" and max(peaks) < 1e-12
    for burst, count in ((200, 8), (1300, 1)):  # each grows x by more than 1/ε
        status, peaks = train(
            scenario, burst, count, proved_share_in_bursts(certificate, 1300), start=1500, rounds=3
        )
        assert status == "completed" and 1e-6 < max(peaks) < 10 * peaks[0]
    # These bursts are harmless one by one, at max_duty. In trains they break the loop at far less.
    status, peaks = train(scenario, 200, 1, certificate.max_duty, start=1500, rounds=10)
    assert status == "completed" and max(peaks) < 1e-9
    status, _ = train(scenario, 200, 8, 0.85, start=1500, rounds=6)
    assert status == "diverged"


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["standard", "deadbeat", "ellipsoid"])
def test_the_reactor_stays_bounded_in_trains_just_inside_the_frontier(scheme):
    scenario = reactor(scheme)
    certificate = jamloop.design(scenario).certificate
    burst, count = (150, 6) if scheme == "ellipsoid" else (4, 3)
    share = proved_share_in_bursts(certificate, burst)
    status, peaks = train(scenario, burst, count, share, start=3000, rounds=4)
    assert status == "completed" and max(peaks[2:]) < 100 * max(peaks[:2])


def test_the_reactor_keeps_its_share_only_in_short_bursts():
    certificate = jamloop.design(reactor("ellipsoid")).certificate
    in_9, in_100 = (proved_share_in_bursts(certificate, burst) for burst in (9, 100))
    assert in_9 >= certificate.max_duty > in_100
    # With this K, any mismatch breaks the loop at 74.9 %, and rounding is a mismatch.
    assert 0.73 < proved_share(certificate).duty < 0.749
