import json
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import jamloop
from support import DATA
from support.commands import cli, refusal, summary

REFERENCE = DATA / "reference" / "standard.toml"
PLANT = {"A": [[1.02, 0.1], [0.0, 0.9]], "B": [[0.0], [1.0]], "C": [[1.0, 0.0]]}
QUICK = ("--set", "control={scheme='ellipsoid', certified=false, tolerance=0.1}")
MINUS_K = "[[-1.411, 3.5708, 0.6385, 4.1134], [-6.0726, 0.0486, -4.6801, 2.5005]]"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("plant.B=[[1,2],[3,4]]", "plant.B is 2×2 but must be 4×2"),
        ("plant.A=[[1,2],[3]]", "plant.A has rows of different lengths"),
        ("plant.x0=[1,nan,0,0]", "plant.x0 holds nan"),
        ("plant.dt=nan", "plant.dt is nan"),
        ("plant.dt=-1", "plant.dt is -1"),
        ("plant.time=auto", "plant.time is missing"),
        ("plant.D=[[1,0,0]]", "plant.D is 1×3 but must be 2×2"),
        ("plant.model=nowhere:Rig", "there is no module nowhere"),
        ("control.sigm=0.02", "did you mean sigma?"),
        ("step=10", "did you mean steps?"),
        ("steps=0", "steps is 0"),
        ("steps=1e12", "<= 100000000"),
        ("control.scheme=elipsoid", "did you mean ellipsoid?"),
        ("control.K=[[0,0,0,0],[0,0,0,0]]", "A + BK is unstable"),
        (f"control.K={MINUS_K}", "opposite sign"),
        ("control.L=[[0,0],[0,0],[0,0],[0,0]]", "A − LC is unstable"),
        ("control.sigma=0.001", "below 1/N"),
        ("control.sigma=0.2", "outside [1/N, 1/α)"),
        ("control.gamma=0.5", "must exceed"),
        ("control.levels=2.5", "whole number"),
        ("control=3", "expected a table"),
        ("format=5", "upgrade jamloop"),
    ],
)
def test_bad_input_gets_one_message_and_starts_nothing(setting, words):
    message = refusal("run", REFERENCE, "--set", setting)
    assert words in message and "standard.toml" in message
    assert message.count("\n") == 1
    assert not [*Path().iterdir()]


def test_an_uncertified_sigma_runs_on_request():
    anyway = ("--set", "control.sigma=0.2", "--set", "control.certified=false")
    cli("run", REFERENCE, *anyway, "--in-process", "--no-plot", "--out", "run")
    assert summary("run")["certificate"] is None
    assert summary("run")["status"] == "completed"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_scenario_from_a_windows_editor(encoding):
    Path("s.toml").write_text("# Größe\n" + REFERENCE.read_text(), encoding, newline="\r\n")
    assert jamloop.Scenario.load("s.toml").tables == jamloop.Scenario.load(REFERENCE).tables


def test_a_syntax_error_names_its_line():
    Path("s.toml").write_text("steps = 4\n[plant\n")
    assert "line 2" in refusal("run", "s.toml")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("p.json", lambda path: path.write_text(json.dumps(PLANT))),
        ("flat.json", lambda path: path.write_text(json.dumps(PLANT | {"B": [0, 1], "C": [1, 0]}))),
        ("p.npz", lambda path: np.savez(path, **PLANT)),
        ("p.mat", lambda path: savemat(path, PLANT | {"D": 0.0})),
        ("struct.mat", lambda path: savemat(path, {"sys": PLANT})),
    ],
)
def test_a_plant_file_is_found_beside_its_scenario(name, write):
    Path("elsewhere").mkdir()
    write(Path("elsewhere", name))
    Path("elsewhere/s.toml").write_text(f"[plant]\nfile='{name}'\ntime='discrete'\ndt=0.1")
    cli(
        "run",
        "elsewhere/s.toml",
        *QUICK,
        "--set",
        "steps=5",
        "--in-process",
        "--no-plot",
        "--out",
        "r",
    )
    assert jamloop.Scenario.load("r").tables["plant"].items() >= PLANT.items()


def test_unreadable_plant_files_are_refused_with_the_remedy():
    Path("p.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(400))
    assert "'-v7'" in refusal("design", "p.mat")
    np.savez("p.npz", A=np.array([{}], dtype=object), B=1, C=1)
    assert "plain arrays" in refusal("design", "p.npz")


def test_init_writes_a_scenario_that_runs_and_replaces_nothing():
    cli("init", "mine.toml")
    result = cli("run", "mine.toml", "--in-process", "--no-plot", "--out", "run")
    assert "warning" not in result.stderr
    assert summary("run")["certificate_applies"] and summary("run")["final_norm"] < 0.01
    assert "--force" in refusal("init", "mine.toml")


def test_design_prints_the_values_with_their_certificate():
    design = json.loads(cli("design", REFERENCE, "--json").stdout)
    assert design["sigma"] == 0.0343 and design["bits_per_sample"] == 14
    assert design["certificate"]["max_duty"] == pytest.approx(0.005704, abs=1e-6)
    assert design["sigma_range"] == [1 / 101, 1 / design["certificate"]["alpha"]]
    assert "0.57 %" in cli("design", REFERENCE).stdout


@pytest.mark.long
@pytest.mark.parametrize("scheme", ["linear", "robust", "lqg", "standard", "deadbeat"])
def test_init_starts_on_each_scheme_with_a_loop_that_converges(scheme):
    cli("init", "mine.toml", "--scheme", scheme)
    result = cli("run", "mine.toml", "--in-process", "--no-plot", "--out", "run")
    assert "warning" not in result.stderr
    assert summary("run")["scheme"] == scheme and summary("run")["final_norm"] < 0.01
