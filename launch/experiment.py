"""A scenario with everything checked and designed: all that is needed before a process starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct, structs

from ..attacker.plan import Attack, Planner
from ..nodes.node import Network, Timing
from ..protocol.frames import MAX_FRAME_BYTES
from ..protocol.messages import MAX_STEPS
from ..theory.arithmetic import peak
from ..theory.certificates.envelope import rounding_dies_out
from ..theory.certificates.limits import data_rate_limit
from ..theory.errors import InputError, blaming, describe
from ..theory.model import Model
from ..theory.plugins import is_reference, search_in
from ..theory.schemes import BUILT_IN, find_scheme
from ..theory.schemes.base import Design, Levels, Scheme, Wait
from ..theory.settings import Table, parse
from .files import FORMAT, require_known_format
from .own_code import OwnCode
from .scenario.plant import PlantDescription, describe_plant
from .scenario.scenario import Scenario, plain
from .scenario.toml_text import require_storable

_MOST_RECENT_DESIGNS = 64
_recent_designs: dict[str, bytes] = {}


class _Top(Struct):
    plant: Table
    steps: Annotated[int, Meta(ge=1, le=MAX_STEPS)] = 2000
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    control: Table = {}
    attack: Table = {}
    network: Table = {}
    format: int = FORMAT


class _EveryScheme(Struct):
    levels: Levels
    tau_max: Wait


@dataclass(frozen=True)
class Experiment:
    name: str
    plant: PlantDescription
    scheme_name: str
    design: Design
    scheme: Scheme[Any]
    timing: Timing
    attack: Attack
    folders: list[Path]
    code: OwnCode
    notes: list[str]  # on the files that were read

    @property
    def step_seconds(self) -> float:
        return self.timing.dt * self.timing.periods

    @property
    def running_control(self) -> Table:
        """The designed values that a run needs: the witness is bulky, and only for the checker."""
        return {key: value for key, value in self.design.control.items() if key != "witness"}

    @property
    def limit_wait(self) -> int:
        """τ_max; or 1, if a certificate beyond that limit shows that the trigger never waits it."""
        certificate, tau_max = self.design.certificate, self.scheme.tau_max
        return 1 if certificate and certificate.max_duty > self._limit(tau_max) else tau_max

    @property
    def data_rate_limit(self) -> float:
        return self._limit(self.limit_wait)

    def _limit(self, wait: int) -> float:
        return data_rate_limit(self.scheme.model, self.scheme.levels, wait, self.scheme.periods)

    def tables(self) -> Table:
        """The scenario with every designed value filled in, apart from its attack."""
        return {
            "format": FORMAT,
            "steps": self.timing.steps,
            "seed": self.plant.setup.seed,
            "plant": self.plant.table,
            "control": {"scheme": self.scheme_name} | self.design.control,
            "network": msgspec.to_builtins(self.timing.network),
        }

    def warnings(self) -> list[str]:
        found, certificate = self.notes + self.design.notes, self.design.certificate
        if certificate and not rounding_dies_out(certificate):
            found.append(
                "that rounding stays harmless in this loop is estimated and not proved, so "
                "peak_bound grows with the length of the run"
            )
        if (size := peak(self.plant.setup.x0)) > self.plant.model.x0_bound:
            found.append(f"‖x0‖ = {size:g} is above plant.x0_bound, so expect overflows at first")
        if self.attack.delays and not self.timing.network.realtime:
            found.append("attack.delay and attack.jitter have no effect without --realtime")
        if self.attack.misses(self.timing.steps):
            found.append(
                f"the attack lies wholly past the end of the run, which has {self.timing.steps} "
                "steps; lengthen the run, or shift a schedule to step 0 with "
                "--set attack.origin=first"
            )
        return found


def prepare(
    scenario: Scenario, design: Design | None = None, code: OwnCode | None = None
) -> Experiment:
    """Raises an InputError for anything that can be known to be wrong before the run."""
    for folder in scenario._folders():
        search_in(folder)
    code = read_own_code(scenario) if code is None else code
    with code.imported():
        return _prepare(scenario, design, code)


def read_own_code(scenario: Scenario) -> OwnCode:
    return OwnCode.read(_references(scenario._tables), scenario._folders())


def _references(table: Table) -> Iterator[object]:
    """The value of every key that may name a user's class, in tables not yet checked."""
    for key, value in table.items():
        if key in ("scheme", "model", "kind"):
            yield value
        elif key in ("plant", "control", "attack", "parts"):
            for inner in value if isinstance(value, list) else [value]:
                yield from _references(inner) if isinstance(inner, dict) else ()


