"""What a driver needs of a node, and the timing that all nodes share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Annotated, ClassVar, Final, Literal, TypeAlias

from msgspec import Meta, Struct, structs

from ..protocol.errors import ProtocolError
from ..protocol.messages import Message, Role, Stop

Send: TypeAlias = tuple[Role, Message]
Sends: TypeAlias = Iterable[Send]

NEVER: Final = float("inf")
RECENT_STEPS: Final = 20  # for how long a live display shows an event

Fallback: TypeAlias = Literal["hold", "zero"]
Seconds: TypeAlias = Annotated[float, Meta(ge=0.5, le=86_400)]


class Network(Struct, frozen=True):
    """A scenario's ``[network]`` table."""

    realtime: bool = False
    """Whether the run follows the wall clock, so that a late message is lost. If false, the run is
    in lockstep: each node waits for the others, and the result is the same on every machine."""

    speed: Annotated[float, Meta(ge=1e-4, le=1e4)] = 1.0
    """In real time, how many times faster than the plant's own time the run goes. From 0.0001 to
    10000."""

    timeout: Seconds = 20.0
    """The run fails if a node hears nothing from another node for this many seconds. From 0.5 to
    86400."""

    wait: Seconds = 120.0
    """How many seconds a node waits for the other nodes, before the run begins. From 0.5 to
    86400."""


class Timing(Struct, frozen=True):
    """When things happen in a run. Every node is told."""

    steps: int
    dt: float  # an input period, in the plant's seconds
    periods: int  # input periods in a step
    network: Network
    inputs_via_jammer: bool = False  # only then can they be attacked
    event_triggered: bool = False  # whether the sensor may sample before it is due
    horizon: int = 0  # steps of input that the actuator is sent beyond the next sample
    fallback: Fallback = "hold"  # what it applies when it has none
    deadline: int | None = None  # the steps from a sample to its effect; None if it is not given

    @property
    def deadline_steps(self) -> int:
        """The steps by which every input is applied after it was worked out."""
        return self.deadline or 0

    @property
    def is_pipelined(self) -> bool:
        """Whether the plant moves on while a sample is in flight. In lockstep it need not."""
        return self.network.realtime and self.deadline_steps > 0

    @property
    def inputs_can_be_lost(self) -> bool:
        """Whether the run is set up for that, by an attack or by a horizon in real time."""
        if self.inputs_via_jammer:
            return True
        return self.network.realtime and self.horizon > 0

    @property
    def step_seconds(self) -> float:
        """A step, in the plant's seconds."""
        return self.dt * self.periods

    @property
    def wall_seconds(self) -> float | None:
        """A step on the wall clock; None in lockstep."""
        return self.period * self.periods if self.network.realtime else None

    @property
    def period(self) -> float:
        """An input period on the wall clock."""
        return self.dt / self.network.speed


class LiveStatus(Struct, frozen=True):
    """For a display. A node leaves out what it does not know."""

    step: int
    steps: int
    norm: float | None = None  # ‖x‖
    bound: float | None = None
    lost: int | None = None  # samples so far
    losing: bool = False  # whether one was lost lately
    jamming: bool | None = None

    def with_jammers(self, jammer: "LiveStatus | None") -> "LiveStatus":
        """This status of the plant's, with the jammer's word on whether it is jamming."""
        return structs.replace(self, jamming=jammer.jamming if jammer else None)


Progress: TypeAlias = Callable[[LiveStatus], None]
Watcher: TypeAlias = Callable[[], Stop | None]
"""A driver calls it often. It may show progress, and end the run by returning a Stop."""


class Halt(BaseException):
    """Raised by a signal handler to break into a stuck node, so that it can still finish."""

    def __init__(self, ending: Stop) -> None:
        self.ending = ending


class Node(ABC):
    """A state machine with no I/O: a message or a wake-up goes in, and messages come out.

    ``now`` is in seconds on any clock that does not jump. A driver sends each message as it is
    yielded, so work that comes after a ``yield`` overlaps with the peers'.
    """

    role: ClassVar[Role]

    def __init__(self, timing: Timing, tag_key: bytes | None = None) -> None:
        self.timing = timing
        self.tag_key = tag_key  # if indices are authenticated; the jammer has none
        self.wake_at = NEVER  # when the driver must call ``wake``
        self.ending: Stop | None = None  # set to end the run

    def start(self, now: float) -> None:  # noqa: B027 (optional)
        """Called once, when all four nodes are ready."""

    @abstractmethod
    def receive(self, message: Message, now: float) -> Sends:
        """Take a peer's message, and return those to send."""

    def wake(self, now: float) -> Sends:
        """Called once ``wake_at`` has come. Returns the messages to send."""
        return ()

    def finish(self, ending: Stop) -> Sends:
        """Called once, however the run ends."""
        return ()

    def flush(self) -> None:  # noqa: B027 (optional)
        """Hand over what has been logged so far, in case this node is killed."""

    def status(self) -> LiveStatus | None:
        return None


def unexpected(message: Message, cause: str) -> ProtocolError:
    """The error for a well-formed message that the protocol does not allow just now."""
    return ProtocolError(f"{str(message)[:120]}, but {cause}")
