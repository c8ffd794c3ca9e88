"""Makes out what a plant file's variables mean. Each one is used, or named to the user."""

import re
from pathlib import Path
from typing import Any, Final

import numpy as np

from ...base.arrays import as_array
from ...base.errors import InputError, errors_at
from ...base.remedies import Remedy
from ...base.settings import Table
from .plant_formats import MAX_DIMENSION, Unread, dense, read_variables, too_large

_NUMBERS: Final = ("x0_bound", "disturbance", "noise")
_DESCRIPTIVE: Final = re.compile(
    r"name|title|source|description|comments?|notes?|authors?|reference|url|license|\w+_origin"
    r"|(state|input|output)(name|unit)s?",
    re.IGNORECASE,
)
_SYSTEM_DELAY: Final = re.compile(r"(input|output|io|internal)_?delay", re.IGNORECASE)
_FROM_OBJECT: Final = (
    "in MATLAB, run [A,B,C,D,Ts] = ssdata(absorbDelay(c2d(sys, dt))); "
    "save('plant.mat','A','B','C','D','Ts','-v7'), without c2d if sys is discrete"
)
_GIVE_PERIOD: Final = Remedy("give the period with", {"plant.dt": "SECONDS"})
_MOST_NAMED: Final = 12


def read_plant(path: Path, given: Table) -> tuple[Table, list[str]]:
    """The ``[plant]`` table that the file and the ``given`` keys make together, and notes."""
    with errors_at(path):
        workspace = _Workspace(read_variables(path), given)
        table = workspace.matrices() | workspace.bounds() | workspace.clock()
        table |= workspace.delay(table["dt"] if table["time"] == "discrete" else 1.0)
        workspace.account_for_the_rest()
    return table | given, [f"{path}: {note}" for note in workspace.notes]


def with_controller_file(control: Table) -> tuple[Table, list[str]]:
    """The ``[control]`` table with what ``controller.file`` holds, and the notes on that file."""
    given = control.get("controller")
    if control.get("scheme") != "linear" or not isinstance(given, dict) or "file" not in given:
        return control, []
    given, path = dict(given), Path(str(given["file"]))
    del given["file"]
    with errors_at(path):
        if twice := [key for key in "ABCD" if key in given]:
            raise InputError(f"control.controller has both a file and {twice[0]}; keep one")
        variables = read_variables(path)
        structs = [value for value in variables.values() if isinstance(value, dict)]
        found, unused = _controller_in(variables | structs[0] if len(structs) == 1 else variables)
        if "time" in found and given.get("time", found["time"]) != found["time"]:
            raise InputError(f"holds a {found['time']} controller; remove control.controller.time")
    notes = [f"{path}: not used: {_listed(unused)}"] if unused else []
    return control | {"controller": found | given}, notes


def _controller_in(variables: Table) -> tuple[Table, list[str]]:
    """Its keys, and the names of the other variables."""
    found, unused = {}, []
    for name, value in variables.items():
        if isinstance(value, Unread):
            raise InputError(f"{name} {value.why}; {_FROM_OBJECT}")
        if name.upper() in tuple("ABCD") and name.upper() not in variables.keys() - {name}:
            if _count(value):
                found[name.upper()] = as_array(name, dense(value)).tolist()
        elif name == "time":
            found["time"] = _scalar(value)
        elif name in ("Ts", "dt") and _is_number(period := _scalar(value)):
            found.setdefault("time", "discrete" if period else "continuous")
            found |= {"dt": period} if period > 0 else {}
        elif not (isinstance(value, dict) or _DESCRIPTIVE.fullmatch(name)):
            unused.append(name)
    if not found.keys() & set("ABCD"):
        raise InputError("holds no controller; name its matrices A, B, C and D, or a gain D")
    return found, unused


