"""The points of a sweep."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...base.errors import InputError
from ...base.remedies import Remedy
from ...base.settings import Table
from ..scenario.changes import parse_value, plain
from ..scenario.scenario import Scenario

MAX_POINTS = 1_000_000


class Cell(NamedTuple):
    """A scenario at one value of each varied key. With a seed, it is a point."""

    labels: Table
    scenario: Scenario


def make_cells(
    scenarios: Sequence[Scenario], vary: Mapping[str, Iterable[Any]], seeds: int
) -> list[Cell]:
    axes = {key: _values(key, values) for key, values in vary.items()}
    if "seed" in axes or not isinstance(seeds, Integral):
        raise InputError("seeds are not listed", Remedy("give their number as", option="seeds"))
    points = len(scenarios) * math.prod(map(len, axes.values())) * seeds
    if not 1 <= points <= MAX_POINTS:
        raise InputError(
            f"a sweep must have from 1 to {MAX_POINTS} points; change the grid or seeds"
        )
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [
        Cell({"scenario": name} | settings, scenario.set(settings))
        for name, scenario in zip(_distinct_names(scenarios), scenarios, strict=True)
        for settings in grid
    ]


def _distinct_names(scenarios: Sequence[Scenario]) -> list[str]:
    """A name that several scenarios share gets each one's place in the list."""
    names = [scenario.name for scenario in scenarios]
    return [
        f"{name}-{place}" if names.count(name) > 1 else name
        for place, name in enumerate(names, start=1)
    ]


def _values(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"the values of {key} must be a list")
    listed = [plain(value) for value in values]
    if len({repr(value) for value in listed}) < len(listed):
        raise InputError(f"a value of {key} is listed twice; keep one")
    return listed


def parse_axis(text: str) -> tuple[str, list[Any]]:
    """KEY=a,b,c, or KEY=[a TOML list], or KEY=FIRST:LAST:COUNT for evenly spaced numbers."""
    key, equals, values = (part.strip() for part in text.partition("="))
    if not (key and equals and values):
        raise InputError(f"{text!r} is not KEY=VALUES; write for instance control.levels=31,63")
    match = re.fullmatch(r"([-+.\de]+):([-+.\de]+):(\d{1,6})", values)
    if match:
        try:
            return key, _evenly_spaced(float(match[1]), float(match[2]), int(match[3]))
        except ValueError:
            raise InputError(f"{values!r} is not FIRST:LAST:COUNT") from None
    if values.startswith("["):
        return key, list(parse_value(values))
    return key, [parse_value(value) for value in values.split(",")]


def _evenly_spaced(first: float, last: float, count: int) -> list[Any]:
    """As a user would type them: 0.3 and not 0.30000000000000004, and whole if all are whole."""
    values = [float(f"{value:.12g}") for value in np.linspace(first, last, count)]
    if all(value.is_integer() for value in values):
        return [int(value) for value in values]
    return values
