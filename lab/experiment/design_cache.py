"""Keeps the designs of the built-in schemes, as a search takes seconds.

A design that was cut short is never kept, so that it cannot pass for a whole one later.
"""

import hashlib
import time
from contextlib import suppress
from pathlib import Path
from typing import Final

import msgspec
from msgspec import Struct, structs

from ...base.cache import cache_folder, sources_are_as_imported
from ...base.errors import InputError
from ...base.json_text import from_json, to_json
from ...base.settings import Table
from ...base.writing import write_private
from ...theory.linear.model import Model
from ...theory.scheme import Design
from ...theory.schemes.registry import design_scheme

CUT_SHORT: Final = (
    "the design's search was cut short by its limit on work, so a stronger design may exist; a "
    "model with fewer states needs less work. It is not cached: to design only once, use the "
    "scenario of a run's record"
)

_SOURCES: Final = ("theory",)  # a change in these makes every kept design stale
_SECONDS_WORTH_KEEPING: Final = 0.5
_MOST_IN_MEMORY: Final = 64

_in_memory: dict[str, bytes] = {}


class _Outcome(Struct):
    """What the disk keeps of a search."""

    control: Table
    notes: list[str]


def design_as_json(name: str, model: Model, control: Table) -> bytes:
    """Return the design of a built-in scheme, from memory, from the disk, or made afresh."""
    question = repr((name, to_json(model), sorted(control.items())))
    digest = hashlib.sha256(question.encode()).hexdigest()
    if digest in _in_memory:
        return _in_memory[digest]
    path = cache_folder("designs", _SOURCES) / f"{digest}.json"
    design = _from_disk(name, model, path) or _afresh(name, model, control, path)
    if design.is_cut_short:
        return to_json(structs.replace(design, notes=[*design.notes, CUT_SHORT]))
    if len(_in_memory) >= _MOST_IN_MEMORY:
        _in_memory.clear()
    _in_memory[digest] = to_json(design)
    return _in_memory[digest]


def _from_disk(name: str, model: Model, path: Path) -> Design | None:
    """Return the kept design, once it has passed the checks that a user's own values would."""
    try:
        outcome = from_json(path.read_bytes(), _Outcome)
        design = design_scheme(name, model, outcome.control)
    except (OSError, msgspec.DecodeError, InputError):
        return None
    if outcome.control.get("certified") and not design.certificate:
        return None
    return structs.replace(design, notes=outcome.notes)


def _afresh(name: str, model: Model, control: Table, path: Path) -> Design:
    began = time.monotonic()
    design = design_scheme(name, model, control)
    was_slow = time.monotonic() - began > _SECONDS_WORTH_KEEPING
    if was_slow and not design.is_cut_short and sources_are_as_imported(_SOURCES):
        with suppress(OSError):
            write_private(path, to_json(_Outcome(design.control, design.notes)))
    return design
