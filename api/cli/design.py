"""``jamloop design`` and ``jamloop init``."""

import json
from pathlib import Path

import click
import msgspec
import numpy as np

from ..base.errors import InputError
from ..base.settings import Table, suggest
from ..base.writing import write_new
from ..lab.experiment.experiment import Experiment
from ..lab.results.verdict import conditions_of
from ..lab.scenario.deviations import beyond_certificates
from ..lab.scenario.scenario import BUILT_IN_FOLDER, built_in_names
from ..lab.scenario.template import template_for
from ..protocol.quantizer import index_bits
from ..theory.certificate import Certificate
from ..theory.schemes.registry import BUILT_IN, STARTING_SCHEME, traits_of
from . import options
from .report import Line, certificate_lines, percent, print_lines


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
    else:
        print_lines(_lines(facts, experiment.design.certificate))
        if experiment.design.certificate:
            print_lines(("only if", condition) for condition in facts["conditions"])
        reasons = beyond_certificates(experiment.plant.keys, experiment.design.certificate)
        print_lines(("why none", reason) for reason in reasons)


def _facts(experiment: Experiment) -> Table:
    model, scheme = experiment.plant.model, experiment.scheme
    certificate = experiment.design.certificate
    sigma_range = None
    if certificate and certificate.alpha is not None:
        sigma_range = [1 / scheme.levels, 1 / certificate.alpha if certificate.alpha else None]
    return {
        "control": experiment.tables()["control"],
        "certificate": msgspec.to_builtins(certificate),
        "conditions": conditions_of(experiment.plant.keys, certificate),
        "bits_per_sample": index_bits(scheme.levels, model.outputs, scheme.box_sizes),
        "step_seconds": experiment.step_seconds,
        "sigma_range": sigma_range,
        "data_rate_limit": experiment.data_rate_limit,
        "data_rate_limit_wait": experiment.limit_wait,
    }


def _lines(facts: Table, certificate: Certificate | None) -> list[Line]:
    lines = []
    for key, value in facts["control"].items():
        if key == "witness":
            lines.append((key, f"{len(value['P'])} matrices, checked for every gap; see --json"))
        elif key == "gains":
            lines.append((key, f"{len(value)}, by the gap since the last delivery; see --json"))
        elif isinstance(value, list):
            lines.append((key, np.array2string(np.array(value), precision=6, max_line_width=120)))
        elif key != "certified":
            lines.append((key, f"{value:.6g}" if isinstance(value, float) else str(value)))
    lines.append(
        ("sample", f"{facts['bits_per_sample']} bits; a step is {facts['step_seconds']:g} s")
    )
    if facts["sigma_range"]:
        low, high = facts["sigma_range"]
        lines.append(("valid σ", f"[1/N, 1/α) = [{low:.6g}, {high or np.inf:.6g})"))
    if certificate:
        lines.append(("decay", f"the bound shrinks by {certificate.omega_1:.6f} a step, or faster"))
    return lines + certificate_lines(certificate) + _rate_limit_lines(facts)


def _rate_limit_lines(facts: Table) -> list[Line]:
    limit, wait = facts["data_rate_limit"], facts["data_rate_limit_wait"]
    if "levels" not in facts["control"] or "gains" in facts["control"] or limit == 1:
        return []
    if wait == 1:
        return [("rate limit", f"with this N, no loop bears more than {percent(limit)}")]
    if wait == facts["control"].get("deadline"):
        return [("rate limit", f"with this N and deadline, no loop bears over {percent(limit)}")]
    binds = (
        f"a loop that waits all {wait} steps after every delivery bears at most {percent(limit)}"
    )
    return [("rate limit", f"{binds}\nthis one can pass that, whenever its trigger samples sooner")]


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
    if origin is not None and origin not in built_in_names():
        raise InputError(f"--from cannot be {origin!r}; {suggest(origin, built_in_names())}")
    built_in = BUILT_IN_FOLDER / f"{origin}.toml"
    write_new(file, built_in.read_text(encoding="utf-8") if origin else template_for(scheme), force)
    click.echo(f"wrote {file}; edit it, then: jamloop run {file}")
