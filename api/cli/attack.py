"""``jamloop attack check``, ``make`` and ``inject``."""

import json
from pathlib import Path
from typing import get_args

import click
import msgspec
import numpy as np

from ..attacker import log as attack_log
from ..attacker.budget import frequency_and_duration
from ..attacker.inject import InjectionKey, send_order
from ..attacker.plan import Attack
from ..attacker.schedules.times import first_step_from
from ..base.errors import InputError
from ..base.toml_text import to_toml
from ..base.writing import RUNS, require_absent, write_new
from ..lab.running.jammed_steps import attack_log_of
from ..lab.running.schedule_check import check_schedule
from ..lab.scenario.changes import parse_setting
from ..lab.scenario.scenario import DEFAULT, built_in_names
from ..launch.bundle import INJECTION_KEY_FILE, read_stored
from ..launch.spool import FOLDER
from ..protocol.messages import MAX_STEPS, Direction, Inject, Release
from . import options
from .report import (
    certificate_lines,
    frequency_lines,
    loss_lines,
    percent,
    print_lines,
    promise_lines,
)

_scenario_option = click.option(
    "--scenario", default=DEFAULT, show_default=True, help="Gives the steps, seed and period."
)


@click.group()
def attack() -> None:
    """Make, check and inject attack schedules.

    \b
    Example:
      jamloop attack make bernoulli probability=0.003 --out rare.csv
    """


@attack.command()
@click.argument("file", type=options.PATH, required=False)
@click.argument("scenario", required=False)
@click.option("--scenario", "named", metavar="SCENARIO", help="The same as the second argument.")
@options.set_option
@click.option("--duty", type=float, help="The budget's duty.  [default: the certified one]")
@options.json_option
def check(
    file: Path | None,
    scenario: str | None,
    named: str | None,
    settings: tuple[str, ...],
    duty: float | None,
    as_json: bool,
) -> None:
    """Hold a schedule against a scenario's certificate, without running it.

    Every jammed step counts as a lost sample, which is the worst case. With no FILE, the
    scenario's own attack is checked. The default scenario is reactor.

    \b
    Example:
      jamloop attack check bursts.csv reactor-ellipsoid
    """
    if file and not file.exists() and str(file) in built_in_names():
        raise InputError(f"{file} is a scenario; to check its own attack, write --scenario {file}")
    experiment = options.prepare_and_warn(
        options.load_scenario(scenario or named or DEFAULT, settings, file)
    )
    certificate, steps = experiment.design.certificate, experiment.timing.steps
    if duty is not None and not (certificate and 0 <= duty <= certificate.max_duty):
        limit = percent(certificate.max_duty) if certificate else "none"
        raise InputError(
            f"--duty must be a fraction from 0 to the certified duty, which is {limit}"
        )
    if any(extent.end > steps for extent in experiment.attack.extents()):
        options.note(f"warning: only {steps} steps are checked; for the rest, use --set steps=…")
    log, losses, verdict = check_schedule(experiment, duty)
    budget = frequency_and_duration(log > 0)
    if as_json:
        facts = {"steps": steps, "certified": verdict.certified, "verdict": verdict.text}
        facts |= msgspec.to_builtins(losses)
        facts["frequency_duration"] = msgspec.to_builtins(budget)
        click.echo(json.dumps(facts | {"certificate": msgspec.to_builtins(certificate)}, indent=2))
        return
    lines = [("verdict", verdict.text), ("steps", str(steps))]
    lines += certificate_lines(certificate) + loss_lines("are jammed", losses, certificate)
    if certificate:
        lines += promise_lines(losses)
    if losses.budget_duty is not None and losses.count and verdict.certified:
        share, ahead = percent(losses.budget_duty), f"κ = {losses.kappa:.4g}"
        lines.append(("budget", f"the losses run at most {ahead} ahead of {share} of the steps"))
    print_lines(lines + frequency_lines(budget))


