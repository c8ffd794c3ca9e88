"""The table ``[computed]`` of a record: the numbers whose last digits depend on the processor.

LAPACK makes the discretized model, the setpoints' steady states and a few constants of a design.
A record keeps them, so that it replays byte for byte on any machine. They are always worked out
afresh too, and the kept ones only settle the last digits. So an edited record cannot pass off
another plant as its own.
"""

import hashlib
from typing import Any, Final

import msgspec
import numpy as np
from msgspec import Struct, structs

from ...base.json_text import to_json
from ...base.settings import Table, as_table
from ...theory.linear.targets import Target
from ...theory.scheme import Design, Rows
from ...theory.schemes.format_3 import matrices_among
from ..scenario.plant import PlantDescription

_COMPUTED_FIELDS: Final = ("A", "B", "uncertainty", "sensitivity")  # of the model
_LAST_DIGITS: Final = 1e-9  # as a share of an array's largest entry


class Computed(Struct, frozen=True, omit_defaults=True):
    made_from: str = ""
    """A digest of ``[plant]`` and ``[control]``. If either changes, the rest is not used."""

    model: Table = {}
    """The discretized matrices of the model."""

    true_plant: Any = None
    """[A B] of the simulated plant, if it differs from the model."""

    constants: dict[str, float] = {}
    """The design's derived numbers."""

    targets: list[Target] = []
    """The setpoints with their steady states."""

    matrices: dict[str, Rows] = {}
    """The design's derived matrices."""

    def if_made_from(self, plant: Table, control: Table) -> "Computed":
        """Return this table; or an empty one, if the user has changed either table since."""
        if self.made_from and self.made_from == _digest(plant, control):
            return self
        return Computed()

    def in_plant(self, plant: PlantDescription) -> PlantDescription:
        """Return the plant with the last digits that were kept."""
        kept = {
            name: _kept(getattr(plant.model, name), self.model.get(name))
            for name in _COMPUTED_FIELDS
        }
        true_plant = _kept(plant.setup.true_plant, self.true_plant)
        return plant._replace(
            model=structs.replace(plant.model, **kept),
            setup=structs.replace(plant.setup, true_plant=true_plant),
        )

    def in_design(self, design: Design) -> Design:
        """Return the design with the last digits that were kept."""
        constants = {
            name: float(_kept(value, self.constants.get(name)))
            for name, value in design.constants.items()
        }
        matrices = dict(design.matrices)
        for name, stored in (self.matrices or matrices_among(self.constants)).items():
            if name in matrices and _agree(matrices[name], stored):
                matrices[name] = stored
        targets = design.targets
        if _agree(_as_rows(design.targets), _as_rows(self.targets)):
            targets = self.targets
        return structs.replace(design, constants=constants, matrices=matrices, targets=targets)


def computed_table(tables: Table, plant: PlantDescription, design: Design) -> Table:
    """Return ``[computed]`` for the record of a scenario with these tables."""
    is_as_given = plant.keys.time == "discrete" and plant.keys.E is None
    model = {} if is_as_given else as_table(plant.model)
    computed = Computed(
        made_from=_digest(tables["plant"], tables["control"]),
        model={name: model[name] for name in _COMPUTED_FIELDS if name in model},
        true_plant=plant.setup.true_plant,
        constants=design.constants,
        targets=design.targets,
        matrices=design.matrices,
    )
    return as_table(computed)


def _digest(plant: Table, control: Table) -> str:
    try:
        return hashlib.sha256(to_json([plant, control], sort_keys=True)).hexdigest()[:16]
    except (TypeError, AttributeError, msgspec.EncodeError):
        return ""  # no record could hold such a value


def _as_rows(targets: list[Target]) -> Rows:
    return [[target.step, *target.y, *target.x, *target.u] for target in targets]


def _kept(fresh: Any, stored: Any) -> Any:
    return np.array(stored, dtype=float) if _agree(fresh, stored) else fresh


def _agree(fresh: Any, stored: Any) -> bool:
    """Return whether two arrays differ in their last digits at most."""
    try:
        ours = np.array(fresh, dtype=float)
        theirs = np.array(stored, dtype=float)
    except (TypeError, ValueError):
        return False
    if ours.shape != theirs.shape:
        return False
    allowed = _LAST_DIGITS * np.abs(ours).max(initial=0.0)
    return bool((np.abs(ours - theirs) <= allowed).all())