class _Workspace:
    """Each variable is taken out as it is used, so that what remains can be reported."""

    def __init__(self, variables: Table, given: Table) -> None:
        self.notes: list[str] = []
        self._given, self._discretized = given, False
        holders = {"": variables} | {k: v for k, v in variables.items() if isinstance(v, dict)}
        systems = [name for name, holder in holders.items() if _matrix_names(holder)]
        if len(systems) != 1:
            raise InputError(_no_single_plant(variables, systems))
        # The plant may be a struct, with its period or its x0 beside it.
        outside = {name: value for name, value in variables.items() if name != systems[0]}
        inside = holders[systems[0]]
        hidden = {f"{name} outside {systems[0]}": outside[name] for name in outside.keys() & inside}
        self._left: Table = outside | inside | (hidden if systems[0] else {})
        self._choices = _matrix_names(inside)

    def matrices(self) -> Table:
        names = self._choose_names()
        self._discretized = len(names[0]) > 1
        found = {letter: self._matrix(name) for letter, name in zip("ABC", names, strict=True)}
        # Beside capital A, B and C, a lower-case d or e is some other constant.
        suffix, small = names[0][1:], any(name[0].islower() for name in names)
        for name in (f"D{suffix}", "D", *([f"d{suffix}"] if small else [])):
            if name in self._left and "D" not in found:
                found["D"] = self._matrix(name)
        name = "e" if names[0] == "a" and "e" in self._left else "E"
        if name in self._left and _count(self._left[name]) == _count(found["A"]):
            found["E"] = self._matrix(name)
            self.notes.append(f"{name} is taken as the descriptor matrix, in E ẋ = A x + B u")
        return found

    def bounds(self) -> Table:
        found = {}
        if name := next((name for name in ("x0", "X0") if name in self._left), None):
            found["x0"] = self._matrix(name)
        for key in _NUMBERS:
            if _is_number(_scalar(self._left.get(key))):  # and not a recorded signal
                found[key] = _scalar(self._left.pop(key))
        if isinstance(_scalar(self._left.get("randomness")), str):
            found["randomness"] = _scalar(self._left.pop("randomness"))
        return found

    def clock(self) -> Table:
        """MATLAB's Ts is 0 for a continuous plant, and -1 for a discrete one with no period."""
        stated = self._take(["time"], str)
        Ts, dt = self._take(["Ts", "TS", "ts"], int | float), self._take(["dt"], int | float)
        claims = {}
        if "time" in self._given:
            claims[f"plant.time = {self._given['time']!r}"] = self._given["time"]
        if stated:
            claims[f"{stated[0]} = {stated[1]!r}"] = stated[1]
        if self._discretized:
            claims["the names Ad and Bd"] = "discrete"
        elif Ts and len(self._choices) == 1:  # beside Ad and Bd, Ts is their period
            claims[f"{Ts[0]} = {Ts[1]:g}"] = "discrete" if Ts[1] else "continuous"
        if dt and (dt[1] is True or dt[1] == 0):  # as python-control writes them
            claims[f"{dt[0]} = {dt[1]}"], dt = "discrete" if dt[1] else "continuous", None
        time = self._agree(claims)
        if Ts and Ts[1] > 0 and len(claims) == 1 and not self._discretized and time == "discrete":
            self.notes.append(f"{Ts[0]} = {Ts[1]:g} makes this a discrete plant, with that period")
        return {"time": time, "dt": self._period([p for p in (Ts, dt) if p and p[1] > 0], time)}

    def delay(self, seconds: Any) -> Table:
        """MATLAB's InputDelay counts steps in a discrete plant, each of this many ``seconds``."""
        found = {}
        for name in ("InputDelay", "inputdelay", "input_delay"):
            if _count(self._left.get(name)) and not _zeros(self._left[name]):
                unit = seconds if name != "input_delay" and _is_number(seconds) else 1.0
                found["input_delay"] = (unit * as_array(name, self._matrix(name))).tolist()
        for name, value in self._left.items():
            if _SYSTEM_DELAY.fullmatch(name) and _count(value) and not _zeros(value):
                raise InputError(
                    f"{name} is not zero, and only an InputDelay is read; put it in the states, in "
                    "MATLAB with sys = absorbDelay(c2d(sys, dt)), and save that"
                )
        return found

    def account_for_the_rest(self) -> None:
        unused = [
            name
            for name, value in self._left.items()
            if _count(value)
            and not _DESCRIPTIVE.fullmatch(name)
            and not (_SYSTEM_DELAY.fullmatch(name) and _zeros(value))
        ]
        if unused:
            self.notes.append(
                f"not used: {_listed(unused)}. The plant is what A, B and C say, and no more"
            )

    def _choose_names(self) -> tuple[str, ...]:
        if len(self._choices) == 1:
            return self._choices[0]
        time = self._given.get("time", _scalar(self._left.get("time")))
        if not isinstance(time, str):
            first = Remedy("choose the first with", {"plant.time": "continuous"})
            second = Remedy("or the second with", {"plant.time": "discrete"})
            raise InputError("holds both A, B and Ad, Bd", first, second)
        return self._choices[time == "discrete"]

    def _matrix(self, name: str) -> Any:
        value = self._left.pop(name)
        if isinstance(value, list) and _count(value) > MAX_DIMENSION**2:
            value = too_large((len(value), _count(value) // len(value)))
        if isinstance(value, Unread):
            raise InputError(f"{name} {value.why}")
        with errors_at(name):
            return dense(value)

    def _take(self, names: list[str], kind: Any) -> tuple[str, Any] | None:
        """The first of these variables that is of this kind: ``time`` may also be a time axis."""
        others = [name for name in self._left if name.lower() == names[0].lower()]
        for name in names + others:
            if isinstance(_scalar(self._left.get(name)), kind):
                return name, _scalar(self._left.pop(name))
        return None

    def _agree(self, claims: dict[str, Any]) -> Any:
        if not claims:
            raise InputError(
                "does not give plant.time",
                Remedy("add", {"plant.time": "continuous"}),
                Remedy("or", {"plant.time": "discrete"}),
                _GIVE_PERIOD,
            )
        (first, time), *others = claims.items()
        for other, differs in others:
            if differs != time:
                remedy = "remove plant.time" if "time" in self._given else "correct the file"
                if other.lower().startswith("ts") and differs == "discrete":
                    remedy += ", or rename Ts to dt if the matrices are continuous"
                raise InputError(f"{first}, but by {other} the plant is {differs}; {remedy}")
        return time

    def _period(self, periods: list[tuple[str, Any]], time: str) -> Any:
        stated = " and ".join(f"{name} = {value:g}" for name, value in periods)
        values = {value for _, value in periods}
        if "dt" in self._given:
            if values and self._given["dt"] not in list(values) and time == "discrete":
                self.notes.append(f"plant.dt replaces {stated}, but the matrices are not resampled")
            return self._given["dt"]
        if len(values) != 1:
            problem = f"gives both {stated}" if values else "does not give plant.dt"
            raise InputError(problem, _GIVE_PERIOD)
        return values.pop()


def _matrix_names(holder: Table) -> list[tuple[str, ...]]:
    """The names of A, B and C; then those of Ad, Bd and Cd. A capital comes first."""

    def first(*names: str) -> str:
        return next((name for name in names if name in holder), "")

    sets = [(first("A", "a"), first("B", "b"), first("C", "c"))]
    sets += [(first(f"A{d}"), first(f"B{d}"), first(f"C{d}", "C")) for d in ("d", "_d")]
    return [names for names in sets if all(names)]


def _no_single_plant(variables: Table, systems: list[str]) -> str:
    if systems:
        return f"holds several plants: {_listed([s or 'A, B, C' for s in systems])}; save one alone"
    missing = [letter for letter in "ABC" if not {letter, letter.lower()} & variables.keys()]
    unread = [(name, value) for name, value in variables.items() if isinstance(value, Unread)]
    held = _listed(list(variables)) or "nothing"
    if not unread:
        return f"holds {held}, and lacks {_listed(missing)}; name the matrices A, B and C"
    name, value = unread[0]
    remedy = f"; {_FROM_OBJECT}" if value.is_object else ""
    return f"shows no {_listed(missing)}, and {name} {value.why}{remedy}"


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _count(value: Any) -> int:
    """The number of entries, without building an array."""
    if isinstance(value, list):
        return sum(len(row) if isinstance(row, list) else 1 for row in value)
    return 0 if value is None else int(np.prod(getattr(value, "shape", ())))


def _zeros(value: Any) -> bool:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return all(map(_zeros, value)) if isinstance(value, list) else _is_number(value) and value == 0


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
