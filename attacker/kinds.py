"""Finds a strategy or an effect by its name: a built-in's file, or a user's ``module:Class``."""

import inspect
import pkgutil
from importlib import import_module
from random import Random
from types import ModuleType
from typing import Final, TypeVar

from msgspec import Struct

from ..base.errors import InputError, describe
from ..base.plugins import is_reference, load_class
from ..base.settings import Table, keys_of, parse, suggest
from ..protocol.quantizer import Grid
from . import effects, strategies
from .effect import Effect, EffectKind
from .strategy import Kind, Part, Strategy

K = TypeVar("K", Kind, EffectKind)


def _discover(package: ModuleType, base: type[K]) -> dict[str, type[K]]:
    """Return the subclasses of ``base`` that the package's files define, by their ``name``."""
    found = {}
    for file in pkgutil.iter_modules(package.__path__):
        module = import_module(f"{package.__name__}.{file.name}")
        for _, member in inspect.getmembers(module, inspect.isclass):
            if issubclass(member, base) and member.__module__ == module.__name__:
                found[member.name] = member
    return found


KINDS: Final = _discover(strategies, Kind)
EFFECTS: Final = _discover(effects, EffectKind)


def built_in(part: Part) -> Kind | None:
    """The part's keys, if it is not a user's own."""
    return parse(part.settings, KINDS[part.kind], "attack") if part.kind in KINDS else None


def make_strategy(part: Part, rng: Random) -> Strategy:
    if kind := built_in(part):
        return kind.build(rng)
    plug_in = load_class(part.kind, "attack.kind", ("jams",))
    try:
        strategy: Strategy = plug_in(rng=rng, **part.settings)
    except Exception as error:
        raise InputError(
            f"attack.kind: {part.kind} is built as Class(rng=rng, **settings), "
            f"and that raised {describe(error)}"
        ) from error
    return strategy


class OwnEffectKeys(Struct):
    effect_options: Table = {}
    """The keyword arguments of your own effect's class."""


def effect_keys(name: object) -> set[str]:
    """The keys of ``[attack]`` that belong to this effect."""
    if is_reference(name):
        return {"effect", *keys_of(OwnEffectKeys)}
    choices = ["drop", *EFFECTS]
    if name not in choices:
        raise InputError(f"attack.effect cannot be {name!r}; {suggest(name, choices)}")
    return {"effect", *keys_of(EFFECTS.get(str(name), EffectKind))}


def make_effect(part: Part, grid: Grid, rng: Random) -> Effect:
    name = part.effect_name
    settings = {key: value for key, value in part.effect.items() if key != "effect"}
    if name in EFFECTS:
        return parse(settings, EFFECTS[name], "attack").build(grid)
    plug_in = load_class(name, "attack.effect", ("forge",))
    options = parse(settings, OwnEffectKeys, "attack").effect_options
    try:
        effect: Effect = plug_in(rng=rng, levels=grid.levels, outputs=grid.outputs, **options)
    except Exception as error:
        raise InputError(
            f"attack.effect: {name} is built as Class(rng=rng, levels=levels, outputs=outputs, "
            f"**effect_options), and that raised {describe(error)}"
        ) from error
    return effect
