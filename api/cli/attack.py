"""``jamloop attack check``, ``make`` and ``inject``."""

import json
import math
from pathlib import Path
from typing import get_args

import click
import msgspec
import numpy as np

from ..attacker import log as attack_log
from ..attacker.budget import FrequencyAndDuration, frequency_and_duration
from ..attacker.inject import InjectionKey, send_order
from ..attacker.plan import Attack
from ..attacker.schedules.times import first_step_from
from ..base.errors import InputError
from ..base.remedies import Message, Remedy
from ..base.rounding import rounded_down, rounded_up
from ..base.toml_text import to_toml
from ..base.writing import RUNS, require_absent, write_new
from ..lab.results.verdict.losses import Assessment
from ..lab.results.verdict.of_schedule import check_schedule
from ..lab.running.jammed_steps import attack_log_of
from ..lab.scenario.changes import parse_setting
from ..lab.scenario.scenario import DEFAULT, built_in_names
from ..launch.bundle import INJECTION_KEY_FILE, read_stored
from ..launch.spool import FOLDER
from ..protocol.messages import MAX_STEPS, Direction, Inject, Release
from ..theory.certificate import Certificate
from . import options
from .claims import certificate_facts, certificate_line, margin_advice, peak_line, rate_lines
from .help import Group
from .printing import Line, counted, percent, print_lines
from .wording import warn

_scenario_option = click.option(
    "--scenario",
    default=DEFAULT,
    show_default=True,
    help="The scenario that gives the steps, the seed and the period.",
)


@click.group(cls=Group)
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
    source = scenario or named or DEFAULT
    experiment = options.prepare_and_warn(options.load_scenario(source, settings, file))
    certificate = experiment.design.certificate
    steps = experiment.timing.steps
    if duty is not None:
        _require_certified(duty, certificate)
    _warn_of_unchecked_steps(experiment.attack, steps)
    log = attack_log_of(experiment, by_running=False)
    losses, verdict = check_schedule(experiment.header(), experiment.attack, log, duty)
    budget = frequency_and_duration(log > 0)
    if as_json:
        facts = {
            "steps": steps,
            "certified": verdict.certified,
            "verdict": verdict.text,
            **msgspec.to_builtins(losses),
            "frequency_duration": msgspec.to_builtins(budget),
            **certificate_facts(certificate),
        }
        click.echo(json.dumps(facts, indent=2))
        return
    lines = [
        ("verdict", verdict.text),
        ("steps", str(steps)),
        ("losses", _jammed_steps(losses)),
        certificate_line(certificate),
    ]
    if certificate:
        lines += [*rate_lines(certificate), peak_line(losses)]
    else:
        of_the_loop = [setting for setting in settings if not setting.startswith("attack")]
        lines.append(("margin", margin_advice(source, of_the_loop)))
    if verdict.certified and losses.count and losses.kappa is not None:
        share = "the certificate's share" if duty is None else f"a share of {duty}"
        ahead = f"κ = {rounded_up(losses.kappa)}"
        lines.append(("budget", f"the losses run at most {ahead} ahead of {share}"))
    print_lines(lines + _frequency_lines(budget))


def _require_certified(duty: float, certificate: Certificate | None) -> None:
    if certificate is None:
        raise InputError("--duty needs a certificate, and this scenario has none; leave it out")
    if not 0 <= duty <= certificate.max_duty:
        most = rounded_down(certificate.max_duty)
        raise InputError(
            f"--duty must be a fraction from 0 to the certified duty, which is {most}: the loop is "
            f"{certificate.claim()}"
        )


def _warn_of_unchecked_steps(planned: Attack, steps: int) -> None:
    end = math.ceil(max(extent.end for extent in planned.extents()))
    if end > MAX_STEPS:
        warn(f"only {steps} steps are checked, and no run is as long as this schedule")
    elif end > steps:
        cause = f"only {steps} steps are checked"
        warn(Message(cause, Remedy("for the rest, use", {"steps": end})))


def _jammed_steps(losses: Assessment) -> str:
    if not losses.count:
        return "none"
    return (
        f"{percent(losses.duty)} of the steps are jammed\n"
        f"that is {counted(losses.count, 'step')}, and at most {losses.longest_burst} in a row"
    )


def _frequency_lines(budget: FrequencyAndDuration) -> list[Line]:
    if budget.tau_d is None or budget.T is None:
        return []
    bursts = f"η = {rounded_up(budget.eta)}, τ_D = {rounded_down(budget.tau_d, 6)}"
    steps = f"κ = {rounded_up(budget.kappa)}, T = {rounded_down(budget.T, 6)}"
    return [
        ("frequency", f"in any t steps at most η + t/τ_D bursts begin, with {bursts}"),
        ("duration", f"and at most κ + t/T steps are attacked, with {steps}"),
    ]


@attack.command()
@click.argument("kind")
@click.argument("values", nargs=-1, metavar="[KEY=VALUE]...")
@_scenario_option
@click.option("--steps", type=int, help="The number of steps, in place of the scenario's.")
@click.option("--seed", type=int, help="The seed, in place of the scenario's.")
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

    KIND is intervals, periodic, bernoulli, gilbert-elliott, trace, greedy, hoarder, bursts,
    frequency-duration or module:Class. An adaptive one is run against the scenario, to see what
    it does.

    \b
    Example:
      jamloop attack make periodic period=500 length=2 --steps 4000 --out bursts.csv
    """
    if out:
        require_absent(out, force)
    table = {"kind": kind} | dict(map(parse_setting, values))
    given = {"steps": steps, "seed": seed}
    changes = {key: value for key, value in given.items() if value is not None}
    changes |= dict(map(parse_setting, settings))
    loaded = options.load_scenario(scenario).with_attack(table).set(changes)
    experiment = options.prepare_and_warn(loaded)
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
@click.option(
    "--at", metavar="TIME", help="When to begin: a step, or seconds as in 2.5s.  [default: now]"
)
@click.option(
    "--length",
    "--for",
    metavar="TIME",
    help="How long to jam, in steps or seconds.  [default: until --stop]",
)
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
    if stop:
        click.echo(f"stopped at step {send_order(injection_key, Release(), wait)}")
        return
    start = _steps(at, injection_key.step_seconds)
    steps = _steps(length, injection_key.step_seconds)
    if steps == 0:
        raise InputError("--length must be at least one step")
    step = send_order(injection_key, Inject(start, steps, direction), wait)
    span = f"for {steps} steps" if steps else "until --stop"
    click.echo(f"jamming from step {step} {span}")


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
    if text.endswith("s"):
        return first_step_from(time, "seconds", step_seconds)
    if time >= 0 and not float(time).is_integer():
        raise InputError(f"{text} is not a whole number of steps; for seconds, write {text}s")
    return first_step_from(time, "steps", step_seconds)
