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
from ...theory.scheme import Design
from ..scenario.plant import PlantDescription

_OF_THE_MODEL: Final = ("A", "B", "uncertainty", "sensitivity")
_LAST_DIGITS: Final = 1e-9  # as a share of an array's largest entry


class Computed(Struct, frozen=True, omit_defaults=True):
    made_from: str = ""  # a digest of the tables that the rest belongs to
    model: Table = {}
    true_plant: Any = None
    constants: dict[str, float] = {}
    targets: list[Target] = []

    def if_made_from(self, plant: Table, control: Table) -> "Computed":
        """Empty, if the user has changed either table since."""
        is_current = self.made_from and self.made_from == _digest(plant, control)
        return self if is_current else Computed()

    def in_plant(self, plant: PlantDescription) -> PlantDescription:
        model, setup = plant.model, plant.setup
        kept = {name: _kept(getattr(model, name), self.model.get(name)) for name in _OF_THE_MODEL}
        return plant._replace(
            model=structs.replace(model, **kept),
            setup=structs.replace(setup, true_plant=_kept(setup.true_plant, self.true_plant)),
        )

    def in_design(self, design: Design) -> Design:
        constants = {
            name: float(_kept(value, self.constants.get(name)))
            for name, value in design.constants.items()
        }
        rows = [[[t.step, *t.y, *t.x, *t.u] for t in each.targets] for each in (design, self)]
        targets = self.targets if _agree(*rows) else design.targets
        return structs.replace(design, constants=constants, targets=targets)


def computed_table(tables: Table, plant: PlantDescription, design: Design) -> Table:
    """For the record of a scenario with these tables."""
    is_as_given = plant.keys.time == "discrete" and plant.keys.E is None
    model = {} if is_as_given else as_table(plant.model)
    return as_table(
        Computed(
            made_from=_digest(tables["plant"], tables["control"]),
            model={name: model[name] for name in _OF_THE_MODEL if name in model},
            true_plant=plant.setup.true_plant,
            constants=design.constants,
            targets=design.targets,
        )
    )


def _digest(plant: Table, control: Table) -> str:
    try:
        return hashlib.sha256(to_json([plant, control], sort_keys=True)).hexdigest()[:16]
    except (TypeError, AttributeError, msgspec.EncodeError):
        return ""  # no record could hold such a value


def _kept(fresh: Any, stored: Any) -> Any:
    return np.array(stored, dtype=float) if _agree(fresh, stored) else fresh


def _agree(fresh: Any, stored: Any) -> bool:
    try:
        ours, theirs = np.array(fresh, dtype=float), np.array(stored, dtype=float)
    except (TypeError, ValueError):
        return False
    allowed = _LAST_DIGITS * np.abs(ours).max(initial=0.0)
    return ours.shape == theirs.shape and bool((np.abs(ours - theirs) <= allowed).all())
