"""The table ``[safe]``: what it means, how it is refused, and that it is kept."""

import shlex
from math import inf, nextafter
from pathlib import Path

import numpy as np
import pytest

import jamloop
from jamloop.lab.results.trace import by_column
from jamloop.lab.scenario.safe import SafeLimit, safe_limits
from support.commands import cli, refusal
from support.scenarios import reactor

TANK = jamloop.Scenario.load("tank")


def limits(table):
    return safe_limits(table, states=3, outputs=1, inputs=2, periods=1)


def test_a_number_is_a_size_and_a_pair_gives_both_ends():
    assert limits({"y1": 0.8, "x3": [-inf, 2]}) == [
        SafeLimit("y1", "y", 0, -0.8, 0.8),
        SafeLimit("x3", "x", 2, -inf, 2.0),
    ]


def test_a_value_at_its_limit_is_safe():
    (limit,) = limits({"y1": [-1, 2]})
    values = np.array([nextafter(-1, -inf), -1, 2, nextafter(2, inf)])
    assert limit.is_crossed_by(values).tolist() == [True, False, False, True]


def test_each_limit_points_at_the_column_of_its_name():
    trace = jamloop.run(reactor("deadbeat").set({"steps": 5})).trace
    columns = {name: values for name, values in by_column(trace, 2).items() if name[0] in "xyu"}
    found = safe_limits(dict.fromkeys(columns, 1), states=4, outputs=2, inputs=2, periods=2)
    assert "u2_2" in columns and len(found) == 14
    for limit in found:
        assert np.array_equal(getattr(trace, limit.vector)[:, limit.entry], columns[limit.column])


@pytest.mark.parametrize(
    "value", ["high", True, np.nan, [1], [1, 2, 3], [0, np.nan], [[0, 1]], {"max": 1}, 10**400]
)
def test_what_is_no_limit_is_refused(value):
    with pytest.raises(jamloop.InputError, match=r"safe\.y1 must be a size"):
        limits({"y1": value})


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("y2", 1, "choose from x1 to x2, xhat1 to xhat2, y1, u1"),
        ("Y_1", [-inf, 1], "if you mean y1"),
        ("u", 50, "if you mean u1"),
        ("x1", [inf, 0], "the lower limit comes first"),
        ("x1", -1, "cannot be negative"),
        ("x1", inf, "no finite limit"),
    ],
)
def test_each_remedy_works_in_python_and_in_a_shell(column, value, words):
    scenario = TANK.set({f"safe.{column}": value})
    with pytest.raises(jamloop.InputError, match=words) as refused:
        jamloop.design(scenario)
    jamloop.design(eval("scenario.set(" + str(refused.value).partition(".set(")[2]))
    scenario.save("bad.toml")
    flags = "--set" + refusal("design", "bad.toml").partition("--set")[2]
    cli("design", "bad.toml", *shlex.split(flags))


@pytest.mark.parametrize("where", [["--in-process"], pytest.param([], marks=pytest.mark.long)])
def test_an_infinite_end_reaches_the_record(where):
    settings = ["--set", "safe.x2=[-inf, 2]", "--set", "safe.u1=[0, inf]", "--set", "steps=5"]
    cli("run", "tank", *settings, *where, "--no-plot", "--out", "run")
    jamloop.Scenario.load("run").save("again.toml")
    expected = {"y1": 0.35, "x2": [-inf, 2], "u1": [0, inf]}
    assert jamloop.Scenario.load("again.toml").tables["safe"] == expected


def test_the_tank_is_safe_until_an_outage_of_some_tens_of_samples():
    def peak(scenario):
        return np.abs(jamloop.run(scenario.set({"steps": 700})).trace.y).max()

    short, long = (TANK.with_attack({"intervals": [[601, 601 + lost]]}) for lost in (30, 40))
    assert peak(short) < TANK.tables["safe"]["y1"] < peak(long)
    # With no loss, the worst load of all gives the sum of the sizes of the response to one pulse.
    pulse = [[0, *TANK.tables["plant"]["disturbance"]], [1, 0, 0]]
    response = jamloop.run(TANK.set({"plant.disturbance_schedule": pulse})).trace.y
    assert np.abs(response).sum() < 0.35 and abs(response[-1, 0]) < 1e-9


def test_the_commented_limits_and_load_of_the_template_work():
    cli("init", "mine.toml", "--scheme", "linear")
    text = Path("mine.toml").read_text()
    for start in ("[safe]", "y1 =", "x2 =", "disturbance_schedule ="):
        assert f"\n# {start}" in text
        text = text.replace(f"\n# {start}", f"\n{start}")
    Path("mine.toml").write_text(text)
    assert jamloop.run("mine.toml").summary["safe"] is True
