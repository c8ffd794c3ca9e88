"""Has a scheme designed, and sees that the nodes can run it."""

from typing import Any, Final

from msgspec import Struct

from ...base.errors import InputError, describe
from ...base.json_text import from_json, to_json
from ...base.settings import Table, keys_of, parse
from ...protocol.frames import MAX_FRAME_BYTES
from ...theory.linear.model import Model
from ...theory.scheme import Design, Levels, RunningScheme, Wait
from ...theory.schemes.registry import BUILT_IN, design_scheme, find_scheme
from .computed import Computed
from .design_cache import design_as_json

_BYTES_FOR_A_NUMBER: Final = 9  # in msgpack
_FRAME_OVERHEAD: Final = 2000


class _CommonKeys(Struct):
    """What the nodes read from every scheme's design."""

    tau_max: Wait
    levels: Levels | None = None


def design_and_build(
    name: str, model: Model, control: Table, given: Design | None, computed: Computed
) -> tuple[Design, RunningScheme[Any]]:
    """Return the design and the scheme. A ``given`` design stands in for that of ``control``."""
    kind = find_scheme(name)
    try:
        # Through JSON, so that every node is built from the same values that a bundle would hold.
        design = from_json(_as_json(name, model, control, given), Design)
        design = computed.in_design(design)
        _require_common_keys(design.control)
        scheme = kind(model, design)
        was_tried = given is not None and name in BUILT_IN
        if not was_tried:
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


def _as_json(name: str, model: Model, control: Table, given: Design | None) -> bytes:
    if given is not None:
        return to_json(given)
    if name in BUILT_IN:
        return design_as_json(name, model, control)
    return to_json(design_scheme(name, model, control))


def _require_common_keys(control: Table) -> None:
    common = {key: value for key, value in control.items() if key in keys_of(_CommonKeys)}
    parse(common, _CommonKeys, "control")


def _try_one_step(name: str, scheme: RunningScheme[Any]) -> None:
    """A slip in a user's scheme should show here, and not as a protocol error in some node."""

    def require_size(source: str, found: int, needed: int) -> None:
        if found != needed:
            raise InputError(
                f"in the scheme {name}, {source} must have {needed} numbers, not {found}"
            )

    model = scheme.model
    start = scheme.start()
    centre, half_widths = scheme.box(start)
    require_size("box()", min(len(centre), len(half_widths)), model.outputs)
    corrected = scheme.correct(start, centre)
    require_size("inputs()", len(scheme.inputs(corrected, True)), scheme.periods * model.inputs)
    if name not in BUILT_IN:  # a built-in scheme's estimate may go on with that of a load
        require_size("a state's estimate", len(scheme.hold(corrected).estimate), model.states)
