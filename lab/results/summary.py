"""A run's summary. ``summary.json`` holds these fields under these names, with null for None.

A field that older records lack has a default, so that they still open.
"""

from typing import Final

from msgspec import Struct

from ...base.json_text import from_json, to_json
from ...base.settings import Table
from ...protocol.messages import Status
from ...theory.certificate import Certificate
from .safety import LimitResult
from .verdict.losses import Assessment


class Spread(Struct, frozen=True):
    """How some times were spread."""

    median: float
    """Half of the times were below this, in seconds."""
    p99: float
    """99 % of the times were below this, in seconds."""
    max: float
    """The longest time, in seconds."""
    std: float
    """The standard deviation, in seconds."""


class Realtime(Struct, frozen=True):
    """How well a real-time run kept its clock."""

    period: float
    """The length of an input period on the wall clock, in seconds."""
    missed_deadlines: int
    """The steps that had a late input or a late start."""
    missed_share: float
    """Their share of all steps, from 0 to 1."""
    late_inputs: int
    """The steps whose inputs did not come in time, though they were not jammed."""
    late_starts: int
    """The steps that began more than one period late."""
    unconfirmed_steps: int
    """Always 0 since format 3, as the plant knows what became of every step."""
    round_trip: Spread | None
    """The time from a sample to the news that it was accepted. Null if none was."""
    jitter: Spread | None
    """How late the steps began."""


class Summary(Struct, frozen=True, kw_only=True):
    """The result of one run. ‖x‖ is the largest entry of x in size."""

    format: int
    """The version of the record's format."""
    status: Status
    """How the run ended: "completed", "diverged", "interrupted" or "failed"."""
    reason: str
    """Why the run did not complete. Empty if it did."""
    scheme: str
    """The scheme's name, as in ``control.scheme``."""
    steps: int
    """The steps that were run."""
    step_seconds: float
    """The length of one step, in the plant's seconds."""

    safe: bool | None = None
    """Whether every column in ``[safe]`` stayed within its limits. Null with no such table. It is
    false too if the run diverged or failed, or if one of those columns is unknown at some step."""
    unsafe_from: int | None = None
    """The first step at which a column was past a limit. Null if there was none."""
    unsafe_steps: int | None = None
    """The number of steps at which any column was past a limit. Null with no ``[safe]``."""
    limits: tuple[LimitResult, ...] = ()
    """For each column in ``[safe]``: its limits, its peak, and the step of that peak."""
    safety: str = ""
    """``safe`` in words, with the column that decides it. Empty with no ``[safe]``."""

    samples: int
    """The samples that the sensor sent."""
    delivered: int
    """The samples that reached the controller."""
    lost: int
    """The samples that did not. The next four fields add up to this."""
    attack_losses: int
    """The samples that were lost to jamming or to forgery."""
    delay_losses: int
    """The samples that were lost because the attack delayed them."""
    network_losses: int
    """The samples that were lost with no attack on them. That happens only in real time."""
    unexplained_losses: int
    """The samples that were lost at steps for which the jammer left no log."""
    deadline_needed: int | None = None
    """If samples came too late: a ``control.deadline``, in steps, that keeps 99 % of them."""
    jammed_acks: int
    """The samples that arrived, but whose acknowledgement was jammed."""
    forged: int = 0
    """The indices that the attack forged, whether or not the controller believed them."""
    undone: int = 0
    """The samples that arrived but did not count, because the inputs that answer them were lost."""
    fallback_steps: int = 0
    """The steps at which the actuator had no input, and applied ``plant.fallback``."""
    attack_known_until: int
    """The steps that the jammer's log covers. It is below ``steps`` if the jammer died."""
    overflows: int
    """The samples that lay outside the quantizer's box, whether or not they were delivered."""
    zoom_outs: int | None = None
    """The overflows that were delivered, so that the box grew."""
    bound_violations: int
    """The steps at which ‖x − x̂‖ was above ``error_bound``."""
    bound_not_guaranteed_from: int | None = None
    """The step from which ``error_bound`` is no guarantee. Null if it is one at every step."""
    has_bound: bool = True
    """False if the scheme keeps no ``error_bound`` from step to step."""
    learnt_from: int | None = None
    """The step from which the scheme learnt its bound from overflows. Null if it never did."""
    saturated_steps: int = 0
    """The steps at which some input was at the actuator's limit."""
    bits: int
    """All the bits that the sensor sent: the indices, their tags, and their news of the inputs."""
    bits_per_sample: int
    """The bits of one index."""

    final_norm: float | None
    """‖x‖ after the last step. Null where the state is unknown, as for each size of x below."""
    head_norm: float | None = None
    """The peak of ‖x‖ in the first tenth of the run."""
    tail_norm: float | None
    """The peak of ‖x‖ in the last tenth of the run. Null if the run ended before that."""
    tail_distance: float | None = None
    """The same peak for the distance of x from the steady state that holds the setpoint."""
    steps_per_second: float | None
    """The speed of the run, on the wall clock."""

    cost: float | None = None
    """The mean of xᵀQx + uᵀRu over the steps, with x and u counted from the steady state."""
    state_rms: float | None = None
    """The root of the mean of xᵀx."""
    state_peak: float | None = None
    """The peak of ‖x‖ in the whole run."""
    input_rms: float | None = None
    """The root of the mean of uᵀu."""
    input_peak: float | None = None
    """The largest input in size."""
    tracking_error: float | None = None
    """The root of the mean squared distance of the outputs from their setpoint, without noise."""
    settling_time: float | None = None
    """The seconds from the last setpoint until x stays within 2 % of its largest distance from
    the steady state. Null if it never does."""
    bits_per_second: float | None = None
    """``bits``, for each second of the plant's time."""

    certificate: Certificate | None
    """What is proved of the design. Null if nothing is. Its ``max_duty`` may hold only in short
    bursts: see ``losses.proved_duty`` and ``losses.proved_longest_burst``."""
    certificate_applies: bool
    """Whether there is a certificate, and the run kept all its assumptions."""
    broken_assumptions: list[str]
    """A sentence for each assumption that was broken, or that could not be confirmed."""
    certified: bool | None = None
    """Whether the certificate applies, and the losses were within it. Null before format 3."""
    verdict: str = ""
    """``certified`` in words: for which plants it holds, with what bound, or why it does not."""
    losses: Assessment
    """The steps that lost a sample, held against the certificate."""
    realtime: Realtime | None
    """How well the run kept its clock. Null unless it was in real time."""
    warnings: list[str] = []
    """What went wrong in making the record."""

    def as_dict(self) -> Table:
        """As ``summary.json`` holds it."""
        return from_json(to_json(self), dict)


QUALITY: Final = (
    "cost",
    "state_rms",
    "state_peak",
    "input_rms",
    "input_peak",
    "tracking_error",
    "settling_time",
    "bits_per_second",
)
"""The fields that measure how well the loop controlled."""
