"""A scenario: the user's tables as they were given, before anything is designed."""

import copy
import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from ...attacker.files import read_attack
from ...attacker.text import read_toml
from ...theory.errors import InputError, blaming, printable
from ...theory.settings import Table, suggest
from ..files import write_new
from .plant_formats import FORMATS_REMEDY, SUFFIXES, dense
from .systems import plant_of_system
from .toml_text import to_toml

BUILT_IN_FOLDER = Path(__file__).parent / "builtin"
DEFAULT = "reactor"

# As the value of a setting, this removes the key, so that it is designed or takes its default.
AUTO = "auto"

_SWITCHES = ("control.scheme", "attack.kind", "plant.file")
_OWN_GAINS = {"standard": "L", "periodic": "L", "deadbeat": "M", "ellipsoid": "P"}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


@dataclass(frozen=True)
class Scenario:
    """A plant, a scheme, an attack and a length of run. Methods return changed copies."""

    _tables: Table
    name: str = "scenario"
    _source: Path | None = None
    _attack_source: Path | None = None

    @classmethod
    def load(cls, source: str | os.PathLike[str] = DEFAULT) -> Self:
        """A built-in scenario, a TOML file, a plant file on its own, or a run's folder."""
        path = Path(source)
        if not path.is_file() and source in built_in_names():
            return cls(read_toml(BUILT_IN_FOLDER / f"{source}.toml"), str(source))
        if not path.exists():
            raise InputError(
                f"there is no file {path}, and no built-in scenario of that name; "
                f"{suggest(source, built_in_names())}"
            )
        name = printable(path.absolute().stem)
        if path.suffix.lower() in SUFFIXES:
            return cls({"plant": {"file": str(path.absolute())}}, name)
        path = path / "scenario.toml" if path.is_dir() else path
        with blaming(path):
            return cls(_anchored(_read_scenario(path), path.parent), name, path, path)

    @classmethod
    def from_arrays(
        cls,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        *,
        dt: float,
        time: Literal["continuous", "discrete"],
    ) -> Self:
        """A plant and nothing else. A continuous one is discretized with the period ``dt``."""
        return cls({"plant": plain({"A": A, "B": B, "C": C, "dt": dt, "time": time})})

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        *,
        dt: float | None = None,
        time: Literal["continuous", "discrete"] | None = None,
    ) -> Self:
        """From a python-control or SciPy system, in state space or as a transfer function."""
        return cls({"plant": plain(plant_of_system(system, dt, time))})

    @property
    def tables(self) -> Table:
        """A copy of the settings, as a scenario file would hold them."""
        return copy.deepcopy(self._tables)

    def set(self, settings: Mapping[str, Any]) -> Self:
        """Change dotted keys, as ``--set`` does. None or "auto" removes a key.

        Changing the scheme, the kind of attack or the plant file drops the keys of the old one.
        """
        tables = {key: copy.copy(value) for key, value in self._tables.items()}
        for key in sorted(settings, key=lambda key: key not in _SWITCHES):
            value = plain(settings[key])
            if key.split(".")[0] in ("plant", "attack"):
                value = _anchored(
                    {key.rpartition(".")[2]: value}, *self._folders()[::-1]
                ).popitem()[1]
            _assign(tables, key, value)
        return replace(self, _tables=tables)

    def with_attack(self, attack: str | os.PathLike[str] | Mapping[str, Any]) -> Self:
        """Replace ``[attack]`` by a table, or by a file as ``--attack`` does."""
        if isinstance(attack, Mapping):
            return replace(self.set({"attack": dict(attack)}), _attack_source=None)
        if not isinstance(attack, str | os.PathLike):
            raise InputError('an attack is a file, or a dict such as {"intervals": [[10, 20]]}')
        path = Path(attack)
        table = _anchored(read_attack(path), path.parent)
        source = None if table.get("file") == str(path.absolute()) else path
        return replace(self, _tables=self._tables | {"attack": table}, _attack_source=source)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a scenario file. An existing file is never replaced."""
        write_new(Path(path), to_toml(self._tables))

    def _for_design(self) -> Self:
        """Only what the design depends on."""
        tables = {key: table for key, table in self._tables.items() if key in ("plant", "control")}
        return replace(self, _tables=tables)

    def _folders(self) -> list[Path]:
        """Where the modules that ``module:Class`` settings name are looked for."""
        sources = [path.parent for path in (self._source, self._attack_source) if path]
        return list(dict.fromkeys(folder.absolute() for folder in [*sources, Path()]))


def _read_scenario(path: Path) -> Table:
    """A scenario may have any name, but one that is not called .toml is often something else."""
    if path.suffix.lower() == ".m":
        raise InputError(f"is a MATLAB script, which cannot be run here. {FORMATS_REMEDY}")
    try:
        return read_toml(path)
    except InputError as error:
        if path.suffix.lower() == ".toml":
            raise
        raise InputError(f"{error}. {FORMATS_REMEDY}") from None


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


def _assign(tables: Table, key: str, value: Any) -> None:
    *path, last = key.split(".")
    table = tables
    for name in path:
        inner = table.get(name, {})
        if not isinstance(inner, dict):
            raise InputError(f"cannot set {key}, because {name} is not a table")
        table[name] = table = dict(inner)
    if key in _SWITCHES and value != table.get(last):
        for stale in _stale_keys(key, table, value):
            del table[stale]
    if value is None or value == AUTO:
        table.pop(last, None)
    else:
        table[last] = value


def _stale_keys(key: str, table: Table, value: Any) -> list[str]:
    if key == "attack.kind":
        shared = ["direction", "delay", "jitter"]
        shared += ["duty", "nu", "kappa"] if value in ("greedy", "hoarder") else []
        return [name for name in table if name not in shared]
    if key == "plant.file":
        inline = ("A", "B", "C", "D", "E", "time", "dt") if "A" in table else ()
        return [name for name in table if name in inline]
    old, new = (_OWN_GAINS.get(str(name)) for name in (table.get("scheme", "standard"), value))
    if old == new or not (old and new):
        return [name for name in table if name == "period" and value == "standard"]
    shared = ["levels", "tau_max"] + ([] if "M" in (old, new) else ["K", "Q", "R"])
    return [name for name in table if name not in shared]


def _anchored(value: Any, *folders: Path) -> Any:
    """With each relative ``file`` made absolute, in the first of ``folders`` that has it."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_anchored(entry, *folders) for entry in value]
    if not isinstance(value, dict):
        return value
    table = {
        k: v if k in ("options", "control") else _anchored(v, *folders) for k, v in value.items()
    }
    if isinstance(name := table.get("file"), str) and name != AUTO:
        places = [(folder / os.path.expanduser(name)).absolute() for folder in folders]  # noqa: PTH111
        table["file"] = str(next(filter(os.path.exists, places), places[0]))
    return table


def plain(value: Any) -> Any:
    """Arrays, tuples and paths as the lists and text that a file would give."""
    if isinstance(value := dense(value), np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(entry) for entry in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
