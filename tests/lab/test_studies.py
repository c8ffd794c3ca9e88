import json
import sys
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop.lab.results.intervals import estimate
from jamloop.lab.studies import preparation
from jamloop.lab.studies.grid import parse_axis
from support import SCHEMES
from support.commands import cli, refusal
from support.scenarios import reactor


@pytest.mark.long
def test_paper_holds_each_claim_against_a_result():
    output = cli("paper", "--out", "paper").stdout
    claims = {c["claim"]: c for c in json.loads(Path("paper/claims.json").read_text())}
    assert {claim["experiment"] for claim in claims.values()} == {"N", "σ", "DoS", "duty"}
    assert claims["standard: certified against a duty of 0.0042"]["holds"]
    assert not claims["deadbeat: more levels, fewer samples"]["certified"]
    assert "10 lost" in claims["standard: ‖x‖ falls from 1 despite 10 lost in 400 steps"]["result"]
    assert "12 lost" in claims["deadbeat: ‖x‖ falls from 1 despite 12 lost in 400 steps"]["result"]
    assert "uncertified" in output
    assert len([*Path("paper").glob("*.png")]) == 4


@pytest.mark.long
def test_compare_jams_every_scheme_at_the_same_times():
    attack = {"kind": "bernoulli", "probability": 0.3}
    reactor("ellipsoid").with_attack(attack).save("s.toml")
    cli("compare", "s.toml", "--in-process", "--out", "out")
    standard, deadbeat, ellipsoid = (jamloop.load_record(f"out/{s}").trace.jammed for s in SCHEMES)
    assert (standard == ellipsoid[: len(standard)]).all()
    assert (deadbeat == ellipsoid[::2][: len(deadbeat)]).all() and deadbeat.any()
    assert Path("out/figure.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("k=1,2", [1, 2]),
        ("k=a,0.5", ["a", 0.5]),
        ("k=0:1:3", [0, 0.5, 1]),
        ("k=[[1],[2]]", [[1], [2]]),
    ],
)
def test_the_forms_of_an_axis(text, values):
    assert parse_axis(text) == ("k", values)


def test_the_interval_of_a_share_is_wilsons():
    z, n, share = 1.959964, 20, 0.75
    centre = (share + z * z / (2 * n)) / (1 + z * z / n)
    half = z * np.sqrt(share * (1 - share) / n + z * z / (4 * n * n)) / (1 + z * z / n)
    expected = (share, centre - half, centre + half)
    assert estimate([True] * 15 + [False] * 5) == pytest.approx(expected)


@pytest.mark.long
def test_compare_leaves_out_a_scheme_that_cannot_be_designed():
    result = cli(
        "compare",
        "pendulum-nonlinear",
        "--set",
        "control.certified=false",
        "--set",
        "steps=50",
        "--in-process",
        "--out",
        "out",
    )
    assert "the deadbeat scheme is left out: the plant is too ill-conditioned" in result.stderr
    assert {path.name for path in Path("out").iterdir()} >= {"standard", "ellipsoid", "figure.png"}
    assert not Path("out/deadbeat").exists()
    assert "did you mean deadbeat" in refusal("compare", "reactor", "--scheme", "deadbet")


def test_a_name_never_becomes_a_spreadsheet_formula():
    reactor().set({"steps": 5}).save("=1+1.toml")
    cli(
        "sweep",
        "=1+1.toml",
        "--vary",
        "plant.x0=[[-1,0,0,0]]",
        "--workers",
        1,
        "--no-plot",
        "--out",
        "out",
    )
    assert Path("out/results.csv").read_text().splitlines()[1].startswith("'=1+1,")


def test_a_sweep_whose_compiling_fails_warns_once_and_gives_the_same_rows(monkeypatch):
    scenario = reactor().set({"steps": 50})
    monkeypatch.setenv("JAMLOOP_COMPILE", "0")
    expected = jamloop.sweep(scenario, {}, seeds=2, workers=1).rows
    monkeypatch.setenv("JAMLOOP_COMPILE", "1")
    monkeypatch.setattr(preparation, "machine_code_pays", lambda *_: True)
    monkeypatch.setattr(preparation, "was_compiled", lambda _: False)
    monkeypatch.setitem(sys.modules, "jamloop.base.compiler", None)
    with pytest.warns(UserWarning, match="compiling failed") as caught:
        assert jamloop.sweep(scenario, {}, seeds=2, workers=1).rows == expected
    assert len(caught) == 1
