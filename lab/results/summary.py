"""A run's summary. ``summary.json`` holds these fields under these names, with null for None."""

from typing import Final

from msgspec import Struct

from ...attacker.budget import Assessment
from ...base.json_text import from_json, to_json
from ...base.settings import Table
from ...protocol.messages import Status
from ...theory.certificate import Certificate


class Spread(Struct, frozen=True):
    """Of some times, in seconds."""

    median: float
    p99: float
    max: float
    std: float


class Realtime(Struct, frozen=True):
    """How well a real-time run kept its clock."""

    period: float  # an input period on the wall clock
    missed_deadlines: int  # steps with a late input or a late start
    missed_share: float
    late_inputs: int
    late_starts: int  # steps that began over a period late
    unconfirmed_steps: int  # always 0 since format 3: the plant knows the fate of every step
    round_trip: Spread | None  # from a sample to the news that it was accepted
    jitter: Spread | None  # how late steps began


class Summary(Struct, frozen=True, kw_only=True):
    format: int
    status: Status
    reason: str  # why it did not complete
    scheme: str
    steps: int
    step_seconds: float

    samples: int
    delivered: int
    lost: int
    attack_losses: int  # these four add up to ``lost``
    delay_losses: int
    network_losses: int
    unexplained_losses: int
    deadline_needed: int | None = None  # if samples were late: one that keeps 99 % of them
    jammed_acks: int
    forged: int = 0
    undone: int = 0  # samples that arrived, but whose inputs did not
    fallback_steps: int = 0  # at which the actuator had no input
    attack_known_until: int  # below ``steps`` if the jammer died before it sent its log
    overflows: int  # samples that lay outside their box, be they delivered or not
    zoom_outs: int | None = None  # those that were delivered
    bound_violations: int  # steps at which the error was above ``error_bound``
    bound_not_guaranteed_from: int | None = None  # None if ``error_bound`` is, at every step
    has_bound: bool = True  # False if the scheme claims none
    learnt_from: int | None = None  # the step from which the scheme learnt its bound
    saturated_steps: int = 0
    bits: int  # with the indices' tags, and what they said of the inputs
    bits_per_sample: int

    final_norm: float | None  # ‖x‖ after the last step; None where the state is unknown
    head_norm: float | None = None  # its peak over the first tenth of the run,
    tail_norm: float | None  # and over the last
    tail_distance: float | None = None  # the same for ‖x − x_r‖, where x_r holds the setpoint
    steps_per_second: float | None

    cost: float | None = None  # the mean of xᵀQx + uᵀRu, from the setpoint's steady state
    state_rms: float | None = None  # the root of the mean of xᵀx
    state_peak: float | None = None  # the largest |xᵢ|
    input_rms: float | None = None
    input_peak: float | None = None
    tracking_error: float | None = None  # the RMS distance of the outputs from their setpoint
    settling_time: float | None = None  # seconds from the last setpoint; None if it never settles
    bits_per_second: float | None = None

    certificate: Certificate | None
    certificate_applies: bool
    broken_assumptions: list[str]
    certified: bool | None = None  # as ``verdict.py`` defines it; None before format 3
    verdict: str = ""  # the same in words, with what it rests on
    losses: Assessment  # the unmeasured steps, held against the certificate
    realtime: Realtime | None
    warnings: list[str] = []

    def as_dict(self) -> Table:
        """As ``summary.json`` holds it."""
        return from_json(to_json(self), dict)


QUALITY: Final = (
    *("cost", "state_rms", "state_peak", "input_rms", "input_peak"),
    *("tracking_error", "settling_time", "bits_per_second"),
)
