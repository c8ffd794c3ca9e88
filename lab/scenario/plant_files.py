"""Makes out what a plant file's variables mean. Each one is used, or named to the user."""

from pathlib import Path
from typing import Any, Final, NamedTuple

from ...base.arrays import as_array
from ...base.errors import InputError, errors_at
from ...base.remedies import Remedy
from ...base.settings import Table
from .plant_formats import MAX_DIMENSION, OBJECT_REMEDY, Unread, dense, read_variables, too_large
from .systems import is_same_period
from .variables import (
    as_scalar,
    count_entries,
    is_all_zero,
    is_description,
    is_real,
    is_system_delay,
    listed,
)

_GIVE_PERIOD: Final = Remedy("give the period with", {"plant.dt": "SECONDS"})


def read_plant(path: Path, given: Table) -> tuple[Table, list[str]]:
    """The ``[plant]`` table that the file and the ``given`` keys make together, and notes."""
    with errors_at(path):
        workspace = _Workspace(read_variables(path), given)
        table = workspace.take_matrices()
        table |= workspace.take_bounds()
        table |= workspace.take_clock()
        table |= workspace.take_delay(table["time"], table["dt"])
        workspace.note_the_rest()
    return table | given, [f"{path}: {note}" for note in workspace.notes]


class _Variable(NamedTuple):
    name: str
    value: Any

    def __str__(self) -> str:
        if is_real(self.value):
            return f"{self.name} = {self.value:g}"
        return f"{self.name} = {self.value!r}"


class _MatrixNames(NamedTuple):
    """What a file calls the three matrices: A, B and C, or a, b and c, or Ad, Bd and Cd."""

    A: str
    B: str
    C: str

    @property
    def suffix(self) -> str:
        """Empty, or "d" or "_d" for matrices that are discretized."""
        return self.A[1:]


