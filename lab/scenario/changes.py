"""Changes a scenario's tables by dotted keys, as ``--set`` does."""

import os
import sys
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Final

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
AUTO: Final = "auto"
# Changing one of these drops the keys that belonged to the old value.
SWITCHES: Final = ("control.scheme", "attack.kind", "attack.effect", "plant.file")

_REPLACED_BY_A_FILE: Final = frozenset({"A", "B", "C", "D", "E", "time", "dt"})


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
    """Set or remove one dotted key. Each inner table on the way is replaced by a copy."""
    *table_names, last = key.split(".")
    table = tables
    for name in table_names:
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


def _stale_keys(switch: str, table: Table, new_value: Any) -> set[str]:
    """The keys of ``table`` that lose their meaning when this switch changes."""
    if switch == "attack.kind":
        return table.keys() - attack_keys_that_stay(new_value)
    if switch == "attack.effect" and "effect" in table:
        return table.keys() & effect_keys(table["effect"])
    if switch == "plant.file" and "A" in table:
        return table.keys() & _REPLACED_BY_A_FILE
    if switch == "control.scheme":
        staying = keys_that_stay(table.get("scheme", DEFAULT_SCHEME), new_value)
        if staying is not None:
            return table.keys() - staying - keys_of(LoopKeys)
    return set()


def with_absolute_paths(value: Any, *folders: Path) -> Any:
    """With each relative ``file`` made absolute, in the first of ``folders`` that has it."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [with_absolute_paths(entry, *folders) for entry in value]
    if not isinstance(value, dict):
        return value
    table = dict(value)
    for key, entry in value.items():
        if key == "file" and isinstance(entry, str) and entry != AUTO:
            table[key] = str(_find_file(entry, folders))
        elif key == "control":
            # Only the controller's file: a user's scheme may mean something else by "file".
            if isinstance(entry, dict) and "controller" in entry:
                controller = with_absolute_paths(entry["controller"], *folders)
                table[key] = entry | {"controller": controller}
        elif key != "options":  # those belong to a user's plant
            table[key] = with_absolute_paths(entry, *folders)
    return table


def _find_file(name: str, folders: Sequence[Path]) -> Path:
    """Its path in the first folder that has it, or else in the first folder."""
    # Unlike those of Path, these functions raise nothing for an unknown user or an absurd name.
    expanded = os.path.expanduser(name)  # noqa: PTH111
    places = [(folder / expanded).absolute() for folder in folders]
    return next(filter(os.path.exists, places), places[0])


def plain(value: Any) -> Any:
    """Arrays, tuples, paths and classes as the lists and text that a file would give."""
    if isinstance(value, str) and value.startswith("__main__:"):
        class_name = value.removeprefix("__main__:")
        value = getattr(sys.modules["__main__"], class_name, value)
    if isinstance(value, type):
        return reference_to(value)
    value = dense(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def references_in(tables: Any) -> Iterator[object]:
    """The value of every key that may name a user's class, in tables not yet checked."""
    if isinstance(tables, list):
        for table in tables:
            yield from references_in(table)
    elif isinstance(tables, dict):
        for key, value in tables.items():
            if key in ("scheme", "model", "kind", "effect"):
                yield value
            elif key in ("plant", "control", "attack", "parts"):
                yield from references_in(value)
