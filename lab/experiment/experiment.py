"""A scenario with everything checked and designed: all that is needed before a process starts."""

import secrets
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msgspec import structs

from ...attacker.plan import Attack, Planner, jammer_seed
from ...base.errors import errors_at
from ...base.formats import require_known_format
from ...base.own_code import OwnCode
from ...base.settings import Table, as_table, parse
from ...launch.config import (
    CoderConfig,
    ControllerConfig,
    JammerConfig,
    NodeConfig,
    PlantConfig,
    RunConfig,
    TriggerConfig,
)
from ...launch.spool import Header
from ...nodes.node import Network, Timing
from ...protocol.messages import CONTROLLER, JAMMER, PLANT, TRIGGER, Role
from ...protocol.quantizer import Grid
from ...theory.linear.arithmetic import peak
from ...theory.linear.data_rate import data_rate_limit
from ...theory.scheme import Design, RunningScheme
from ...theory.schemes.analysis import Analysis, analysis_of
from ...theory.schemes.kernel_scheme import defines
from ..results.verdict.assumptions import beyond_certificates
from ..scenario.changes import references_in
from ..scenario.keys import LoopKeys, ScenarioKeys
from ..scenario.plant import PlantDescription, describe_plant
from ..scenario.safe import SafeLimit, safe_limits, safe_table
from ..scenario.scenario import Scenario, folders_of, sources_of, tables_of
from . import cautions
from .attacks import require_runnable
from .computed import Computed, computed_table
from .control import build_scheme, read_control
from .deadlines import deadline_needed


@dataclass(frozen=True)
class Experiment:
    name: str
    plant: PlantDescription
    scheme_name: str
    design: Design
    scheme: RunningScheme[Any]
    timing: Timing
    attack: Attack
    loop: LoopKeys
    safe: list[SafeLimit]
    weights: Table  # control.Q and control.R as given, which a user's scheme may not have kept
    code: OwnCode
    notes: list[str]  # on the files that were read

    @cached_property
    def analysis(self) -> Analysis:
        """What the scheme can tell about its own margin."""
        return analysis_of(
            self.scheme_name, self.plant.model, self.design, self.timing.deadline_steps
        )

    @property
    def step_seconds(self) -> float:
        return self.timing.step_seconds

    @property
    def state_size(self) -> float:
        """The largest ‖x‖ that the scenario begins with or asks for."""
        start = peak(self.plant.setup.x0) or self.plant.model.x0_bound
        asked_for = [peak(target.x) for target in self.design.targets]
        return max([start, *asked_for])

    @property
    def grid(self) -> Grid:
        return Grid(self.scheme.levels, self.plant.model.outputs, self.scheme.box_sizes)

    @property
    def running_control(self) -> Table:
        """The designed values that a run needs: the witness is bulky, and only for the checker."""
        return {key: value for key, value in self.design.control.items() if key != "witness"}

    @property
    def limit_wait(self) -> int:
        """The steps between two samples for which ``data_rate_limit`` is stated.

        That is τ_max, unless a certificate beyond that limit shows that the waits are shorter.
        """
        certificate = self.design.certificate
        if certificate and certificate.max_duty > self._rate_limit_at(self.scheme.tau_max):
            return max(1, self.timing.deadline_steps)
        return self.scheme.tau_max

    @property
    def data_rate_limit(self) -> float:
        return self._rate_limit_at(self.limit_wait)

    def _rate_limit_at(self, wait: int) -> float:
        return data_rate_limit(self.scheme.model, self.scheme.levels, wait, self.scheme.periods)

    def tables(self) -> Table:
        """Return the scenario with every designed value filled in, apart from its attack."""
        control = {
            "scheme": self.scheme_name,
            **self.weights,
            **self.design.control,
            **as_table(self.loop),
        }
        keys = ScenarioKeys(
            steps=self.timing.steps,
            seed=self.plant.setup.seed,
            plant=as_table(self.plant.keys),
            control=control,
            safe=safe_table(self.safe),
            network=as_table(self.timing.network),
        )
        return {key: value for key, value in structs.asdict(keys).items() if value != {}}

    def header(self) -> Header:
        """Return what a record says of the run before its first step."""
        tables = self.tables()
        tables["computed"] = computed_table(tables, self.plant, self.design)
        needed = deadline_needed(self.attack, self.timing)
        return Header(tables, self.timing, self.design.certificate, self.design.targets, needed)

    def run_config(self) -> RunConfig:
        """Return what each node is told. Only the plant has x₀, and only the jammer the attack."""
        timing = self.timing
        setup = self.plant.setup
        design = structs.replace(
            self.design, control=self.running_control, certificate=None, notes=[]
        )
        coder = CoderConfig(self.scheme_name, self.plant.model, design)
        key = secrets.token_bytes(32) if self.loop.authenticate else None
        seed = str(jammer_seed(setup.seed))
        configs: dict[Role, NodeConfig] = {
            PLANT: PlantConfig(timing, coder, setup, self.header(), key),
            CONTROLLER: ControllerConfig(timing, coder, key),
            TRIGGER: TriggerConfig(timing, coder, key),
            JAMMER: JammerConfig(timing, self.attack, seed, self.scheme.acks, self.grid),
        }
        return RunConfig(self.name, configs, self.code)

    def warnings(self) -> list[str]:
        """Return all that the user should know before the run."""
        found = self.notes + self.design.notes
        if self.design.certificate:
            found += cautions.on_certificate(self.design.certificate, self.plant.keys.has_limits)
        found += cautions.on_plant(self.plant, self.scheme_name)
        if self.timing.inputs_via_jammer and not defines(self.scheme, "coast_with"):
            found.append(
                f"the scheme {self.scheme_name} has no coast_with, so its estimate will not "
                "follow an actuator that falls back"
            )
        found += cautions.on_attack(self.attack, self.timing)
        return found


