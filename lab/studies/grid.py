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
    if not 1 <= len(scenarios) * math.prod(map(len, axes.values())) * seeds <= MAX_POINTS:
        raise InputError(
            f"a sweep must have from 1 to {MAX_POINTS} points; change the grid or seeds"
        )
    names = [scenario.name for scenario in scenarios]
    names = [f"{name}-{i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    return [
        Cell({"scenario": name} | settings, scenario.set(settings))
        for name, scenario in zip(names, scenarios, strict=True)
        for settings in grid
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
    if match := re.fullmatch(r"([-+.\de]+):([-+.\de]+):(\d{1,6})", values):
        try:
            spaced = np.linspace(float(match[1]), float(match[2]), int(match[3])).tolist()
        except ValueError:
            raise InputError(f"{values!r} is not FIRST:LAST:COUNT") from None
        spaced = [float(f"{value:.12g}") for value in spaced]
        whole = all(value.is_integer() for value in spaced)
        return key, [int(value) if whole else value for value in spaced]
    if values.startswith("["):
        return key, list(parse_value(values))
    return key, [parse_value(value) for value in values.split(",")]
