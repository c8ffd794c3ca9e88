"""Every variable of a plant file is used, or named in a refusal or a warning."""

import json
import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.io import savemat

import jamloop
from jamloop.base.settings import as_table
from jamloop.lab.experiment.experiment import prepare
from jamloop.lab.scenario.plant import describe_plant
from support import DATA
from support.commands import cli, refusal

CASES = DATA / "cases" / "plants"
CLOCK = {"time": "continuous", "dt": 0.01}
PLANT = {"A": [[0.0, 1.0], [1.0, -0.5]], "B": [[0.0], [1.0]], "C": [[1.0, 0.0]]}


def read(path, **given):
    plant = describe_plant({"file": str(path)} | given, seed=0)
    return as_table(plant.keys), " ".join(plant.notes)


def workspace(**variables):
    savemat("w.mat", PLANT | variables)
    return "w.mat"


def archive(**variables):
    """Far quicker to read than a .mat file, which takes a process of its own."""
    np.savez("w.npz", **PLANT | variables)
    return "w.npz"


def test_a_descriptor_matrix_is_used():
    scenario = jamloop.Scenario.load(CASES / "descriptor.json")
    with pytest.warns(UserWarning, match="descriptor"):
        design = jamloop.design(scenario.set({f"plant.{k}": v for k, v in CLOCK.items()}))
    np.testing.assert_allclose(design.control["K"], [[-2.0484, -0.3560]], atol=5e-5)


def test_the_bounds_in_a_file_are_used():
    table, notes = read(CASES / "noise_in_file.json", **CLOCK)
    assert (table["noise"], table["disturbance"], table["x0_bound"], notes) == (0.01, 0.001, 50, "")


def test_a_small_d_beside_capital_matrices_is_no_feedthrough():
    assert "not used: d, m, k" in read(CASES / "workspace_d.mat", **CLOCK)[1]
    savemat("small.mat", {name.lower(): value for name, value in PLANT.items()} | {"d": 0.5})
    assert "D is not zero" in refusal(
        "design", "small.mat", "--set", "plant.dt=1", "--set", "plant.time=discrete"
    )


def test_discretized_matrices_are_read_by_their_usual_names():
    table, _ = read(CASES / "Ad_Bd_Cd.mat")
    assert (table["time"], table["dt"]) == ("discrete", 0.1)
    both = archive(Ad=table["A"], Bd=table["B"], Ts=0.1)
    assert "--set plant.time=discrete" in refusal("design", both)
    assert read(both, time="discrete")[0]["A"] == table["A"]
    assert read(both, time="continuous")[0]["A"] == PLANT["A"]


def test_periods_that_differ_only_by_rounding_are_one_period():
    assert read(archive(Ts=0.1 * 3, dt=0.3))[0]["dt"] == pytest.approx(0.3)
    assert "not resampled" not in read(archive(Ts=0.1 * 3), dt=0.3)[1]


def test_the_period_is_ts_in_its_own_spelling():
    table, notes = read(workspace(Ts=0.1, ts=2.0, noise=np.ones(50)))
    assert (table["time"], table["dt"], table["noise"]) == ("discrete", 0.1, 0)
    assert "not used: ts, noise" in notes
    assert "not resampled" in read("w.mat", dt=0.2)[1]
    savemat("beside.mat", {"sys": PLANT, "Ts": 0.1})
    assert read("beside.mat")[0]["dt"] == 0.1


