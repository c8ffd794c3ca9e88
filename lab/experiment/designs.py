"""Has a scheme designed, and sees that the nodes can run it."""

import hashlib
import time
from contextlib import suppress
from typing import Any

import msgspec
from msgspec import Struct, structs

from ...base.cache import cache_folder, sources_are_as_imported
from ...base.errors import InputError, describe
from ...base.json_text import from_json, to_json
from ...base.settings import Table, keys_of, parse
from ...base.writing import write_private
from ...protocol.frames import MAX_FRAME_BYTES
from ...theory.linear.model import Model
from ...theory.scheme import Design, Levels, RunningScheme, Wait
from ...theory.schemes.registry import BUILT_IN, design_scheme, find_scheme
from .computed import Computed

_MOST_RECENT_DESIGNS = 64
_recent_designs: dict[str, bytes] = {}
_SECONDS_WORTH_KEEPING = 0.5
_BYTES_FOR_A_NUMBER = 9  # in msgpack
_FRAME_OVERHEAD = 2000


class _Found(Struct):
    control: Table
    notes: list[str]


class _EveryScheme(Struct):
    tau_max: Wait
    levels: Levels | None = None


def design_and_build(
    name: str, model: Model, control: Table, design: Design | None, computed: Computed
) -> tuple[Design, RunningScheme[Any]]:
    """A ``design`` that is given stands in for the one that ``control`` asks for."""
    kind, is_given = find_scheme(name), design is not None
    try:
        # Through JSON, so that every node is built from the same values that a bundle would hold.
        as_json = to_json(design) if design else _find_design(name, model, control)
        design = computed.in_design(from_json(as_json, Design))
        common = {k: v for k, v in design.control.items() if k in keys_of(_EveryScheme)}
        parse(common, _EveryScheme, "control")
        scheme = kind(model, design)
        if not (is_given and name in BUILT_IN):  # that was tried when it was designed
            _try_one_step(name, scheme)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the scheme {name} cannot be designed: {describe(error)}") from error
    return design, scheme


def require_frames_fit(scheme: RunningScheme[Any], horizon: int) -> None:
    numbers = (scheme.tau_max + horizon) * scheme.periods * scheme.model.inputs
    if numbers * _BYTES_FOR_A_NUMBER + _FRAME_OVERHEAD > MAX_FRAME_BYTES:
        key = "horizon" if horizon else "tau_max"
        raise InputError(f"the inputs after one sample do not fit a frame; lower control.{key}")


def _find_design(name: str, model: Model, control: Table) -> bytes:
    """A search takes seconds, so one whose inputs have not changed is not repeated."""
    if name not in BUILT_IN:
        return to_json(design_scheme(name, model, control))
    key = hashlib.sha256(repr((name, to_json(model), sorted(control.items()))).encode()).hexdigest()
    if key not in _recent_designs:
        if len(_recent_designs) >= _MOST_RECENT_DESIGNS:
            _recent_designs.clear()
        _recent_designs[key] = to_json(_from_disk_or_afresh(name, model, control, key))
    return _recent_designs[key]


def _from_disk_or_afresh(name: str, model: Model, control: Table, key: str) -> Design:
    """The disk keeps only a search's outcome. It is checked as a user's own values would be."""
    path = cache_folder("designs", ("theory",)) / f"{key}.json"
    with suppress(OSError, msgspec.DecodeError, InputError):
        found = from_json(path.read_bytes(), _Found)
        checked = design_scheme(name, model, found.control)
        if checked.certificate or not found.control.get("certified"):
            return structs.replace(checked, notes=found.notes)
    began = time.monotonic()
    design = design_scheme(name, model, control)
    if time.monotonic() - began > _SECONDS_WORTH_KEEPING and sources_are_as_imported(("theory",)):
        with suppress(OSError):
            write_private(path, to_json(_Found(design.control, design.notes)))
    return design


def _try_one_step(name: str, scheme: RunningScheme[Any]) -> None:
    """A slip in a user's scheme should show here, and not as a protocol error in some node."""
    model, start = scheme.model, scheme.start()
    centre, half_widths = scheme.box(start)
    corrected = scheme.correct(start, centre)
    estimated = model.states if name in BUILT_IN else len(scheme.hold(corrected).estimate)
    sizes = [
        ("box()", min(len(centre), len(half_widths)), model.outputs),
        ("inputs()", len(scheme.inputs(corrected, True)), scheme.periods * model.inputs),
        ("a state's estimate", estimated, model.states),
    ]
    for source, found, needed in sizes:
        if found != needed:
            raise InputError(
                f"in the scheme {name}, {source} must have {needed} numbers, not {found}"
            )
