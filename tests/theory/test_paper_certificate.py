"""The paper's certificate, against arithmetic that shares nothing with the product's."""

import mpmath
import numpy as np
import pytest

import jamloop
from jamloop.lab.experiment.experiment import prepare
from jamloop.theory.linear.decay import overshoot
from support import DATA
from support.scenarios import random_scenario


def in_forty_digits(experiment):
    control, model = experiment.design.control, experiment.plant.model
    with mpmath.workdps(40):
        A = mpmath.matrix(model.A.tolist()) ** control.get("eta", 1)
        C, gamma = mpmath.matrix(model.C.tolist()), mpmath.mpf(control["gamma"])
        L = A * mpmath.matrix(control["M"]) if "M" in control else mpmath.matrix(control["L"])
        power = step = np.array(((A - L * C) / gamma).tolist())
        Gamma = 1
        while (size := abs(power).sum(axis=1).max()) > 1:
            Gamma, power = max(Gamma, size), power @ step
        alpha = Gamma * mpmath.mnorm(L, "inf") * mpmath.mnorm(C, "inf") / (1 - gamma)
        share, tau = alpha * control["sigma"], control["tau_max"]
        assert 1 / control["levels"] <= control["sigma"] < 1 / alpha
        omega_1 = mpmath.root(gamma**tau * (1 - share) + share, tau)
        omega_a = max(1, Gamma * mpmath.mnorm(A, "inf"))
        duty = mpmath.log(1 / omega_1) / mpmath.log(omega_a / omega_1)
    return {"Gamma": Gamma, "omega_1": omega_1, "omega_a": omega_a, "max_duty": duty}


@pytest.mark.parametrize("scheme", ["standard", "deadbeat"])
@pytest.mark.parametrize("seed", [None, 0, 2, 4, 6, 8])
def test_a_certificate_is_the_papers_and_rounds_to_the_safe_side(scheme, seed):
    reference = jamloop.Scenario.load(DATA / "reference" / f"{scheme}.toml")
    experiment = prepare(reference if seed is None else random_scenario(seed, scheme))
    certificate, exact = experiment.design.certificate, in_forty_digits(experiment)
    for name, value in exact.items():
        assert getattr(certificate, name) == pytest.approx(float(value), rel=1e-5)
    # Deadbeat's Γ is that of the rounded Ã^η and A M; their rounding counts as disturbance.
    assert certificate.Gamma >= exact["Gamma"] * (1 if scheme == "standard" else 1 - 1e-13)
    assert certificate.max_duty <= exact["max_duty"] * (1 + 1e-12)


def test_the_reference_certificate():
    certificate = jamloop.design(DATA / "reference" / "standard.toml").certificate
    found = (certificate.Gamma, certificate.omega_1, certificate.omega_a, certificate.max_duty)
    assert found == pytest.approx((1.191357, 0.998614, 1.273413, 0.005704), abs=5e-7)


def test_gamma_finds_a_peak_that_comes_late():
    """For a Jordan block, ‖Jˢ‖ = aˢ + s·aˢ⁻¹, which here peaks near s = 10 000."""
    a, gamma, s = 0.9998, 0.9999, np.arange(200_000)
    found = overshoot(np.array([[a, 1], [0, a]]), np.zeros((2, 1)), np.zeros((1, 2)), gamma)
    assert found == pytest.approx(((a / gamma) ** s * (1 + s / a)).max(), rel=1e-4)


def test_a_search_that_is_cut_short_gives_no_certificate():
    A = np.array([[0.9, 1.0], [0.0, 0.9]])
    assert overshoot(A, np.zeros((2, 1)), np.zeros((1, 2)), 0.9 + 1e-9) is None