class _Workspace:
    """Each variable is taken out as it is used, so that what remains can be reported."""

    def __init__(self, variables: Table, given: Table) -> None:
        self.notes: list[str] = []
        self._given = given
        self._left, candidates = _find_plant(variables)
        self._has_both_forms = len(candidates) > 1  # A and B, and also Ad and Bd
        self._names = self._choose_among(candidates)

    def _choose_among(self, candidates: list[_MatrixNames]) -> _MatrixNames:
        if len(candidates) == 1:
            return candidates[0]
        time = self._given.get("time", as_scalar(self._left.get("time")))
        if not isinstance(time, str):
            first = Remedy("choose the first with", {"plant.time": "continuous"})
            second = Remedy("or the second with", {"plant.time": "discrete"})
            raise InputError("holds both A, B and Ad, Bd", first, second)
        return candidates[1] if time == "discrete" else candidates[0]

    def take_matrices(self) -> Table:
        """A, B and C, and any D and E."""
        names = self._names
        found = {letter: self._take_matrix(name) for letter, name in names._asdict().items()}

        # Beside capital A, B and C, a lower-case d or e is some other constant.
        names_of_D = [f"D{names.suffix}", "D"]
        if any(name[0].islower() for name in names):
            names_of_D.append(f"d{names.suffix}")
        if name := _first_in(self._left, *names_of_D):
            found["D"] = self._take_matrix(name)

        name = "e" if names.A == "a" and "e" in self._left else "E"
        if name in self._left and count_entries(self._left[name]) == count_entries(found["A"]):
            found["E"] = self._take_matrix(name)
            self.notes.append(f"{name} is taken as the descriptor matrix, in E ẋ = A x + B u")
        return found

    def take_bounds(self) -> Table:
        """x0, and what the file says of its size, of the disturbance and of the noise."""
        found = {}
        if name := _first_in(self._left, "x0", "X0"):
            found["x0"] = self._take_matrix(name)
        for key in ("x0_bound", "disturbance", "noise"):
            if is_real(as_scalar(self._left.get(key))):  # and not a recorded signal
                found[key] = as_scalar(self._left.pop(key))
        if isinstance(as_scalar(self._left.get("randomness")), str):
            found["randomness"] = as_scalar(self._left.pop("randomness"))
        return found

    def take_clock(self) -> Table:
        """``time`` and ``dt``. All that the file and the given keys say of them must agree."""
        stated_time = self._take_scalar(["time"], str)
        # MATLAB's Ts is 0 for a continuous plant, and -1 for a discrete one with no period.
        Ts = self._take_scalar(["Ts", "TS", "ts"], int | float)
        # python-control's dt is 0 and True for those.
        dt = self._take_scalar(["dt"], int | float)

        evidence = {}  # "continuous" or "discrete", by the words for what says so
        if "time" in self._given:
            evidence[f"plant.time = {self._given['time']!r}"] = self._given["time"]
        if stated_time:
            evidence[str(stated_time)] = stated_time.value
        if self._names.suffix:
            evidence["the names Ad and Bd"] = "discrete"
        elif Ts and not self._has_both_forms:  # beside Ad and Bd, Ts is their period
            evidence[str(Ts)] = "discrete" if Ts.value else "continuous"
        if dt and (dt.value is True or dt.value == 0):
            evidence[str(dt)] = "discrete" if dt.value else "continuous"
            dt = None  # it is no period
        time = self._agreed_time(evidence)

        is_by_Ts_alone = len(evidence) == 1 and not self._names.suffix
        if Ts and Ts.value > 0 and is_by_Ts_alone and time == "discrete":
            self.notes.append(f"{Ts} makes this a discrete plant, with that period")
        periods = [period for period in (Ts, dt) if period and period.value > 0]
        return {"time": time, "dt": self._agreed_period(periods, time)}

    def _agreed_time(self, evidence: dict[str, Any]) -> Any:
        if not evidence:
            raise InputError(
                "does not give plant.time",
                Remedy("add", {"plant.time": "continuous"}),
                Remedy("or", {"plant.time": "discrete"}),
                _GIVE_PERIOD,
            )
        first_source, time = next(iter(evidence.items()))
        for source, other_time in evidence.items():
            if other_time == time:
                continue
            remedy = "remove plant.time" if "time" in self._given else "correct the file"
            if source.lower().startswith("ts") and other_time == "discrete":
                remedy += ", or rename Ts to dt if the matrices are continuous"
            raise InputError(f"{first_source}, but by {source} the plant is {other_time}; {remedy}")
        return time

    def _agreed_period(self, periods: list[_Variable], time: str) -> Any:
        """A given ``plant.dt``, or else the one period that the file has."""
        stated = " and ".join(map(str, periods))
        if "dt" in self._given:
            dt = self._given["dt"]
            is_the_files = is_real(dt) and any(is_same_period(dt, value) for _, value in periods)
            if periods and not is_the_files and time == "discrete":
                self.notes.append(f"plant.dt replaces {stated}, but the matrices are not resampled")
            return dt
        if not periods:
            raise InputError("does not give plant.dt", _GIVE_PERIOD)
        if not is_same_period(periods[0].value, periods[-1].value):
            raise InputError(f"gives both {stated}", _GIVE_PERIOD)
        return periods[0].value

    def take_delay(self, time: str, dt: Any) -> Table:
        """``input_delay``, in seconds. MATLAB's InputDelay counts steps in a discrete plant."""
        matlabs_unit = dt if time == "discrete" and is_real(dt) else 1.0
        units = {"InputDelay": matlabs_unit, "inputdelay": matlabs_unit, "input_delay": 1.0}
        found = {}
        for name, unit in units.items():
            if self._is_nonzero(name):
                delay = unit * as_array(name, self._take_matrix(name))
                found["input_delay"] = delay.tolist()
        for name in self._left:
            if is_system_delay(name) and self._is_nonzero(name):
                raise InputError(
                    f"{name} is not zero, and only an InputDelay is read; put it in the states, in "
                    "MATLAB with sys = absorbDelay(c2d(sys, dt)), and save that"
                )
        return found

    def note_the_rest(self) -> None:
        """Name what is left, unless it is empty, describes the plant, or is a delay of zero."""
        unused = [
            name
            for name, value in self._left.items()
            if count_entries(value) and not is_description(name) and not is_system_delay(name)
        ]
        if unused:
            self.notes.append(
                f"not used: {listed(unused)}. The plant is what A, B and C say, and no more"
            )

    def _is_nonzero(self, name: str) -> bool:
        value = self._left.get(name)
        return count_entries(value) > 0 and not is_all_zero(value)

    def _take_matrix(self, name: str) -> Any:
        value = self._left.pop(name)
        if isinstance(value, list) and count_entries(value) > MAX_DIMENSION**2:
            value = too_large((len(value), count_entries(value) // len(value)))
        if isinstance(value, Unread):
            raise InputError(f"{name} {value.why}")
        with errors_at(name):
            return dense(value)

    def _take_scalar(self, names: list[str], kind: Any) -> _Variable | None:
        """The first of these variables that is of this kind: ``time`` may also be a time axis."""
        other_spellings = [name for name in self._left if name.lower() == names[0].lower()]
        for name in names + other_spellings:
            if isinstance(as_scalar(self._left.get(name)), kind):
                return _Variable(name, as_scalar(self._left.pop(name)))
        return None


def _find_plant(variables: Table) -> tuple[Table, list[_MatrixNames]]:
    """The file's variables in one table, and the names of its matrices.

    The plant may be loose, or in one struct with its period or its x0 beside it.
    """
    structs = [
        name for name, value in variables.items() if isinstance(value, dict) and _names_in(value)
    ]
    is_loose = bool(_names_in(variables))
    plants = ["A, B, C", *structs] if is_loose else structs
    if not plants:
        raise InputError(_why_no_plant(variables))
    if len(plants) > 1:
        raise InputError(f"holds several plants: {listed(plants)}; save one alone")
    if is_loose:
        return dict(variables), _names_in(variables)

    outside = dict(variables)
    inside = outside.pop(structs[0])
    # Where a name stands twice, the one outside is kept under another name, to be reported.
    hidden = {f"{name} outside {structs[0]}": outside[name] for name in outside if name in inside}
    return outside | inside | hidden, _names_in(inside)


def _names_in(variables: Table) -> list[_MatrixNames]:
    """Each whole set of matrices among them. Discretized ones come last."""
    plain = [_first_in(variables, letter, letter.lower()) for letter in "ABC"]
    candidates = [_MatrixNames(*plain)]
    for suffix in ("d", "_d"):
        A = _first_in(variables, f"A{suffix}")
        B = _first_in(variables, f"B{suffix}")
        C = _first_in(variables, f"C{suffix}", "C")
        candidates.append(_MatrixNames(A, B, C))
    return [names for names in candidates if all(names)]


def _first_in(variables: Table, *names: str) -> str:
    """The first of these names that is there; empty if none is."""
    return next((name for name in names if name in variables), "")


def _why_no_plant(variables: Table) -> str:
    missing = [letter for letter in "ABC" if not _first_in(variables, letter, letter.lower())]
    for name, value in variables.items():
        if isinstance(value, Unread):
            cause = f"shows no {listed(missing)}, and {name} {value.why}"
            return f"{cause}; {OBJECT_REMEDY}" if value.is_object else cause
    held = listed(list(variables)) or "nothing"
    return f"holds {held}, and lacks {listed(missing)}; name the matrices A, B and C"
