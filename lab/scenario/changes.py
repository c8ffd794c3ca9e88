"""Changes a scenario's tables by dotted keys, as ``--set`` does."""

import os
import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...attacker.kinds import effect_keys
from ...attacker.plan import attack_keys_that_stay
from ...base.errors import InputError
from ...base.live_classes import reference_to
from ...base.settings import Table, keys_of
from ...theory.schemes.registry import DEFAULT_SCHEME, keys_that_stay
from .keys import LoopKeys
from .plant_formats import dense

# As the value of a setting, this removes the key, so that it is designed or takes its default.
AUTO = "auto"
# Changing one of these drops the keys that belonged to the old value.
SWITCHES = ("control.scheme", "attack.kind", "attack.effect", "plant.file")


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or a bare word."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{text!r} is not KEY=VALUE; write for instance control.levels=31")
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.lstrip().startswith(("[", "{", '"')):
            raise InputError(f"{text!r} is not valid TOML; check its brackets and quotes") from None
        return text.strip()


def assign(tables: Table, key: str, value: Any) -> None:
    *path, last = key.split(".")
    table = tables
    for name in path:
        inner = table.get(name, {})
        if not isinstance(inner, dict):
            raise InputError(f"cannot set {key}, because {name} is not a table")
        table[name] = dict(inner)  # other scenarios may share the old one
        table = table[name]
    if key in SWITCHES and value != table.get(last):
        for stale in _stale_keys(key, table, value):
            del table[stale]
    if value is None or value == AUTO:
        table.pop(last, None)
    else:
        table[last] = value


def _stale_keys(key: str, table: Table, value: Any) -> set[str]:
    if key == "attack.kind":
        return table.keys() - attack_keys_that_stay(value)
    if key == "attack.effect":
        return table.keys() & effect_keys(table["effect"]) if "effect" in table else set()
    if key == "plant.file":
        return table.keys() & {"A", "B", "C", "D", "E", "time", "dt"} if "A" in table else set()
    staying = keys_that_stay(table.get("scheme", DEFAULT_SCHEME), value)
    return set() if staying is None else table.keys() - staying - keys_of(LoopKeys)


def with_absolute_paths(value: Any, *folders: Path) -> Any:
    """With each relative ``file`` made absolute, in the first of ``folders`` that has it."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [with_absolute_paths(entry, *folders) for entry in value]
    if not isinstance(value, dict):
        return value
    table = {
        k: v if k in ("options", "control") else with_absolute_paths(v, *folders)
        for k, v in value.items()
    }
    # Of ``[control]``, only this: a user's scheme may mean something else by "file".
    if isinstance(control := table.get("control"), dict) and "controller" in control:
        own = with_absolute_paths(control["controller"], *folders)
        table["control"] = control | {"controller": own}
    if isinstance(name := table.get("file"), str) and name != AUTO:
        places = [(folder / os.path.expanduser(name)).absolute() for folder in folders]  # noqa: PTH111
        table["file"] = str(next(filter(os.path.exists, places), places[0]))
    return table


def plain(value: Any) -> Any:
    """Arrays, tuples and paths as the lists and text that a file would give."""
    if isinstance(value, str) and value.startswith("__main__:"):
        value = getattr(sys.modules["__main__"], value.partition(":")[2], value)
    if isinstance(value, type):
        return reference_to(value)
    if isinstance(value := dense(value), np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def references_in(table: Table) -> Iterator[object]:
    """The value of every key that may name a user's class, in tables not yet checked."""
    for key, value in table.items():
        if key in ("scheme", "model", "kind", "effect"):
            yield value
        elif key in ("plant", "control", "attack", "parts"):
            for inner in value if isinstance(value, list) else [value]:
                yield from references_in(inner) if isinstance(inner, dict) else ()