@attack.command()
@click.argument("kind")
@click.argument("values", nargs=-1, metavar="[KEY=VALUE]...")
@_scenario_option
@click.option("--steps", type=int, help="Instead of the scenario's.")
@click.option("--seed", type=int, help="Instead of the scenario's.")
@options.set_option
@click.option("--out", type=options.PATH, metavar="FILE", help="A .csv, .toml or .json file.")
@options.force_option
def make(
    kind: str,
    values: tuple[str, ...],
    scenario: str,
    steps: int | None,
    seed: int | None,
    settings: tuple[str, ...],
    out: Path | None,
    force: bool,
) -> None:
    """Write the schedule that a strategy gives, to a file or to standard output.

    KIND is intervals, periodic, bernoulli, gilbert-elliott, trace, greedy, hoarder,
    frequency-duration or module:Class. An adaptive one is run against the scenario, to see what
    it does.

    \b
    Example:
      jamloop attack make periodic period=500 length=2 --steps 4000 --out bursts.csv
    """
    if out:
        require_absent(out, force)
    given = [
        f"{key}={value}" for key, value in (("steps", steps), ("seed", seed)) if value is not None
    ]
    table = {"kind": kind} | dict(map(parse_setting, values))
    loaded = options.load_scenario(scenario).with_attack(table)
    experiment = options.prepare_and_warn(loaded.set(dict(map(parse_setting, [*given, *settings]))))
    if experiment.attack.forges:
        raise InputError("a schedule says only when; give attack.effect to the run that uses it")
    log = attack_log_of(experiment, by_running=experiment.attack.adaptive)
    if len(log) < experiment.timing.steps:
        options.note(f"warning: the loop diverged, so the schedule ends at step {len(log)}")
    if out is None:
        click.echo(attack_log.as_csv(log), nl=False)
        return
    write_new(out, _schedule_text(log, out.suffix.lower()), force)
    click.echo(f"{out}: {np.count_nonzero(log)} of {len(log)} steps are jammed")


def _schedule_text(log: attack_log.Log, suffix: str) -> str:
    if suffix not in (".toml", ".json"):
        return attack_log.as_csv(log)
    table = {"attack": Attack(attack_log.as_parts(log)).as_table()}
    return to_toml(table) if suffix == ".toml" else json.dumps(table) + "\n"


@attack.command()
@click.argument("run", type=options.PATH, required=False)
@click.option("--at", metavar="TIME", help="A step, or seconds as in 2.5s.  [default: now]")
@click.option("--length", "--for", metavar="TIME", help="Likewise.  [default: until --stop]")
@click.option(
    "--direction",
    type=click.Choice(get_args(Direction)),
    default="index",
    show_default=True,
    help="The channel to jam.",
)
@click.option("--stop", is_flag=True, help="End all injected jamming, present and planned.")
@click.option(
    "--wait",
    type=click.FloatRange(0, 3600),
    default=5.0,
    show_default=True,
    metavar="SECONDS",
    help="How long to wait for the jammer.",
)
def inject(
    run: Path | None,
    at: str | None,
    length: str | None,
    direction: Direction,
    stop: bool,
    wait: float,
) -> None:
    """Jam a running experiment, and print the step at which it took effect.

    RUN is a live run's folder or a jammer's bundle: either holds the key that this needs. It can
    be left out while one run is live under runs/.

    \b
    Example:
      jamloop attack inject runs/first --length 40
    """
    if stop and (at or length):
        raise InputError("--stop takes effect now; leave out --at and --length")
    injection_key = read_stored(_find_key(run), InjectionKey)
    start, steps = (_steps(text, injection_key.step_seconds) for text in (at, length))
    if steps == 0:
        raise InputError("--length must be at least one step")
    step = send_order(injection_key, Release() if stop else Inject(start, steps, direction), wait)
    span = f"for {steps} steps" if steps else "until --stop"
    click.echo(f"stopped at step {step}" if stop else f"jamming from step {step} {span}")


def _find_key(run: Path | None) -> Path:
    if run is None:
        live = sorted(RUNS.glob(f"*/{FOLDER}/{INJECTION_KEY_FILE}"))
        if len(live) != 1:
            raise InputError(f"{len(live)} runs are live under {RUNS}/; name the run's folder")
        return live[0]
    for path in (
        run / FOLDER / INJECTION_KEY_FILE,
        run / INJECTION_KEY_FILE,
        run / "jammer" / INJECTION_KEY_FILE,
        run,
    ):
        try:
            if path.is_file():
                return path
        except PermissionError:
            raise InputError(f"only the owner of {run} can read its key and inject") from None
    raise InputError(
        f"{run} holds no key to inject with; give the folder of a run that is going on four "
        "processes, or the jammer's bundle"
    )


def _steps(text: str | None, step_seconds: float) -> int | None:
    if text is None:
        return None
    try:
        time = min(float(text.removesuffix("s")), MAX_STEPS)
    except ValueError:
        raise InputError(f"{text!r} is not a time; write steps as 40, or seconds as 0.2s") from None
    return first_step_from(time, "seconds" if text.endswith("s") else "steps", step_seconds)
