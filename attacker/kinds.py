"""Finds a kind of attack by its name: a file in ``strategies/``, or a user's ``module:Class``."""

import inspect
import pkgutil
from importlib import import_module
from random import Random
from typing import Final

from ..base.errors import InputError, describe
from ..base.plugins import load_class
from ..base.settings import parse
from . import strategies
from .strategy import Kind, Part, Strategy


def _discover() -> dict[str, type[Kind]]:
    found = {}
    for file in pkgutil.iter_modules(strategies.__path__):
        module = import_module(f"{strategies.__name__}.{file.name}")
        for _, member in inspect.getmembers(module, inspect.isclass):
            if issubclass(member, Kind) and member.__module__ == module.__name__:
                found[member.name] = member
    return found


KINDS: Final = _discover()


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
