"""From a scenario's ``[control]`` table to a scheme that is designed and can run."""

from typing import Any, NamedTuple

from ...base.settings import Table, keys_of, parse
from ...theory.linear.model import Model
from ...theory.scheme import Design, RunningScheme
from ...theory.schemes.deadline import with_deadline
from ...theory.schemes.registry import BUILT_IN, DEFAULT_SCHEME, keys_for, traits_of
from ..scenario.controller_files import with_controller_file
from ..scenario.keys import LoopKeys, PlantKeys
from ..scenario.past_inputs import PastInputs
from .computed import Computed
from .deadlines import control_for_deadline, design_under_deadline
from .designs import design_and_build, require_frames_fit


class ControlTable(NamedTuple):
    """The ``[control]`` table, taken apart."""

    scheme_name: str
    scheme_keys: Table  # what the scheme's design is given
    loop: LoopKeys  # the keys that hold for any scheme
    notes: list[str]  # on the controller's file

    @property
    def weights(self) -> Table:
        """``control.Q`` and ``control.R``, where they are given."""
        return {key: self.scheme_keys[key] for key in ("Q", "R") if key in self.scheme_keys}


def read_control(given: Table, plant: PlantKeys, scenario_format: int) -> ControlTable:
    """Take the table apart, with its controller's file read and its format's defaults added."""
    control, notes = with_controller_file(dict(given))
    name = str(control.pop("scheme", DEFAULT_SCHEME))
    control = PastInputs(plant).in_control(control, traits_of(name).has_lqr_gain)
    loop_keys = {key: value for key, value in control.items() if key in keys_of(LoopKeys)}
    if name in BUILT_IN:
        control = {key: value for key, value in control.items() if key not in loop_keys}
        if scenario_format == 1:
            control = keys_for(name).format_1 | control
    else:
        # A user's scheme still sees these keys, as it may have had one of such a name all along.
        # A deadline is then the scheme's own affair.
        loop_keys.pop("deadline", None)
    return ControlTable(name, control, parse(loop_keys, LoopKeys, "control"), notes)


def build_scheme(
    control: ControlTable, model: Model, computed: Computed, given_design: Design | None
) -> tuple[Design, RunningScheme[Any]]:
    """Return the design and what the nodes run. A ``given_design`` is not made again."""
    name = control.scheme_name
    keys = control.scheme_keys
    deadline = control.loop.deadline
    if deadline:
        keys = control_for_deadline(name, keys, model, deadline)
    design, scheme = design_and_build(name, model, keys, given_design, computed)
    if deadline:
        if given_design is None:
            design = design_under_deadline(design, model, deadline)
        scheme = with_deadline(scheme, design, deadline)
    require_frames_fit(scheme, control.loop.horizon)
    return design, scheme
