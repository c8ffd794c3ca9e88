"""What a run's header says of its plant. A deployed plant, or ``recover``, has nothing else."""

import msgspec

from ...launch.spool import Header
from ...nodes.journal import Shape
from ..scenario.keys import PlantKeys
from ..scenario.past_inputs import PastInputs
from ..scenario.safe import SafeLimit, safe_limits


def plant_keys(header: Header) -> PlantKeys:
    return msgspec.convert(header.scenario["plant"], PlantKeys)


def shape_of(header: Header) -> Shape:
    plant = plant_keys(header)
    return Shape(
        states=PastInputs(plant).states,
        outputs=len(plant.C),
        inputs=len(plant.B[0]),
        periods=header.timing.periods,
    )


def safe_limits_of(header: Header) -> list[SafeLimit]:
    return safe_limits(header.scenario.get("safe", {}), *shape_of(header))
