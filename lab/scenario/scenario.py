"""A scenario: the user's tables as they were given, before anything is designed."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

from numpy.typing import ArrayLike

from ...attacker.schedules.files import read_attack
from ...base.display import html_table
from ...base.errors import InputError, errors_at, printable
from ...base.live_classes import is_live
from ...base.reading import read_toml
from ...base.settings import Table, suggest
from ...base.toml_text import to_toml
from ...base.writing import write_new
from ...theory.schemes.registry import OWN_CONTROLLER_SCHEME
from .changes import SWITCHES, assign, plain, references_in, with_absolute_paths
from .plant_formats import FORMATS_REMEDY, SUFFIXES
from .systems import controller_of_system, plant_of_system

BUILT_IN_FOLDER = Path(__file__).parent / "builtin"
DEFAULT = "reactor"


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


@dataclass(frozen=True)
class Scenario:
    """A plant, a scheme, an attack and a length of run. Methods return changed copies.

    Make one with ``load``, ``from_arrays`` or ``from_statespace``. Its keys are checked when it
    is designed or run, and docs/reference/keys.md lists them.

    Attributes
    ----------
    name
        Names the run's folder, and its row in a sweep.

    Examples
    --------
    >>> scenario = jamloop.Scenario.load("reactor").set({"steps": 500})
    >>> scenario.name, scenario.tables["steps"]
    ('reactor', 500)
    """

    _tables: Table
    name: str = "scenario"
    _source: Path | None = None
    _attack_source: Path | None = None

    def __repr__(self) -> str:
        return f"<Scenario {self.name}>"

    def _repr_html_(self) -> str:
        rows = []
        for name, entry in self._tables.items():
            if isinstance(entry, dict):
                rows += [(f"{name}.{key}", value) for key, value in entry.items()]
            else:
                rows.append((name, entry))
        return html_table("Scenario", rows, name=self.name)

    @classmethod
    def load(cls, source: str | os.PathLike[str] = DEFAULT) -> Self:
        """Read a scenario.

        Parameters
        ----------
        source
            A built-in name, a TOML file, a plant file on its own, or a run's folder.

        Returns
        -------
        Scenario
            Named after its source.

        Examples
        --------
        >>> jamloop.Scenario.load("pendulum").tables["plant"]["dt"]
        0.002
        """
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"a {type(source).__name__} is no scenario, and no name of one; make one of a "
                "plant with Scenario.from_statespace or Scenario.from_arrays"
            )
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
        if path.is_dir():
            path = path / "scenario.toml"
        with errors_at(path):
            tables = with_absolute_paths(_read_scenario(path), path.parent)
        return cls(tables, name, _source=path, _attack_source=path)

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
        """Make a scenario of the plant with the state equation A x + B u and the output y = C x.

        Parameters
        ----------
        A, B, C
            Arrays or lists of rows. A flat B is one input, and a flat C one output.
        dt
            The seconds between two inputs.
        time
            Whether the equation gives ẋ or the next x. A continuous plant is discretized.

        Returns
        -------
        Scenario
            With every other key at its default.

        Examples
        --------
        >>> scenario = jamloop.Scenario.from_arrays(1.1, 1, 1, dt=0.1, time="discrete")
        >>> jamloop.run(scenario).summary["final_norm"] < 1e-6
        True
        """
        return cls({"plant": plain({"A": A, "B": B, "C": C, "dt": dt, "time": time})})

    @classmethod
    def from_statespace(
        cls,
        system: Any,
        *,
        dt: float | None = None,
        time: Literal["continuous", "discrete"] | None = None,
    ) -> Self:
        """Make a scenario of a python-control or SciPy system.

        Parameters
        ----------
        system
            A state-space model, which keeps its coordinates, or a transfer function. That becomes
            a chain of sections with states of about the size of its output. If your x0, Q or K
            refer to other coordinates, pass ``system.to_ss()``.
        dt
            The seconds between two inputs, unless the system has a period of its own.
        time
            Needed only if the system does not say.

        Returns
        -------
        Scenario
            With every other key at its default.

        Examples
        --------
        >>> from scipy import signal
        >>> system = signal.TransferFunction([1], [1, -2])
        >>> jamloop.Scenario.from_statespace(system, dt=0.01).tables["plant"]["A"]
        [[2.0]]
        """
        return cls({"plant": plain(plant_of_system(system, dt, time))})

    @property
    def tables(self) -> Table:
        """A copy of the settings, as a scenario file would hold them."""
        return copy.deepcopy(self._tables)

    def set(self, settings: Mapping[str, Any]) -> Self:
        """Change keys, as ``--set`` does.

        Changing the scheme, the kind of attack or the plant file drops the keys of the old one.

        Parameters
        ----------
        settings
            Values by dotted key. None or "auto" removes a key, so that it is designed. Where a
            key takes "module:Class", it takes the class itself too.

        Returns
        -------
        Scenario
            A changed copy.

        Examples
        --------
        >>> finer = jamloop.Scenario.load("reactor").set({"control.levels": 255})
        >>> finer.tables["control"]["levels"]
        255
        """
        tables = {key: copy.copy(value) for key, value in self._tables.items()}
        # The switches go first, or they would drop keys that are set along with them.
        switches = [key for key in settings if key in SWITCHES]
        others = [key for key in settings if key not in SWITCHES]
        for key in switches + others:
            assign(tables, key, self._with_files_found(key, plain(settings[key])))
        return replace(self, _tables=tables)

    def _with_files_found(self, key: str, value: Any) -> Any:
        """A file that a setting names is looked for here first, and then beside the scenario."""
        parts = key.split(".")
        may_name_a_file = parts[0] in ("plant", "attack") or key.startswith("control.controller")
        if not may_name_a_file:
            return value
        table = with_absolute_paths({parts[-1]: value}, *reversed(folders_of(self)))
        return table[parts[-1]]

    def with_controller(
        self,
        system: Any,
        *,
        time: Literal["continuous", "discrete"] | None = None,
        method: Literal["zoh", "tustin"] | None = None,
    ) -> Self:
        """Close the loop with your own controller, under the scheme ``linear``.

        Parameters
        ----------
        system
            A python-control or SciPy system that maps r − y to u; or a gain, as a number or matrix.
        time
            Needed only if the system does not say.
        method
            How a continuous one is discretized; by default with a zero-order hold.

        Returns
        -------
        Scenario
            A changed copy.

        Examples
        --------
        >>> from scipy import signal
        >>> plant = jamloop.Scenario.from_arrays(-1, 1, 1, dt=0.1, time="continuous")
        >>> loop = plant.with_controller(signal.TransferFunction([2, 1], [1, 0]))
        >>> jamloop.run(loop).summary["final_norm"] < 1e-6
        True
        """
        controller = controller_of_system(system, time)
        if method:
            controller["method"] = method
        settings = {
            "control.scheme": OWN_CONTROLLER_SCHEME,
            "control.pid": None,
            "control.controller": controller,
        }
        return self.set(settings)

    def with_attack(self, attack: str | os.PathLike[str] | Mapping[str, Any] | type) -> Self:
        """Replace the whole attack.

        Parameters
        ----------
        attack
            An ``[attack]`` table, where ``{}`` is no attack; a schedule file; or a ``Strategy``.

        Returns
        -------
        Scenario
            A changed copy.

        Examples
        --------
        >>> burst = jamloop.Scenario.load("reactor").with_attack({"intervals": [[10, 15]]})
        >>> int(jamloop.run(burst).trace.jammed.sum())
        5
        """
        if isinstance(attack, Mapping):
            return replace(self.set({"attack": dict(attack)}), _attack_source=None)
        if isinstance(attack, type):
            return self.with_attack({"kind": attack})
        if not isinstance(attack, str | os.PathLike):
            raise InputError('an attack is a file, or a dict such as {"intervals": [[10, 20]]}')
        path = Path(attack)
        table = with_absolute_paths(read_attack(path), path.parent)
        # Errors in a schedule name its file already.
        is_a_schedule = table.get("file") == str(path.absolute())
        source = None if is_a_schedule else path
        return replace(self, _tables=self._tables | {"attack": table}, _attack_source=source)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a scenario file.

        Parameters
        ----------
        path
            A new file. An existing one is never replaced.

        Examples
        --------
        >>> jamloop.Scenario.load("reactor").save("mine.toml")
        >>> jamloop.Scenario.load("mine.toml").name
        'mine'
        """
        for reference in references_in(self._tables):
            if is_live(reference):
                _, _, class_name = str(reference).partition(":")
                raise InputError(
                    f"the class {class_name} lives only in this process, so no scenario file can "
                    "name it; move it to a .py file, and import it from there"
                )
        write_new(Path(path), to_toml(self._tables))


def tables_of(scenario: Scenario) -> Table:
    """As ``Scenario.tables``, but no copy: do not change it."""
    return scenario._tables


def with_tables(scenario: Scenario, tables: Table) -> Scenario:
    return replace(scenario, _tables=tables)


def sources_of(scenario: Scenario) -> tuple[Path | None, Path | None]:
    """The files that the scenario and its attack came from, to name in an error."""
    return scenario._source, scenario._attack_source


def folders_of(scenario: Scenario) -> list[Path]:
    """Where the modules that ``module:Class`` settings name are looked for."""
    folders = [path.parent.absolute() for path in sources_of(scenario) if path]
    folders.append(Path.cwd())
    return list(dict.fromkeys(folders))  # each once, in this order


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
