"""A scenario with everything checked and designed: all that is needed before a process starts."""

import math
import secrets
from dataclasses import dataclass
from typing import Any

from msgspec import structs

from ...attacker.plan import Attack, Planner, jammer_seed
from ...base.errors import InputError, errors_at
from ...base.formats import require_known_format
from ...base.own_code import OwnCode
from ...base.plugins import is_reference
from ...base.remedies import Message, Remedy
from ...base.settings import Table, as_table, keys_of, parse
from ...base.toml_text import require_storable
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
from ...theory.envelope import rounding_dies_out
from ...theory.linear.arithmetic import peak
from ...theory.linear.data_rate import data_rate_limit
from ...theory.scheme import Design, RunningScheme
from ...theory.schemes.deadline import with_deadline
from ...theory.schemes.kernel_scheme import defines
from ...theory.schemes.registry import BUILT_IN, DEFAULT_SCHEME, keys_for
from ..scenario.changes import references_in
from ..scenario.deviations import beyond_certificates
from ..scenario.keys import LoopKeys, ScenarioKeys
from ..scenario.past_inputs import PastInputs
from ..scenario.plant import PlantDescription, describe_plant
from ..scenario.plant_files import with_controller_file
from ..scenario.scenario import Scenario, folders_of, sources_of, tables_of
from .computed import Computed, computed_table
from .deadlines import control_for_deadline, design_under_deadline
from .designs import design_and_build, require_frames_fit

# Their K is by default the LQR gain of the cost that a run reports.
_WITH_LQR_GAIN = ("standard", "periodic", "ellipsoid", "lqg", "hold", "event")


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
    weights: Table  # control.Q and control.R as given, which a user's scheme may not have kept
    code: OwnCode
    notes: list[str]  # on the files that were read

    @property
    def step_seconds(self) -> float:
        return self.timing.step_seconds

    @property
    def state_size(self) -> float:
        """The largest ‖x‖ that the scenario begins with or asks for."""
        start = peak(self.plant.setup.x0) or self.plant.model.x0_bound
        return max([start, *(peak(target.x) for target in self.design.targets)])

    @property
    def grid(self) -> Grid:
        return Grid(self.scheme.levels, self.plant.model.outputs, self.scheme.box_sizes)

    @property
    def running_control(self) -> Table:
        """The designed values that a run needs: the witness is bulky, and only for the checker."""
        return {key: value for key, value in self.design.control.items() if key != "witness"}

    @property
    def limit_wait(self) -> int:
        """τ_max; or the least gap, if a certificate beyond that limit shows shorter waits."""
        certificate, tau_max = self.design.certificate, self.scheme.tau_max
        is_beyond = certificate and certificate.max_duty > self._limit(tau_max)
        return max(1, self.timing.lag) if is_beyond else tau_max

    @property
    def data_rate_limit(self) -> float:
        return self._limit(self.limit_wait)

    def _limit(self, wait: int) -> float:
        return data_rate_limit(self.scheme.model, self.scheme.levels, wait, self.scheme.periods)

    def tables(self) -> Table:
        """The scenario with every designed value filled in, apart from its attack."""
        keys = ScenarioKeys(
            steps=self.timing.steps,
            seed=self.plant.setup.seed,
            plant=as_table(self.plant.keys),
            control={"scheme": self.scheme_name}
            | self.weights
            | self.design.control
            | as_table(self.loop),
            network=as_table(self.timing.network),
        )
        return {key: value for key, value in structs.asdict(keys).items() if value != {}}

    def header(self) -> Header:
        tables = self.tables()
        tables["computed"] = computed_table(tables, self.plant, self.design)
        round_trip = self.attack.round_trip_at_99_percent(self.timing.steps)
        needed = max(self.timing.lag, math.ceil(round_trip / self.timing.dt - 1e-9))
        needed += self.timing.network.realtime  # for the links and the nodes themselves
        return Header(tables, self.timing, self.design.certificate, self.design.targets, needed)

    def run_config(self) -> RunConfig:
        """What each node is told. None but the plant's has x₀, or the jammer's the attack."""
        timing, setup = self.timing, self.plant.setup
        design = Design(self.running_control, self.design.constants, targets=self.design.targets)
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
        found, certificate = self.notes + self.design.notes, self.design.certificate
        if certificate and not rounding_dies_out(certificate):
            found.append(
                "that rounding stays harmless in this loop is estimated and not proved, so "
                "peak_bound grows with the length of the run"
            )
        found += self._unused_keys()
        if certificate and self.plant.keys.has_limits:
            found.append("the certificate holds only for a run in which no input saturates")
        if (size := peak(self.plant.setup.x0)) > self.plant.model.x0_bound:
            found.append(f"‖x0‖ = {size:g} is above plant.x0_bound, so expect overflows at first")
        if self.attack.delays and not self.timing.network.realtime and self.loop.deadline is None:
            cause = "attack.delay and attack.jitter have no effect without network.realtime"
            found.append(Message(cause, Remedy("or a deadline, such as", {"control.deadline": 0})))
        if self.timing.inputs_via_jammer and not defines(self.scheme, "coast_with"):
            found.append(
                f"the scheme {self.scheme_name} has no coast_with, so its estimate will not "
                "follow an actuator that falls back"
            )
        extents = self.attack.extents()
        if (recorded := min(extent.recorded for extent in extents)) < self.timing.steps:
            rest = self.timing.steps - recorded
            cause = f"the log ends after {recorded} steps, so the other {rest} lose nothing"
            found.append(Message(cause, Remedy("to repeat it, add", {"attack.loop": True})))
        if any(extent.first >= self.timing.steps for extent in extents):
            cause = f"the attack lies wholly past the end of the run's {self.timing.steps} steps"
            shift = Remedy("lengthen the run, or shift a schedule with", {"attack.origin": "first"})
            found.append(Message(cause, shift))
        return found

    def _unused_keys(self) -> list[str]:
        if self.scheme_name not in BUILT_IN:
            return []  # a user's scheme finds them all in its model
        plant, knows, unused = self.plant.keys, keys_for(self.scheme_name).knows, {}
        if self.plant.model.uncertainty is not None and "uncertainty" not in knows:
            unused["uncertainty"] = "it takes the model as exact; the robust scheme can"
        for key in ("input_limit", "input_min", "input_max") if "input_limit" not in knows else ():
            if getattr(plant, key) is not None:
                unused[key] = "the actuator saturates without its prediction knowing"
        for key in ("x0_bound", "disturbance", "noise") if "each_entry" not in knows else ():
            if isinstance(getattr(plant, key), list):
                unused[f"{key} entry by entry"] = "its error bound rests on the largest entry"
            if getattr(plant, f"{key}_cov", None) is not None:
                unused[f"{key}_cov in full"] = "its error bound rests on the diagonal"
        return [
            f"the {self.scheme_name} scheme cannot use plant.{key}, so {consequence}"
            for key, consequence in unused.items()
        ]


