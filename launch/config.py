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
    """``say`` tells the user if the node must compile its scheme first."""
    timing = config.timing
    if isinstance(config, JammerConfig):
        log = spool.open_attack_log()
        return Jammer(timing, config.attack, config.seed, config.acks, config.grid, log)
    scheme = with_deadline(config.coder.build(), config.coder.design, timing.deadline_steps)
    _compile_if_it_pays(scheme, config, say)
    if isinstance(config, PlantConfig):
        sink = spool.open_journal()
        targets = config.coder.design.targets
        return PlantNode(timing, scheme, config.setup, sink, config.tag_key, targets)
    if isinstance(config, TriggerConfig):
        return TriggerNode(timing, scheme, config.tag_key)
    return ControllerNode(timing, scheme, config.tag_key)


def _compile_if_it_pays(
    scheme: RunningScheme[Any], config: NodeConfig, say: Callable[[str], None]
) -> None:
    if not isinstance(scheme, KernelScheme):
        return
    timing = config.timing
    # This run does not add up towards compiling, since a launcher has counted it already.
    if not scheme.gains_from_compiling(timing.steps, timing.wall_seconds, adds_up=False):
        return
    if not was_compiled(scheme.kernel_name):
        say(f"the {role_of(config)} node is {COMPILING}")
    with _without_scipy():
        scheme.compile()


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
        references: list[str | None] = []
        for part in config.attack.parts:
            references += [part.kind, part.effect_name]
        return references
    if isinstance(config, PlantConfig):
        return [config.coder.scheme, config.setup.model]
    return [config.coder.scheme]
