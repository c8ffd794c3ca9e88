"""Figures of the README, read from it and measured again."""

import re

import pytest

import jamloop
from jamloop.lab.studies.paper import DUTY
from support import ROOT, SCHEMES
from support.scenarios import BUILT_IN, reactor

README = (ROOT / "README.md").read_text("utf-8")


def cells(label, page=README):
    """The other cells of the table's row that begins with this label."""
    line = re.search(rf"^\| {label}[^|]*\|(.*)\|", page, re.M)
    return [cell.strip() for cell in line[1].split("|")]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_certified_share_comes_with_its_longest_burst(scheme):
    share, bursts, _ = cells(f"`{scheme}`")
    design = jamloop.design(BUILT_IN[scheme])
    assert (design.control["levels"], design.control["tau_max"]) == (101, 20)
    claim = f"stable while under {share} of the steps lose a sample"
    if bursts != "any length":
        claim += f", in bursts of {bursts}"
    assert design.certificate.claim() == claim


def test_the_papers_duties():
    measurements = (ROOT / "docs" / "measurements.md").read_text("utf-8")
    standard, deadbeat, _ = cells("certified duty in the paper", measurements)
    assert standard == f"{100 * DUTY['standard']:.2f} %"
    assert deadbeat == f"{100 * DUTY['deadbeat']:.2f} %"


@pytest.mark.long
def test_the_story_on_the_first_screen():
    heater = jamloop.Scenario.load(ROOT / "examples" / "heater.toml")
    heading, outage, *_ = str(jamloop.margin(heater)).splitlines()
    assert f"{heading}\n{outage}\n" in README
    predicting = jamloop.margin(heater, on_loss="predict")
    assert re.search("one outage +any ", str(predicting)) and "one outage of any length" in README


@pytest.mark.long
def test_the_margin_of_the_pi_controller():
    margin = jamloop.margin("reactor-pi")
    proved, bursts, breaks = cells("`linear`")
    assert re.search(f"share of lost steps +{proved} +{breaks}", str(margin))
    assert bursts == "any length" and margin.duty["longest_burst"] is None
    assert f"in bursts of up to {margin.burst['proved']} samples" in README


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