def _prepare(scenario: Scenario, design: Design | None, code: OwnCode) -> Experiment:
    with _blaming(scenario._source):
        top = parse(scenario._tables, _Top)
        with blaming("the scenario"):
            require_known_format(top.format)
        network = parse(top.network, Network, "network")
        plant = describe_plant(top.plant, top.seed)
        control = dict(top.control)
        name = str(control.pop("scheme", "standard"))
        design, scheme = _design(name, plant, control, design)
    max_duty = design.certificate.max_duty if design.certificate else None
    planner = Planner(plant.model.dt * scheme.periods, max_duty, scenario._attack_source)
    with _blaming(scenario._attack_source):
        attack = planner.plan(top.attack)
        for part in attack.parts:
            require_storable(part.settings if is_reference(part.kind) else {}, "attack")
    timing = Timing(top.steps, plant.model.dt, scheme.periods, network)
    folders, notes = scenario._folders(), plant.notes + planner.notes
    return Experiment(
        scenario.name, plant, name, design, scheme, timing, attack, folders, code, notes
    )


def _design(
    name: str, plant: PlantDescription, control: Table, design: Design | None
) -> tuple[Design, Scheme[Any]]:
    kind, model = find_scheme(name), plant.model
    try:
        # Through JSON, so that every node is built from the same values that a bundle would hold.
        as_json = _as_json(design) if design else _find_design(name, model, control)
        design = msgspec.json.decode(as_json, type=Design)
        common = {k: v for k, v in design.control.items() if k in _EveryScheme.__struct_fields__}
        parse(common, _EveryScheme, "control")
        scheme = kind(model, design)
        _try_one_step(name, scheme)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the scheme {name} cannot be designed: {describe(error)}") from error
    if 9 * scheme.tau_max * scheme.periods * model.inputs > MAX_FRAME_BYTES - 100:
        raise InputError("the inputs between two samples do not fit a frame; lower control.tau_max")
    return design, scheme


def _find_design(name: str, model: Model, control: Table) -> bytes:
    """A design takes seconds, and a notebook asks for the same one again and again."""
    key = repr((name, plain(structs.astuple(model)), control)) if name in BUILT_IN else ""
    found = _recent_designs.get(key) or _as_json(find_scheme(name).design(model, control))
    if key:
        if len(_recent_designs) >= _MOST_RECENT_DESIGNS:
            _recent_designs.clear()
        _recent_designs[key] = found
    return found


def _try_one_step(name: str, scheme: Scheme[Any]) -> None:
    """A slip in a user's scheme should show here, and not as a protocol error in some node."""
    model, start = scheme.model, scheme.start()
    centre, half_widths = scheme.box(start)
    corrected = scheme.correct(start, centre)
    sizes = [
        ("box()", min(len(centre), len(half_widths)), model.outputs),
        ("inputs()", len(scheme.inputs(corrected, True)), scheme.periods * model.inputs),
        ("a state's estimate", len(scheme.hold(corrected).estimate), model.states),
    ]
    for source, found, needed in sizes:
        if found != needed:
            raise InputError(
                f"in the scheme {name}, {source} must have {needed} numbers, not {found}"
            )


def _as_json(design: Design) -> bytes:
    return msgspec.json.encode(design, enc_hook=lambda array: array.tolist())


@contextmanager
def _blaming(source: Path | None) -> Iterator[None]:
    if source is None:
        yield
    else:
        with blaming(source):
            yield
