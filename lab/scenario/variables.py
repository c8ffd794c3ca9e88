"""Questions about the variables of a plant's or a controller's file, whichever format it has."""

import re
from typing import Any, Final

import numpy as np

_DESCRIPTION: Final = re.compile(
    r"name|title|source|description|comments?|notes?|authors?|reference|url|license|\w+_origin"
    r"|(state|input|output)(name|unit)s?",
    re.IGNORECASE,
)
_SYSTEM_DELAY: Final = re.compile(r"(input|output|io|internal)_?delay", re.IGNORECASE)
_MOST_NAMED: Final = 12


def is_description(name: str) -> bool:
    """Whether a variable of this name only describes the system, as a title does."""
    return _DESCRIPTION.fullmatch(name) is not None


def is_system_delay(name: str) -> bool:
    """Whether this is one of the names under which MATLAB keeps a system's delays."""
    return _SYSTEM_DELAY.fullmatch(name) is not None


def is_real(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def as_scalar(value: Any) -> Any:
    """An array of one entry as that entry. Anything else stays as it is."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        return value.item()
    return value


def count_entries(value: Any) -> int:
    """It builds no array, since the value may be huge."""
    if value is None:
        return 0
    if isinstance(value, list):
        return sum(len(row) if isinstance(row, list) else 1 for row in value)
    return int(np.prod(getattr(value, "shape", ())))


def is_all_zero(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return all(map(is_all_zero, value))
    return is_real(value) and value == 0


def listed(names: list[str]) -> str:
    """For a message: the first few names, and how many more there are."""
    text = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        text += f" and {len(names) - _MOST_NAMED} more"
    return text
