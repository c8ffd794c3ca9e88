"""What each role may know, and the node that is built from it. Both drivers start here."""

import hashlib
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct, structs

from ..attacker.jammer import Jammer
from ..attacker.plan import Attack, jammer_seed
from ..nodes.controller import LockstepController, RealtimeController
from ..nodes.node import Node, Timing
from ..nodes.physics import PlantSetup
from ..nodes.plant import LockstepPlant
from ..nodes.realtime_plant import RealtimePlant
from ..nodes.trigger import LockstepTrigger, RealtimeTrigger
from ..protocol.messages import CONTROLLER, JAMMER, PLANT, TRIGGER, VERSION, Hello, Role
from ..theory.model import Model
from ..theory.schemes import find_scheme
from ..theory.schemes.base import Design, Scheme
from ..theory.settings import Table
from .experiment import Experiment
from .records.spool import Header, Spool


class CoderBrief(Struct, frozen=True):
    """What the three copies of the coder are built from."""

    scheme: str
    model: Table
    design: Design

    def build(self) -> Scheme[Any]:
        matrices: Table = {name: np.array(self.model[name], dtype=float) for name in "ABC"}
        return find_scheme(self.scheme)(Model(**self.model | matrices), self.design)


class PlantBrief(Struct, frozen=True, tag=PLANT, tag_field="role"):
    timing: Timing
    coder: CoderBrief
    setup: PlantSetup
    header: Header


class ControllerBrief(Struct, frozen=True, tag=CONTROLLER, tag_field="role"):
    timing: Timing
    coder: CoderBrief


class TriggerBrief(Struct, frozen=True, tag=TRIGGER, tag_field="role"):
    timing: Timing
    coder: CoderBrief


class JammerBrief(Struct, frozen=True, tag=JAMMER, tag_field="role"):
    timing: Timing
    attack: Attack
    seed: int
    acks: bool


Brief = PlantBrief | ControllerBrief | TriggerBrief | JammerBrief


def brief_roles(experiment: Experiment) -> dict[Role, Brief]:
    model, setup = experiment.plant.model, experiment.plant.setup
    design, timing = experiment.design, experiment.timing
    matrices = {name: getattr(model, name).tolist() for name in "ABC"}
    control = experiment.running_control
    coder = CoderBrief(
        experiment.scheme_name, structs.asdict(model) | matrices, Design(control, design.constants)
    )
    acks = experiment.scheme.acks
    return {
        PLANT: PlantBrief(timing, coder, setup, header_of(experiment)),
        CONTROLLER: ControllerBrief(timing, coder),
        TRIGGER: TriggerBrief(timing, coder),
        JAMMER: JammerBrief(timing, experiment.attack, jammer_seed(setup.seed), acks),
    }


def header_of(experiment: Experiment) -> Header:
    return Header(experiment.tables(), experiment.timing, experiment.design.certificate)


def build_nodes(experiment: Experiment, spool: Spool) -> dict[Role, Node]:
    return {role: build_node(brief, spool) for role, brief in brief_roles(experiment).items()}


def build_node(brief: Brief, spool: Spool) -> Node:
    timing, realtime = brief.timing, brief.timing.network.realtime
    if isinstance(brief, JammerBrief):
        return Jammer(timing, brief.attack, brief.seed, brief.acks, spool.open_attack_log())
    scheme = brief.coder.build()
    if isinstance(brief, PlantBrief):
        plant = RealtimePlant if realtime else LockstepPlant
        return plant(timing, scheme, brief.setup, spool.open_journal())
    if isinstance(brief, ControllerBrief):
        return (RealtimeController if realtime else LockstepController)(timing, scheme)
    return (RealtimeTrigger if realtime else LockstepTrigger)(timing, scheme)


def references_of(brief: Brief) -> list[str | None]:
    """The settings that may name a user's code."""
    if isinstance(brief, JammerBrief):
        return [part.kind for part in brief.attack.parts]
    return [brief.coder.scheme, brief.setup.model if isinstance(brief, PlantBrief) else None]


def hello_of(brief: Brief) -> Hello:
    coder = "" if isinstance(brief, JammerBrief) else _digest(brief.coder)
    return Hello(VERSION, _digest(brief.timing), coder)


def _digest(value: Struct) -> str:
    return hashlib.sha256(msgspec.json.encode(value, order="sorted")).hexdigest()
