import csv
import json
import signal
from pathlib import Path

import pytest

import jamloop
from support import DATA
from support.commands import cli, is_gone, refusal, wait_for
from support.scenarios import bernoulli, reactor

GRID = ("--set", "attack.kind=bernoulli", "--vary", "attack.probability=0.001,0.2")


def ledger(folder):
    path = Path(folder, "progress.jsonl")
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line)[0].split()[0] for line in lines if line.endswith("\n")]


def test_a_sweep_designs_once_and_matches_single_runs():
    scenario = reactor().with_attack(bernoulli(0)).set({"steps": 4000, "seed": 10})
    grid = {"control.sigma": [0.03, 0.5], "attack.probability": [0.001, 0.2]}
    sweep = jamloop.sweep(scenario, grid, seeds=2, out="out", workers=2, converged_below=0.05)
    with Path("out/results.csv").open() as file:
        assert [row["seed"] for row in csv.DictReader(file)] == ["10", "11"] * 4
    assert ledger("out").count("design") == 1
    for row in sweep.rows[:4]:
        single = jamloop.run(scenario.set({key: row[key] for key in [*grid, "seed"]})).summary
        assert (row["final_norm"], row["lost"]) == (single["final_norm"], single["lost"])
        assert row["converged"] == (row["attack.probability"] < 0.1)
    assert all(row["status"] == "failed" and "1/α" in row["reason"] for row in sweep.rows[4:])
    marks = {line.get_xdata()[0] for line in sweep.figure().axes[0].lines if len(line.get_xdata())}
    assert {sweep.rows[0]["proved_duty"], sweep.rows[0]["data_rate_limit"]} <= marks


def test_a_point_that_kills_its_worker_costs_only_itself():
    scenario = jamloop.Scenario.load(DATA / "own_code.toml").set(
        {"plant.model": None, "plant.options": None}
    )
    rows = jamloop.sweep(
        scenario, {"attack.n": [3, 4], "attack.fatal": [False, True]}, workers=1
    ).rows
    assert [row["status"] for row in rows] == ["completed", "failed"] * 2
    assert rows[1]["reason"] == "its worker process died"


@pytest.mark.long
def test_an_interrupted_sweep_resumes_to_the_same_table(processes):
    command = ("sweep", *GRID, "--set", "steps=200000", "--seeds", 10, "--no-plot")
    command += ("--workers", 1)
    first = processes.jamloop(*command, "--out", "resumed")
    wait_for(lambda: "point" in ledger("resumed"))
    workers = first.children(recursive=True)
    first.send_signal(signal.SIGINT)
    assert first.finish()[0] == 130
    wait_for(lambda: all(map(is_gone, workers)))
    assert ledger("resumed").count("point") < 20
    assert "a different sweep" in refusal(*command, "--set", "seed=1", "--out", "resumed")
    cli(*command, "--out", "resumed")
    assert ledger("resumed").count("point") == 20
    cli(*command, "--out", "whole")
    assert Path("resumed/results.csv").read_bytes() == Path("whole/results.csv").read_bytes()
    Path("whole/results.csv").write_text("my notes")
    assert "has been edited" in refusal(*command, "--out", "whole")


@pytest.mark.long
def test_a_dask_cluster_gives_the_table_of_the_local_cores(processes):
    pytest.importorskip("distributed")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    shared = ("--scheduler-file", "dask.json")
    processes.python("-m", "distributed.cli.dask_scheduler", "--port", 0, *local, *shared)
    for _ in range(2):
        worker = ("--no-nanny", "--nthreads", 1, *local, *shared)
        processes.python("-m", "distributed.cli.dask_worker", *worker)
    command = ("sweep", *GRID, "--set", "steps=500", "--vary", "plant.noise=0,-1", "--seeds", 3)
    cli(*command, "--no-plot", "--out", "cores")
    wait_for(lambda: Path("dask.json").exists() and "}" in Path("dask.json").read_text())
    address = json.loads(Path("dask.json").read_text())["address"]
    cli(*command, "--scheduler", address, "--out", "cluster")
    assert Path("cluster/results.csv").read_bytes() == Path("cores/results.csv").read_bytes()
    assert Path("cluster/results.csv").read_text().count("completed") == 6