@pytest.mark.parametrize(
    ("source", "settings", "words"),
    [
        (CASES / "damaged.mat", {}, "is damaged"),
        (CASES / "octave.mat", {}, "Octave's own format.*save -v7"),
        (CASES / "script.m", {}, r"\.json, \.npz or \.mat.*save\('plant.mat'"),
        ({"Ts": 0.1}, {"plant.time": "continuous"}, "by Ts = 0.1 the plant is discrete"),
        ({"Ts": 0.1, "time": "continuous"}, {}, "by Ts = 0.1 the plant is discrete"),
        ({"Ts": 0.1, "dt": 0.001}, {}, "both Ts = 0.1 and dt = 0.001"),
        ({"Ts": 0.1, "E": [[1, 1], [1, 1]]}, {}, "E is singular"),
        ({"Ts": 0.1, "OutputDelay": [0, 2]}, {}, "OutputDelay is not zero"),
        ({"Ts": 0.1, "A": sparse.eye(12_000)}, {}, "12000×12000"),
        ({"Ts": 0.1, "other": PLANT}, {}, "several plants"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_cause(source, settings, words):
    path = source
    if isinstance(source, dict):
        needs_matlabs_format = "A" in source or "other" in source  # for a sparse matrix or a struct
        path = workspace(**source) if needs_matlabs_format else archive(**source)
    with pytest.raises(jamloop.InputError, match=words):
        jamloop.design(jamloop.Scenario.load(path).set(settings))


def test_a_file_with_no_plant_lists_what_it_holds():
    Path("p.json").write_text(json.dumps({"Phi": 1, "Gamma": 1, "C": 1}))
    assert "holds Phi, Gamma, C, and lacks A, B" in refusal("design", "p.json")


@pytest.mark.parametrize("name", ["big.npz", "big.mat", "struct.mat"])
def test_a_huge_matrix_is_refused_before_it_is_unpacked(name):
    plant = PLANT | {"A": np.zeros((3000, 3000))}
    if name == "big.npz":
        np.savez_compressed(name, **plant)
    else:
        savemat(name, {"sys": plant} if name == "struct.mat" else plant, do_compression=True)
    tracemalloc.start()
    message, peak = refusal("design", name), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "at most 100 states" in message and peak < 0.6 * plant["A"].nbytes


def test_a_huge_log_beside_the_plant_does_no_harm():
    np.savez_compressed("p.npz", log=np.zeros(3_000_000), Ts=0.1, **PLANT)
    assert "not used: log" in read("p.npz")[1]


def test_a_mismatch_and_an_uncertainty_are_shares_of_the_matrices_as_given():
    record = jamloop.run(CASES / "descriptor.toml")
    given, experiment = record.scenario.tables["plant"], prepare(record.scenario)
    A, B = np.hsplit(experiment.plant.setup.true_plant, [2])
    simulated = np.array(given["E"]) @ linalg.logm(A) / given["dt"]
    np.testing.assert_allclose(np.abs(simulated / given["A"] - 1), 0.02, rtol=1e-6)
    model = experiment.plant.model
    assert (np.abs(np.hstack([A - model.A, B - model.B])) <= model.uncertainty).all()
    assert (record.trace.error <= record.trace.error_bound).all()


@pytest.mark.slow
def test_no_wrong_byte_in_a_mat_file_ends_the_process():
    whole, rng = Path(workspace(Ts=0.1)).read_bytes(), np.random.default_rng(0)
    refused = 0
    for place in rng.choice(range(128, len(whole)), 60, replace=False):
        Path("w.mat").write_bytes(whole[:place] + b"\xf7" + whole[place + 1 :])
        try:
            read("w.mat")
        except jamloop.InputError:
            refused += 1
    assert refused > 10


def test_sparse_arrays():
    matrices = [sparse.csr_array(np.array(PLANT[name])) for name in "ABC"]
    assert jamloop.Scenario.from_arrays(*matrices, **CLOCK).tables["plant"] == PLANT | CLOCK


def test_options_of_any_shape_reach_the_record():
    Path("pinned.py").write_text(
        "from jamloop.nodes.plants.pendulum import CartPendulum\n"
        "class Rig(CartPendulum):\n"
        "    def __init__(self, dt, x0, pins): super().__init__(dt, x0)\n"
    )
    scenario = jamloop.Scenario.load("pendulum-nonlinear")
    scenario = scenario.set({"plant.model": "pinned:Rig", "steps": 5, "control.certified": False})
    for pins in ([[1, 2], 3], [{"a": 1}, 2, [{"b": []}]]):
        record = jamloop.run(scenario.set({"plant.options.pins": pins}))
        assert record.scenario.tables["plant"]["options"] == {"pins": pins}
    with pytest.raises(jamloop.InputError, match=r"plant\.options: .* cannot be saved"):
        jamloop.run(scenario.set({"plant.options.pins": [1, None]}))


def test_a_file_name_that_is_no_valid_text():
    name = os.fsdecode(b"r\xe9acteur.toml")
    jamloop.Scenario.load().set({"steps": 20}).save(name)
    cli("run", name, "--no-plot")
    cli("plot", *Path("runs").iterdir())
    cli("sweep", name, "--workers", 1, "--no-plot")
    assert len([*Path("runs").glob("*/summary.json"), *Path("runs").glob("*/results.csv")]) == 2
