"""The keys of a scenario, and of its ``[plant]`` table.

Each other table is declared where it is used: ``[control]`` in each scheme's ``keys.py``,
``[attack]`` in ``attacker/``, and ``[network]`` in ``nodes/node.py``.
"""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from ...base.formats import FORMAT
from ...base.settings import Probability, Table
from ...nodes.node import Fallback
from ...nodes.plants.interface import Randomness
from ...protocol.messages import MAX_STEPS
from ...theory.scheme import MAX_WAIT

_Size = Annotated[float, Meta(ge=1e-30, le=1e30)]


class ScenarioKeys(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    steps: Annotated[int, Meta(ge=1, le=MAX_STEPS)] = 2000
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    plant: Table
    control: Table = {}
    attack: Table = {}
    network: Table = {}
    safe: Table = {}
    computed: Table = {}  # a record's own; see ``lab/experiment/computed.py``


class LoopKeys(Struct, frozen=True, omit_defaults=True):
    """The keys of ``[control]`` that hold for any scheme."""

    horizon: Annotated[int, Meta(ge=0, le=100_000)] = 0  # steps of input beyond the next sample
    deadline: Annotated[int, Meta(ge=0, le=MAX_WAIT)] | None = None  # steps, for a round trip
    authenticate: bool = False  # whether each index carries a tag


class PlantKeys(Struct, frozen=True, kw_only=True):
    """A record keeps every key that is not None here."""

    time: Literal["continuous", "discrete"]
    dt: _Size  # seconds between inputs
    A: Any
    B: Any
    C: Any
    D: Any = None  # y is sampled just before the input changes
    E: Any = None  # for E ẋ = A x + B u
    file: str | None = None  # that holds the keys above
    x0: Any = None
    input_delay: Any = None  # in seconds: one, or one for each input
    x0_bound: Any = None  # all that the controller knows of x0: one bound, or one for each entry
    disturbance: Any = 0.0  # bounds w likewise,
    noise: Any = 0.0  # and v
    randomness: Randomness = "uniform"  # how w and v are drawn within their bounds
    disturbance_schedule: Any = None
    noise_schedule: Any = None
    disturbance_std: Any = None  # a Gaussian part of w,
    noise_std: Any = None  # and of v: one deviation, or one for each entry
    disturbance_cov: Any = None  # instead of those deviations, covariances
    noise_cov: Any = None
    mismatch: Probability | Table | None = (
        None  # how the simulated A and B are off: a share, or {A, B}
    )
    uncertainty: Any = None  # what the controller is told of that: a share, or {A, B}
    input_limit: Any = None  # where the actuator saturates: one size, or one for each input
    input_min: Any = None  # limits that are not symmetric
    input_max: Any = None
    fallback: Fallback | None = None  # what the actuator applies when no input has come
    model: str | None = None  # a user's class, in place of the simulation
    options: Table | None = None  # its keyword arguments

    @property
    def largest_x0(self) -> float:
        return float(np.max(self.x0_bound))

    @property
    def has_limits(self) -> bool:
        return any(end is not None for end in (self.input_limit, self.input_min, self.input_max))
