"""What each role may know, and the node that is built from it. Both drivers start here."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from msgspec import Struct

from ..attacker.jammer import Jammer
from ..attacker.plan import Attack
from ..base.own_code import OwnCode
from ..nodes.buffered.plant import BufferedLockstepPlant, BufferedRealtimePlant
from ..nodes.buffered.receivers import BufferedController, BufferedTrigger
from ..nodes.controller import LockstepController, RealtimeController
from ..nodes.lockstep_plant import LockstepPlant
from ..nodes.node import Node, Timing
from ..nodes.physics import PlantSetup
from ..nodes.plant import PlantNode
from ..nodes.realtime_plant import RealtimePlant
from ..nodes.receiver import Receiver
from ..nodes.trigger import LockstepTrigger, RealtimeTrigger
from ..protocol.messages import CONTROLLER, JAMMER, PLANT, TRIGGER, Role
from ..protocol.quantizer import Grid
from ..theory.kernel_scheme import KernelScheme
from ..theory.linear.model import Model
from ..theory.registry import find_scheme
from ..theory.scheme import Design, RunningScheme
from .spool import Header, Spool


class CoderBrief(Struct, frozen=True):
    """What the three copies of the coder are built from."""

    scheme: str
    model: Model
    design: Design

    def build(self) -> RunningScheme[Any]:
        return find_scheme(self.scheme)(self.model, self.design)


class PlantBrief(Struct, frozen=True, tag=PLANT, tag_field="role"):
    timing: Timing
    coder: CoderBrief
    setup: PlantSetup
    header: Header  # for the record, which the plant's node writes
    tag_key: bytes | None = None


class ControllerBrief(Struct, frozen=True, tag=CONTROLLER, tag_field="role"):
    timing: Timing
    coder: CoderBrief
    tag_key: bytes | None = None


class TriggerBrief(Struct, frozen=True, tag=TRIGGER, tag_field="role"):
    timing: Timing
    coder: CoderBrief
    tag_key: bytes | None = None


class JammerBrief(Struct, frozen=True, tag=JAMMER, tag_field="role"):
    timing: Timing
    attack: Attack
    seed: str | int  # its own, and not the disturbance's; as text, since it passes 2^53
    acks: bool  # whether the scheme sends any
    grid: Grid | None = None  # to forge an index; None in a bundle of format 1


Brief = PlantBrief | ControllerBrief | TriggerBrief | JammerBrief


class Briefing(NamedTuple):
    """All that it takes to start the four nodes."""

    name: str
    briefs: dict[Role, Brief]
    code: OwnCode

    @property
    def timing(self) -> Timing:
        return self.briefs[PLANT].timing


def build_node(brief: Brief, spool: Spool) -> Node:
    timing = brief.timing
    if isinstance(brief, JammerBrief):
        return Jammer(
            timing, brief.attack, brief.seed, brief.acks, brief.grid, spool.open_attack_log()
        )
    scheme = brief.coder.build()
    if isinstance(scheme, KernelScheme) and scheme.gains_from_compiling(
        timing.steps, timing.wall_seconds
    ):
        with _without_scipy():
            scheme.compile()
    plant, controller, trigger = node_classes(timing)
    if isinstance(brief, PlantBrief):
        return plant(timing, scheme, brief.setup, spool.open_journal(), brief.tag_key)
    receiver = controller if isinstance(brief, ControllerBrief) else trigger
    return receiver(timing, scheme, brief.tag_key)


def node_classes(timing: Timing) -> tuple[type[PlantNode], type[Receiver], type[Receiver]]:
    """Those of the plant, the controller and the trigger."""
    if timing.plant_decides:
        plant = BufferedRealtimePlant if timing.network.realtime else BufferedLockstepPlant
        return plant, BufferedController, BufferedTrigger
    if timing.network.realtime:
        return RealtimePlant, RealtimeController, RealtimeTrigger
    return LockstepPlant, LockstepController, LockstepTrigger


@contextmanager
def _without_scipy() -> Iterator[None]:
    """Numba imports SciPy if it can, for linear algebra that no kernel uses."""
    if "scipy" in sys.modules:
        yield
        return
    sys.modules["scipy"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        del sys.modules["scipy"]


def role_of(brief: Brief) -> str:
    return str(brief.__struct_config__.tag)


def references_of(brief: Brief) -> list[str | None]:
    """The settings that may name a user's code."""
    if isinstance(brief, JammerBrief):
        return [name for part in brief.attack.parts for name in (part.kind, part.effect_name)]
    return [brief.coder.scheme, brief.setup.model if isinstance(brief, PlantBrief) else None]
