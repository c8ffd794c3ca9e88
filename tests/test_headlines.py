"""Figures of the README, read from it and measured again."""

import re

import pytest

import jamloop
from jamloop.lab.studies.paper import DUTY
from support import ROOT, SCHEMES
from support.scenarios import BUILT_IN, reactor


def row(label, page="README.md"):
    """The numbers in a table's row, as text."""
    line = re.search(rf"^\| {label}[^|]*\|(.*)", (ROOT / page).read_text("utf-8"), re.M)
    return re.findall(r"[\d.]+", line[1])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_certified_duties(scheme):
    claimed = row(f"`{scheme}`")[0]
    design = jamloop.design(BUILT_IN[scheme])
    assert (design.control["levels"], design.control["tau_max"]) == (101, 20)
    digits = len(claimed.split(".")[1])
    assert round(100 * design.certificate.max_duty, digits) == float(claimed)


def test_the_papers_duties():
    claimed = zip(SCHEMES, row("certified duty in the paper", "docs/measurements.md"), strict=False)
    assert {scheme: float(duty) / 100 for scheme, duty in claimed} == pytest.approx(DUTY)


@pytest.mark.long
def test_the_margin_on_the_first_screen():
    table = str(jamloop.margin("reactor-pi")).partition("\n\n")[0]
    for line in (line for line in table.splitlines() if "share" not in line):  # a search finds that
        assert line in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("scheme", "samples", "final_norm"),
    [("standard", 163, 0.19), ("deadbeat", 224, 0.085), ("ellipsoid", 24, 1.5e-5)],
)
def test_the_samples_in_400_steps(scheme, samples, final_norm):
    summary = jamloop.run(reactor(scheme)).summary
    assert summary["samples"] == samples
    assert summary["final_norm"] == pytest.approx(final_norm, rel=0.04)


def test_only_the_ellipsoid_scheme_converges_under_the_pictured_attack():
    attack = jamloop.Scenario.load("reactor-ellipsoid").tables["attack"]
    runs = {s: jamloop.run(reactor(s).with_attack(attack).set({"steps": 2000})) for s in SCHEMES}
    assert runs["ellipsoid"].trace.jammed.mean() == pytest.approx(0.8, abs=0.05)
    assert runs["ellipsoid"].summary["final_norm"] < 1e-12
    assert min(runs[scheme].summary["final_norm"] for scheme in ("standard", "deadbeat")) > 1e6