def prepare(
    scenario: Scenario, design: Design | None = None, code: OwnCode | None = None
) -> Experiment:
    """Check and design it. Raise an InputError for anything that is known to be wrong already."""
    if code is None:
        code = read_own_code(scenario)
    with code.imported():
        return _prepare(scenario, design, code)


def read_own_code(scenario: Scenario) -> OwnCode:
    return OwnCode.read(references_in(tables_of(scenario)), folders_of(scenario))


def _prepare(scenario: Scenario, given_design: Design | None, code: OwnCode) -> Experiment:
    source, attack_source = sources_of(scenario)
    with errors_at(source):
        top = parse(tables_of(scenario), ScenarioKeys)
        with errors_at("the scenario"):
            require_known_format(top.format)
        network = parse(top.network, Network, "network")
        computed = parse(top.computed, Computed, "computed").if_made_from(top.plant, top.control)
        plant = computed.in_plant(describe_plant(top.plant, top.seed))
        model = plant.model
        control = read_control(top.control, plant.keys, top.format)
        design, scheme = build_scheme(control, model, computed, given_design)
        safe = safe_limits(top.safe, model.states, model.outputs, model.inputs, scheme.periods)

    loop = control.loop
    max_duty = design.certificate.max_duty if design.certificate else None
    planner = Planner(
        model.dt * scheme.periods,
        max_duty,
        attack_source,
        has_deadline=loop.deadline is not None,
        steps=top.steps,
    )
    with errors_at(attack_source):
        attack = planner.plan(top.attack)
        require_runnable(attack, Grid(scheme.levels, model.outputs), scheme.acks, loop.authenticate)

    if beyond_certificates(plant.keys, design.certificate):
        design = structs.replace(design, certificate=None)
    timing = Timing(
        steps=top.steps,
        dt=model.dt,
        periods=scheme.periods,
        network=network,
        inputs_via_jammer=attack.reaches_inputs,
        event_triggered=defines(scheme, "triggers"),
        horizon=loop.horizon,
        deadline=loop.deadline,
        fallback=plant.keys.fallback or "hold",
    )
    return Experiment(
        name=scenario.name,
        plant=plant,
        scheme_name=control.scheme_name,
        design=design,
        scheme=scheme,
        timing=timing,
        attack=attack,
        loop=loop,
        safe=safe,
        weights=control.weights,
        code=code,
        notes=plant.notes + control.notes + planner.notes,
    )
