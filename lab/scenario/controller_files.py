"""Reads ``control.controller.file``: a user's controller, in any format that a plant may have."""

from pathlib import Path
from typing import Final

from ...base.arrays import as_array
from ...base.errors import InputError, errors_at
from ...base.settings import Table
from ...theory.schemes.registry import OWN_CONTROLLER_SCHEME
from .plant_formats import OBJECT_REMEDY, Unread, dense, read_variables
from .variables import as_scalar, count_entries, is_description, is_real, listed

_MATRICES: Final = ("A", "B", "C", "D")


def with_controller_file(control: Table) -> tuple[Table, list[str]]:
    """The ``[control]`` table with what ``controller.file`` holds, and the notes on that file."""
    given = control.get("controller")
    names_a_file = isinstance(given, dict) and "file" in given
    if control.get("scheme") != OWN_CONTROLLER_SCHEME or not names_a_file:
        return control, []
    given = dict(control["controller"])
    path = Path(str(given.pop("file")))
    with errors_at(path):
        for key in _MATRICES:
            if key in given:
                raise InputError(f"control.controller has both a file and {key}; keep one")
        found, unused = _controller_in(_with_struct_opened(read_variables(path)))
        if "time" in found and "time" in given and found["time"] != given["time"]:
            raise InputError(f"holds a {found['time']} controller; remove control.controller.time")
    notes = [f"{path}: not used: {listed(unused)}"] if unused else []
    return control | {"controller": found | given}, notes


def _with_struct_opened(variables: Table) -> Table:
    """If the file has exactly one struct, its fields count as variables too."""
    structs = [value for value in variables.values() if isinstance(value, dict)]
    return variables | structs[0] if len(structs) == 1 else variables


def _controller_in(variables: Table) -> tuple[Table, list[str]]:
    """The keys of ``control.controller`` that they give, and the names of the other variables."""
    found: Table = {}
    unused = []
    for name, value in variables.items():
        if isinstance(value, Unread):
            raise InputError(f"{name} {value.why}; {OBJECT_REMEDY}")
        if _is_a_matrix(name, variables):
            if count_entries(value):
                found[name.upper()] = as_array(name, dense(value)).tolist()
        elif name == "time":
            found["time"] = as_scalar(value)
        elif name in ("Ts", "dt") and is_real(as_scalar(value)):
            period = as_scalar(value)
            found.setdefault("time", "discrete" if period else "continuous")
            if period > 0:
                found["dt"] = period
        elif not isinstance(value, dict) and not is_description(name):
            unused.append(name)
    if not any(key in found for key in _MATRICES):
        raise InputError("holds no controller; name its matrices A, B, C and D, or a gain D")
    return found, unused


def _is_a_matrix(name: str, variables: Table) -> bool:
    """A lower-case a is the matrix A, unless the file has an A too."""
    if name in _MATRICES:
        return True
    return name.upper() in _MATRICES and name.upper() not in variables
