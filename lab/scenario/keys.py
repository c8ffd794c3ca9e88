"""The keys of a scenario, and of its ``[plant]`` table.

Each other table is declared where it is used: ``[control]`` in each scheme's ``keys.py``,
``[attack]`` in ``attacker/``, ``[network]`` in ``nodes/``, and ``[safe]`` in ``safe.py``.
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


class ScenarioKeys(Struct, frozen=True, kw_only=True):
    """The keys at the top of a scenario, and its tables."""

    format: int = FORMAT
    """The version of the file format. A file of format 1 keeps the defaults of its time:
    `control.adapt = false` and `control.estimator = "set"`."""
    steps: Annotated[int, Meta(ge=1, le=MAX_STEPS)] = 2000
    """The length of the run, in steps. At most 100 million."""
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 0
    """Selects the random numbers for the attack, the disturbance, the noise and the mismatch.
    The same seed gives the same run."""
    plant: Table
    """The system that is controlled: x⁺ = A x + B u + w and y = C x + v."""
    control: Table = {}
    """The scheme and its settings. What you leave out is designed."""
    attack: Table = {}
    """What the jammer does. With no such table, nothing is lost."""
    network: Table = {}
    """The clock, and the links between the four nodes."""
    safe: Table = {}
    """Limits on columns of the trace (x, xhat, y and u). `y1 = 0.8` means from −0.8 to 0.8, and
    `x3 = [-inf, 2]` gives the lowest and the highest value. A value exactly at its limit is safe.
    The limits only judge a run; they change nothing in it."""
    computed: Table = {}
    """Only in a record: the last digits that depend on the processor, so that the record replays
    exactly on any machine. It is ignored after you edit `[plant]` or `[control]`."""


class LoopKeys(Struct, frozen=True, omit_defaults=True):
    """The keys of ``[control]`` that hold for any scheme."""

    horizon: Annotated[int, Meta(ge=0, le=100_000)] = 0
    """How many steps of planned input the actuator gets beyond the next sample. It uses them when
    later inputs are lost. At most 100 000."""
    deadline: Annotated[int, Meta(ge=0, le=MAX_WAIT)] | None = None
    """How many steps may pass from a sample to the inputs that answer it. A later sample counts as
    lost. Set this key, or an attack's delay is ignored in lockstep. It may be 0."""
    authenticate: bool = False
    """Whether each index carries a tag, by which the receivers reject a forged one."""


class PlantKeys(Struct, frozen=True, kw_only=True):
    """The keys of ``[plant]``. A record keeps every one that is not None."""

    time: Literal["continuous", "discrete"]
    """Whether A x + B u gives ẋ or the next x. A continuous plant is discretized exactly, with a
    zero-order hold."""
    dt: Annotated[float, Meta(ge=1e-30, le=1e30)]
    """The seconds between two inputs. That is one step, except that a deadbeat step has several
    inputs."""
    A: Any
    """The state matrix, as a list of rows. A plant may have up to 100 states."""
    B: Any
    """The input matrix, with a column for each input (up to 100). A flat list is one input."""
    C: Any
    """The output matrix, with a row for each output (up to 100). A flat list is one output."""
    D: Any = None
    """For y = C x + D u; zero by default. y is sampled just before the input changes, so a
    discrete plant with a D needs an `input_delay` of at least one step."""
    E: Any = None
    """For E ẋ = A x + B u; the identity by default. It must be invertible."""
    file: str | None = None
    """A .json, .npz or .mat file that holds the matrices, in place of the keys above. The path is
    relative to the scenario."""
    x0: Any = None
    """The initial state. By default each entry is at `x0_bound`, with alternating signs."""
    input_delay: Any = None
    """The seconds until an input acts: one number, or one for each input. In a discrete plant it
    must be a multiple of `dt`. Each step of delay adds one state for each delayed input, up
    to 300 states in all."""
    x0_bound: Any = None
    """All that the controller knows of `x0`: a bound on the size of its entries. Give one number,
    or one for each state. By default it is the largest entry of `x0`, or 1 if that is 0 or not
    given."""
    disturbance: Any = 0.0
    """A bound on the size of w, which is added to the state once in each `dt`. Give one number, or
    one for each state, in the units of that state. A run draws w at random within the bound."""
    noise: Any = 0.0
    """A bound on the size of v, which is added to each measurement. Give one number, or one for
    each output, in the units of that output. A run draws v at random within the bound."""
    randomness: Randomness = "uniform"
    """How a run draws w and v. "uniform" draws them evenly within their bounds. "extreme" puts each
    entry at plus or minus its bound. "none" draws nothing, not even a Gaussian part, so that only
    the schedules act. The design does not depend on this key."""
    disturbance_schedule: Any = None
    """A w of your own, such as a step in the load: `[[step, w1, w2, …], …]`, with a value for each
    state. Each row holds from its step until the next row, and is added to the random part. If the
    sum can pass `disturbance`, the run is not certified. At most 100 000 rows."""
    noise_schedule: Any = None
    """A v of your own, such as a sensor's offset: `[[step, v1, v2, …], …]`, with a value for each
    output. Each row holds from its step until the next row, and is added to the random part. If the
    sum can pass `noise`, the run is not certified. At most 100 000 rows."""
    disturbance_std: Any = None
    """The standard deviation of a Gaussian part of w: one number, or one for each state. No
    certificate covers it, because it has no bound."""
    noise_std: Any = None
    """The standard deviation of a Gaussian part of v: one number, or one for each output. No
    certificate covers it, because it has no bound."""
    disturbance_cov: Any = None
    """In place of `disturbance_std`: the covariance of the Gaussian part of w in one `dt`. Give a
    matrix, its diagonal or one number. It may be singular."""
    noise_cov: Any = None
    """In place of `noise_std`: the covariance of the Gaussian part of v. Give a matrix, its
    diagonal or one number. It may be singular."""
    mismatch: Probability | Table | None = None
    """Simulates a plant that differs from the model, without telling the controller. 0.05 makes
    each entry of A and B 5 % larger or smaller, with signs from the seed. A table
    `{A = …, B = …}` is added to A and B."""
    uncertainty: Any = None
    """What the controller and the proofs are told of the model's error. 0.05 says that each entry
    of A and B may be 5 % off. A table `{A = …, B = …}` bounds the error of each entry."""
    input_limit: Any = None
    """The actuator saturates at plus and minus this: one number, or one for each input."""
    input_min: Any = None
    """The lowest input that the actuator applies: one number, or one for each input."""
    input_max: Any = None
    """The highest input that the actuator applies: one number, or one for each input."""
    fallback: Fallback | None = None
    """What the actuator applies when no input has come. "hold" (the default) repeats the last
    input, and "zero" applies 0."""
    model: str | None = None
    """Your own plant, as "module:Class", in place of the linear simulation. It may be nonlinear,
    or drive hardware. The design still uses A, B and C."""
    options: Table | None = None
    """The keyword arguments for the class that `model` names."""

    @property
    def largest_x0(self) -> float:
        return float(np.max(self.x0_bound))

    @property
    def has_limits(self) -> bool:
        return any(end is not None for end in (self.input_limit, self.input_min, self.input_max))