def prepare(
    scenario: Scenario, design: Design | None = None, code: OwnCode | None = None
) -> Experiment:
    """Raises an InputError for anything that can be known to be wrong before the run."""
    code = read_own_code(scenario) if code is None else code
    with code.imported():
        return _prepare(scenario, design, code)


def read_own_code(scenario: Scenario) -> OwnCode:
    return OwnCode.read(references_in(tables_of(scenario)), folders_of(scenario))


def _prepare(scenario: Scenario, design: Design | None, code: OwnCode) -> Experiment:
    source, attack_source = sources_of(scenario)
    with errors_at(source):
        top = parse(tables_of(scenario), ScenarioKeys)
        with errors_at("the scenario"):
            require_known_format(top.format)
        network = parse(top.network, Network, "network")
        computed = parse(top.computed, Computed, "computed").if_made_from(top.plant, top.control)
        plant = computed.in_plant(describe_plant(top.plant, top.seed))
        control, file_notes = with_controller_file(dict(top.control))
        name = str(control.pop("scheme", DEFAULT_SCHEME))
        control = PastInputs(plant.keys).in_control(control, has_lqr_gain=name in _WITH_LQR_GAIN)
        loop = _take_loop_keys(control, name)
        if top.format == 1 and name in BUILT_IN:
            control = keys_for(name).format_1 | control
        if loop.deadline:
            control = control_for_deadline(name, control, plant.model, loop.deadline)
        is_given = design is not None
        design, scheme = design_and_build(name, plant.model, control, design, computed)
        if loop.deadline:
            design = (
                design if is_given else design_under_deadline(design, plant.model, loop.deadline)
            )
            scheme = with_deadline(scheme, design, loop.deadline)
        require_frames_fit(scheme, loop.horizon)
    max_duty = design.certificate.max_duty if design.certificate else None
    planner = Planner(
        plant.model.dt * scheme.periods,
        max_duty,
        attack_source,
        has_deadline=loop.deadline is not None,
    )
    with errors_at(attack_source):
        attack = planner.plan(top.attack)
        for part in attack.parts:
            require_storable(part.settings if is_reference(part.kind) else {}, "attack")
            require_storable(part.effect, "attack")
        attack.effects(seed=0, grid=Grid(scheme.levels, plant.model.outputs))
        if attack.forges and not (scheme.acks or loop.authenticate):
            raise InputError(
                "without ACKs the sensor cannot learn which index the decoder took, so a forged "
                "one would split them; keep control.acks, or set control.authenticate = true"
            )
    if beyond_certificates(plant.keys, design.certificate):
        design = structs.replace(design, certificate=None)
    timing = Timing(
        steps=top.steps,
        dt=plant.model.dt,
        periods=scheme.periods,
        network=network,
        inputs_via_jammer=attack.reaches_inputs,
        event_triggered=defines(scheme, "triggers"),
        horizon=loop.horizon,
        deadline=loop.deadline,
        fallback=plant.keys.fallback or "hold",
    )
    weights: Table = {key: control[key] for key in ("Q", "R") if key in control}
    notes = plant.notes + file_notes + planner.notes
    return Experiment(
        scenario.name,
        plant,
        name,
        design,
        scheme,
        timing,
        attack,
        loop,
        weights,
        code,
        notes,
    )


def _take_loop_keys(control: Table, scheme: str) -> LoopKeys:
    """A user's scheme still sees them, as it may have had a key of such a name all along."""
    given = {key: control[key] for key in control.keys() & keys_of(LoopKeys)}
    for key in given if scheme in BUILT_IN else ():
        del control[key]
    if scheme not in BUILT_IN:
        given.pop("deadline", None)  # it is the scheme's own, or the scheme ignores it
    return parse(given, LoopKeys, "control")
