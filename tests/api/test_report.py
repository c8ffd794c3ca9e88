"""What the commands print."""

import json
import re
import shlex

import pytest

import jamloop
from jamloop.cli.main import main
from jamloop.theory.certificate import proved_share
from support.commands import cli, refusal, sets, summary

OUTAGE = "attack.intervals=[[601,641]]"


def report(*arguments):
    """The text after each label."""
    said = cli("run", *arguments, "--in-process", "--no-plot", "--out", "run").stdout
    return {line[:13].strip(): line[13:] for line in said.splitlines()}


def test_a_report_answers_in_six_lines():
    lines = report("reactor", *sets({"steps": 600, "attack": "{intervals=[[0,3]]}"}))
    assert list(lines) == ["completed", "safety", "losses", "verdict", "certificate", "record"]
    found = summary("run")
    assert lines["losses"].startswith(f"{found['lost']} of {found['samples']} samples")
    assert lines["safety"].startswith("not checked") and lines["verdict"].startswith("certified")


def test_the_report_names_the_unsafe_column_its_peak_and_its_step():
    lines = report("tank", "--set", OUTAGE)
    level = jamloop.load_record("run").trace.y[:, 0]
    assert lines["safety"].startswith("not safe: y1")
    assert f"{level.max():.4g} at step {level.argmax()}" in lines["safety"]
    command = shlex.split(lines["verdict"].partition("run: ")[2])
    assert command == ["jamloop", "margin", "run"] and "no certificate" not in str(lines)


def test_a_run_over_its_share_is_not_certified():
    heavy = sets({"attack.kind": "bernoulli", "attack.probability": 0.1, "steps": 300})
    lines = report("reactor", *heavy)
    assert lines["verdict"].startswith("not certified to converge")
    assert f"{100 * summary('run')['losses']['duty']:.4g} % of the steps lost" in lines["losses"]
    assert lines["certificate"].startswith("stable while under 0.77 %")  # of 0.7777 %


def test_verbose_has_the_rest_with_each_bound_rounded_up():
    lines = report("reactor", *sets({"steps": 200, "plant.noise": 1e-4}), "--verbose")
    assert {"samples", "final ‖x‖", "control", "error bound", "speed"} <= lines.keys()
    found = summary("run")
    for label, pattern, proved in (
        ("peak bound", r"below (\S+)", found["losses"]["peak_bound"]),
        ("in the end", r"≤ (\S+),", found["certificate"]["ultimate_bound"]),
        ("rates", r"ω₁ = (\S+),", found["certificate"]["omega_1"]),
    ):
        assert proved <= float(re.search(pattern, lines[label])[1]) <= 1.001 * proved


@pytest.mark.long
def test_a_certified_bound_is_not_followed_by_a_denial():
    lines = report("reactor-robust", "--set", "steps=50", "--verbose")
    assert "never exceeds" in lines["verdict"] and "no bound" not in " ".join(lines.values())


@pytest.mark.long
@pytest.mark.parametrize("command", [["design"], ["attack", "check", "--scenario"]])
def test_a_share_comes_with_its_longest_burst(command):
    share = proved_share(jamloop.design("reactor-ellipsoid").certificate)
    said = cli(*command, "reactor-ellipsoid").stdout
    printed, burst = re.search(r"under (\S+) % .*? bursts of up to (\d+)", said).groups()
    assert 0 <= 100 * share.duty - float(printed) < 0.01 and int(burst) == share.longest_burst
    facts = json.loads(cli(*command, "reactor-ellipsoid", "--json").stdout)
    assert facts["proved_share"] == share._asdict()


def test_the_remedy_for_unchecked_steps_checks_them_all():
    check = ("attack", "check", "--json", *sets({"steps": 5, "attack.intervals": [[3, 9]]}))
    remedy = re.search(r"--set \S+", cli(*check).stderr)[0].split()
    followed = cli(*check, *remedy)
    assert json.loads(followed.stdout)["count"] == 6 and not followed.stderr


def test_a_sweep_gives_the_share_that_stayed_safe():
    vary = ("--vary", "safe.y1=0.01,0.02,0.03,10", "--set", "steps=200", "--workers", 1)
    assert "25 % of the runs stayed safe" in cli("sweep", "tank", *vary, "--no-plot").stdout


@pytest.mark.parametrize("group", [[], ["attack"]])
def test_help_gives_each_description_whole(group):
    said = " ".join(cli(*group, "--help").stdout.split())
    parent = main.get_command(None, "attack") if group else main
    for name in parent.list_commands(None):
        command = parent.get_command(None, name)
        description = " ".join(command.help.partition("\n\n")[0].split())
        assert (f"{name} {description}" in said) != command.hidden
    assert group or said.index("Study one loop:") < said.index("Run on several machines:")


def test_compile_refuses_while_compiling_is_off(monkeypatch):
    monkeypatch.setenv("JAMLOOP_COMPILE", "0")
    assert "unset JAMLOOP_COMPILE" in refusal("compile")
