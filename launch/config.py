"""What each role may know, and the node that is built from it. Both drivers start here."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from msgspec import Struct

from ..attacker.jammer import Jammer
from ..attacker.plan import Attack
from ..base.kernels import COMPILING, was_compiled
from ..base.own_code import OwnCode
from ..nodes.controller import ControllerNode
from ..nodes.node import Node, Timing
from ..nodes.plant import PlantNode
from ..nodes.plants.interface import PlantSetup
from ..nodes.trigger import TriggerNode
from ..protocol.messages import CONTROLLER, JAMMER, PLANT, TRIGGER, Role
from ..protocol.quantizer import Grid
from ..theory.linear.model import Model
from ..theory.scheme import Design, RunningScheme
from ..theory.schemes.deadline import with_deadline
from ..theory.schemes.kernel_scheme import KernelScheme
from ..theory.schemes.registry import find_scheme
from .spool import Header, Spool


class CoderConfig(Struct, frozen=True):
    """What the three copies of the coder are built from."""

    scheme: str
    model: Model
    design: Design

    def build(self) -> RunningScheme[Any]:
        return find_scheme(self.scheme)(self.model, self.design)


class PlantConfig(Struct, frozen=True, tag=PLANT, tag_field="role"):
    timing: Timing
    coder: CoderConfig
    setup: PlantSetup
    header: Header  # for the record, which the plant's node writes
    tag_key: bytes | None = None


class ControllerConfig(Struct, frozen=True, tag=CONTROLLER, tag_field="role"):
    timing: Timing
    coder: CoderConfig
    tag_key: bytes | None = None


class TriggerConfig(ControllerConfig, frozen=True, tag=TRIGGER):
    pass


class JammerConfig(Struct, frozen=True, tag=JAMMER, tag_field="role"):
    timing: Timing
    attack: Attack
    seed: str | int  # its own, and not the disturbance's; as text, since it passes 2^53
    acks: bool  # whether the scheme sends any
    grid: Grid | None = None  # to forge an index; None in a bundle of format 1


NodeConfig = PlantConfig | ControllerConfig | TriggerConfig | JammerConfig


class RunConfig(NamedTuple):
    """All that it takes to start the four nodes."""

    name: str
    configs: dict[Role, NodeConfig]
    code: OwnCode

    @property
    def timing(self) -> Timing:
        return self.configs[PLANT].timing


def build_node(
    config: NodeConfig, spool: Spool, say: Callable[[str], None] = lambda _: None
) -> Node:
    timing = config.timing
    if isinstance(config, JammerConfig):
        return Jammer(
            timing, config.attack, config.seed, config.acks, config.grid, spool.open_attack_log()
        )
    scheme = with_deadline(config.coder.build(), config.coder.design, config.timing.lag)
    if isinstance(scheme, KernelScheme) and scheme.gains_from_compiling(
        timing.steps,
        timing.wall_seconds,
        adds_up=False,  # a launcher has counted this run
    ):
        if not was_compiled(scheme.kernel_name):
            say(f"the {role_of(config)} node is {COMPILING}")
        with _without_scipy():
            scheme.compile()
    if isinstance(config, PlantConfig):
        targets = config.coder.design.targets
        return PlantNode(
            timing, scheme, config.setup, spool.open_journal(), config.tag_key, targets
        )
    receiver = TriggerNode if isinstance(config, TriggerConfig) else ControllerNode
    return receiver(timing, scheme, config.tag_key)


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


def role_of(config: NodeConfig) -> str:
    return str(config.__struct_config__.tag)


def references_of(config: NodeConfig) -> list[str | None]:
    """The settings that may name a user's code."""
    if isinstance(config, JammerConfig):
        return [name for part in config.attack.parts for name in (part.kind, part.effect_name)]
    return [config.coder.scheme, config.setup.model if isinstance(config, PlantConfig) else None]
