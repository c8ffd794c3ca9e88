"""The messages of the wire protocol, and who may send each to whom (docs/reference/protocol.md).

``nodes/coder.py`` says what a *history* is.
"""

from typing import Annotated, Final, Literal, TypeAlias

from msgspec import Meta, Struct

VERSION: Final = 3

Role: TypeAlias = Literal["plant", "controller", "trigger", "jammer", "operator"]
PLANT: Final = "plant"
CONTROLLER: Final = "controller"
TRIGGER: Final = "trigger"
JAMMER: Final = "jammer"
OPERATOR: Final = "operator"
NODES: Final[tuple[Role, ...]] = (PLANT, CONTROLLER, TRIGGER, JAMMER)

NO_SAMPLE: Final = -1
MAX_STEPS: Final = 100_000_000
MAX_FALLBACKS: Final = 64
NOT_STARTED: Final = "not started"

Step: TypeAlias = Annotated[int, Meta(ge=0, le=MAX_STEPS)]
SampleStep: TypeAlias = Annotated[int, Meta(ge=NO_SAMPLE, le=MAX_STEPS)]
Text: TypeAlias = Annotated[str, Meta(max_length=4000)]
IndexBytes: TypeAlias = Annotated[bytes, Meta(min_length=1, max_length=1024)]
Count: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]
Direction: TypeAlias = Literal["index", "ack", "both", "input", "all"]
Status: TypeAlias = Literal["completed", "diverged", "interrupted", "failed"]


class _Message(Struct, array_like=True, frozen=True, forbid_unknown_fields=True, tag=str.lower):
    """A msgpack array: the class's name in lower case, then its fields in order."""


class Hello(_Message, frozen=True, forbid_unknown_fields=False):
    """Opens a link. Later versions may add fields, so that any two can tell each other apart."""

    version: int
    run_digest: Text = ""
    coder_digest: Text = ""
    token: Text = ""  # random, and new for each start of the sender
    echo: Text = ""  # the receiver's token, which shows that the sender listens at its address


class Ready(_Message, frozen=True):
    """The sender has heard from all its peers."""


class Heartbeat(_Message, frozen=True):
    """The sender's loop is still turning, and this is how far its link with the receiver is."""

    sent: Count  # numbered frames so far,
    received: Count  # and those that it has had from the receiver, with no gap
    missing: bool  # whether it knows of a later one that was lost


class Index(_Message, frozen=True):
    """The quantizer's index at ``step``, and the history that it was encoded against."""

    step: Step
    sample: SampleStep
    held: Step
    value: IndexBytes
    # The intervals of steps since that sample in which the actuator fell back.
    fallbacks: Annotated[list[tuple[Step, Step]], Meta(max_length=MAX_FALLBACKS)] = []
    tag: bytes = b""  # if indices are authenticated


class Ack(_Message, frozen=True):
    """The decoder accepted ``value`` as the sample of ``step``. It may have been forged."""

    step: Step
    value: IndexBytes


class Silence(_Message, frozen=True):
    """Lockstep only: this link's slot for ``step`` is over, and it was empty."""

    step: Step


class NextSample(_Message, frozen=True):
    """The sample of step ``sample`` may be used until ``step``, when the next one is due."""

    sample: Step
    step: Step


class Inputs(_Message, frozen=True):
    """The inputs from ``step`` on, and the sample that they rest on (None without ACKs)."""

    step: Step
    values: list[float]
    sample: SampleStep | None
    held: Step | None
    value: IndexBytes | None = None  # that sample's index, as the decoder accepted it


class Tick(_Message, frozen=True):
    """Real time only: the plant has sent the sample of ``step``."""

    step: Step


class Stop(_Message, frozen=True):
    """The run is over. Only the plant knows after how many ``steps``."""

    status: Status
    reason: Text = ""
    steps: Step | None = None


class Report(_Message, frozen=True):
    """After the last step: one piece of the jammer's log or of its settings."""

    name: Literal["log", "settings"]
    data: bytes
    last: bool


class Inject(_Message, frozen=True):
    """Jam from ``start`` (None: now) for ``length`` steps (None: until released)."""

    start: Step | None
    length: Step | None
    direction: Direction = "index"
    name: Text = ""  # if it has one, it replaces the last injection of that name


class Release(_Message, frozen=True):
    """End all injected jamming."""


class Answer(_Message, frozen=True):
    """The step at which an operator's request took effect, or why it was refused."""

    step: Step
    refusal: Text = ""


Message: TypeAlias = (
    Hello
    | Ready
    | Heartbeat
    | Index
    | Ack
    | Silence
    | NextSample
    | Inputs
    | Tick
    | Stop
    | Report
    | Inject
    | Release
    | Answer
)

_HOUSEKEEPING: Final[set[type[Message]]] = {Hello, Ready, Heartbeat, Stop}
_LOOP_ROUTES: Final[dict[tuple[Role, Role], set[type[Message]]]] = {
    (PLANT, JAMMER): {Index},
    (PLANT, CONTROLLER): {Tick},
    (JAMMER, CONTROLLER): {Index, Silence},
    (JAMMER, TRIGGER): {Index, Silence},
    (JAMMER, PLANT): {Ack, Silence, Inputs, Report},
    (CONTROLLER, JAMMER): {Ack, Silence, Inputs},
    (CONTROLLER, PLANT): {Inputs},
    (PLANT, TRIGGER): {Tick},
    (TRIGGER, CONTROLLER): {NextSample},
}


def allowed(sender: Role, receiver: Role) -> set[type[Message]]:
    """The kinds of message that ``sender`` may send to ``receiver``."""
    if sender == OPERATOR:
        return {Inject, Release} if receiver == JAMMER else set()
    return _HOUSEKEEPING | _LOOP_ROUTES.get((sender, receiver), set())
