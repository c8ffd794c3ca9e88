import csv
import json
from pathlib import Path

import pytest

import jamloop
from jamloop.cli.main import main
from support.commands import cli, refusal, sets, summary, trace_bytes
from support.scenarios import reactor


def run(out, *arguments):
    return cli("run", "--set", "steps=300", "--in-process", "--no-plot", "--out", out, *arguments)


@pytest.mark.parametrize(
    "attack",
    [
        {"attack.kind": "bernoulli", "attack.probability": 0.1, "plant.noise": 1e-4, "seed": 5},
        {"attack.kind": "greedy", "attack.duty": 0.05},
        {"attack.intervals": "[[5, 50]]", "attack.direction": "both"},
    ],
)
def test_a_record_stands_alone_and_repeats_its_run(attack):
    run("first", *sets(attack))
    Path("first").rename("moved")
    run("second", "moved/scenario.toml")
    assert trace_bytes("second") == trace_bytes("moved")
    assert "identical" in cli("replay", "moved", "--in-process").stdout
    assert summary("second")["lost"] > 0


def test_replay_notices_a_changed_trace():
    run("run")
    lines = trace_bytes("run").split(b"\n")
    lines[41] = lines[41].replace(b",", b",1", 1)
    Path("run/trace.csv").write_bytes(b"\n".join(lines))
    assert "part at step 40" in cli("replay", "run", "--in-process", status=1).stdout


def test_the_trace_has_its_columns_and_its_floats_round_trip():
    run("run")
    with Path("run/trace.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert " ".join(rows[0]) == (
        "step time x1 x2 x3 x4 xhat1 xhat2 xhat3 xhat4 y1 y2 u1 u2 "
        "error_bound sampled jammed delivered index"
    )
    for row in rows:
        assert float(row["y1"]) == float(row["x1"]) + float(row["x3"]) - float(row["x4"])
        assert (row["index"] == "") == (row["sampled"] == "0")


def test_results_are_never_overwritten():
    run("run")
    before = trace_bytes("run")
    assert "already holds something" in refusal("run", "--out", "run")
    assert trace_bytes("run") == before
    Path("mine.pdf").write_text("mine")
    assert "--force" in refusal("plot", "run", "--out", "mine.pdf")
    assert Path("mine.pdf").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "mark"), [("f.png", b"\x89PNG"), ("f.pdf", b"%PDF"), ("f.svg", b"<svg")]
)
def test_plot_overlays_runs_in_each_format(name, mark):
    run("a")
    run("_$5_$6", "reactor-deadbeat")
    cli("plot", "a", "_$5_$6", "--out", name)
    assert mark in Path(name).read_bytes()[:400]


def test_the_figure_crosses_each_lost_sample_and_draws_the_budget():
    record = jamloop.run(reactor().with_attack({"intervals": [[60, 66]]}))
    _, error, gaps, budget = record.figure().axes
    (crosses,) = (line for line in gaps.lines if line.get_label() == "lost")
    assert list(crosses.get_xdata()) == list(record.trace.time[record.trace.lost])
    assert error.get_yscale() == "log"
    assert budget.lines[1].get_ydata()[0] == record.summary["losses"]["kappa"]


@pytest.mark.parametrize("name", ["summary.json", "trace.csv"])
def test_a_damaged_record_is_named(name):
    run("run")
    Path("run", name).write_text("{")
    assert name in refusal("plot", "run")


@pytest.mark.parametrize("suffix", ["csv", "toml", "json"])
def test_a_made_schedule_jams_as_its_strategy_does(suffix):
    cli("attack", "make", "bernoulli", "probability=0.1", "--steps", 300, "--out", f"a.{suffix}")
    run("from-file", "--attack", f"a.{suffix}")
    run("direct", *sets({"attack.kind": "bernoulli", "attack.probability": 0.1}))
    assert trace_bytes("from-file") == trace_bytes("direct")


def test_check_gives_the_kappa_of_a_schedule_and_its_price():
    Path("a.csv").write_text("start,end\n100,110\n")
    found = json.loads(cli("attack", "check", "a.csv", "--json").stdout)
    terms = found["certificate"]
    assert (found["duty"], found["longest_burst"]) == (10 / 5000, 10)
    assert found["kappa"] == pytest.approx(10 - 110 * terms["max_duty"])
    assert found["cost"] == pytest.approx((terms["omega_a"] / terms["omega_1"]) ** found["kappa"])


def test_check_says_when_it_leaves_some_of_a_schedule_out():
    Path("a.csv").write_text("start,end\n100,110\n6000,9000\n")
    assert "only 5000 steps" in cli("attack", "check", "a.csv").stderr
    assert not cli("attack", "check", "a.csv", "--set", "steps=9000").stderr


def test_an_attack_past_the_end_draws_a_warning():
    assert "past the end" in run("run", "--set", "attack.intervals=[[300, 400]]").stderr
    assert "past the end" not in run("other", "--set", "attack.intervals=[[299, 400]]").stderr


def test_every_command_has_an_example():
    names = [[name] for name in main.list_commands(None)]
    for words in [[], *names, *(["attack", name] for name in ("check", "make", "inject"))]:
        example = cli(*words, "--help").stdout.partition("Example:")[2]
        assert " ".join(["jamloop", *words]) in example
