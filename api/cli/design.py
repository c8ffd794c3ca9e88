"""``jamloop design`` and ``jamloop init``."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from ..base.errors import InputError
from ..base.rounding import percent_up, rounded_down, rounded_up
from ..base.settings import Table, suggest
from ..base.writing import write_new
from ..lab.experiment.experiment import Experiment
from ..lab.results.verdict.assumptions import beyond_certificates, conditions_of
from ..lab.scenario.scenario import BUILT_IN_FOLDER, built_in_names
from ..lab.scenario.template import template_for
from ..protocol.quantizer import index_bits
from ..theory.schemes.registry import BUILT_IN, STARTING_SCHEME, traits_of
from . import options
from .claims import certificate_facts, certificate_line, margin_advice, rate_lines
from .printing import Line, print_lines


@click.command()
@options.scenario_argument
@options.set_option
@options.json_option
def design(scenario: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Design whatever a scenario leaves out, and print it with its certificate.

    \b
    Example:
      jamloop design my_plant.json --set control.scheme=ellipsoid
    """
    experiment = options.prepare_and_warn(options.load_scenario(scenario, settings))
    facts = _facts(experiment)
    if as_json:
        click.echo(json.dumps(facts["control"] | facts, indent=2))
        return
    certificate = experiment.design.certificate
    lines = [*_control_lines(facts["control"]), *_sampling_lines(facts)]
    lines.append(certificate_line(certificate))
    if certificate:
        lines += [("only if", condition) for condition in facts["conditions"]]
        lines += rate_lines(certificate)
    else:
        reasons = beyond_certificates(experiment.plant.keys, certificate)
        lines += [("why none", reason) for reason in reasons]
        lines.append(("margin", margin_advice(scenario, settings)))
    print_lines(lines + _rate_limit_lines(facts))


def _facts(experiment: Experiment) -> Table:
    model = experiment.plant.model
    scheme = experiment.scheme
    certificate = experiment.design.certificate
    sigma_range = None
    if certificate and certificate.alpha is not None:
        sigma_range = [1 / scheme.levels, 1 / certificate.alpha if certificate.alpha else None]
    return {
        "control": experiment.tables()["control"],
        **certificate_facts(certificate),
        "conditions": conditions_of(experiment.plant.keys, certificate),
        "bits_per_sample": index_bits(scheme.levels, model.outputs, scheme.box_sizes),
        "step_seconds": experiment.step_seconds,
        "sigma_range": sigma_range,
        "data_rate_limit": experiment.data_rate_limit,
        "data_rate_limit_wait": experiment.limit_wait,
    }


def _control_lines(control: Table) -> list[Line]:
    return [(key, _in_words(key, value)) for key, value in control.items() if key != "certified"]


def _in_words(key: str, value: Any) -> str:
    if key == "witness":
        return f"{len(value['P'])} matrices, checked for every gap; see --json"
    if key == "gains":
        return f"{len(value)}, by the gap since the last delivery; see --json"
    if isinstance(value, list):
        return np.array2string(np.array(value), precision=6, max_line_width=120)
    if isinstance(value, dict):
        return ", ".join(f"{name} = {_in_words(name, entry)}" for name, entry in value.items())
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _sampling_lines(facts: Table) -> list[Line]:
    lines = [("sample", f"{facts['bits_per_sample']} bits; a step is {facts['step_seconds']:g} s")]
    if facts["sigma_range"]:
        low, high = facts["sigma_range"]
        ends = f"{rounded_up(low, 6)}, {rounded_down(high or np.inf, 6)}"
        lines.append(("valid σ", f"[1/N, 1/α) = [{ends})"))
    return lines


def _rate_limit_lines(facts: Table) -> list[Line]:
    """The share of losses above which the samples carry too few bits for any controller."""
    control = facts["control"]
    if "levels" not in control or "gains" in control or facts["data_rate_limit"] == 1:
        return []
    limit = percent_up(facts["data_rate_limit"])
    wait = facts["data_rate_limit_wait"]
    if wait == 1:
        text = f"with this N, no loop bears more than {limit}"
    elif wait == control.get("deadline"):
        text = f"with this N and deadline, no loop bears over {limit}"
    else:
        text = (
            f"a loop that waits all {wait} steps after every delivery bears at most {limit}\n"
            "this one can pass that, whenever its trigger samples sooner"
        )
    return [("rate limit", text)]


@click.command()
@click.argument("file", type=options.PATH, default="scenario.toml")
@click.option("--from", "origin", metavar="NAME", help="Copy this built-in scenario instead.")
@click.option(
    "--scheme",
    type=click.Choice([name for name in BUILT_IN if traits_of(name).template]),
    default=STARTING_SCHEME,
    show_default=True,
    help="linear is for a controller of your own, and robust for a plant that is not its model.",
)
@options.force_option
def init(file: Path, origin: str | None, scheme: str, force: bool) -> None:
    """Write a commented scenario to start from.

    \b
    Example:
      jamloop init mine.toml && jamloop run mine.toml
    """
    if origin is None:
        text = template_for(scheme)
    elif origin in built_in_names():
        text = (BUILT_IN_FOLDER / f"{origin}.toml").read_text(encoding="utf-8")
    else:
        raise InputError(f"--from cannot be {origin!r}; {suggest(origin, built_in_names())}")
    write_new(file, text, force)
    click.echo(f"wrote {file}; edit it, then: jamloop run {file}")
