"""The interface between a scheme and the nodes."""

from abc import ABC, abstractmethod
from typing import Annotated, Final, Generic, Protocol, TypeAlias, TypeVar

from msgspec import Meta, Struct

from ..arithmetic import Vector
from ..certificates.certificate import Certificate
from ..model import Model
from ..settings import Table

MAX_LEVELS: Final = 2**40
MAX_WAIT: Final = 1000

Levels: TypeAlias = Annotated[int, Meta(ge=2, le=MAX_LEVELS)]
Wait: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_WAIT)]


class Design(Struct, frozen=True):
    """A scheme's values, designed once and handed to every node.

    ``control`` is the scenario's ``[control]`` table with nothing left out, and holds at least
    ``levels`` and ``tau_max``. ``constants`` are derived numbers that the nodes need too. Both
    hold plain numbers, text and lists. ``notes`` are shown to the user.
    """

    control: Table
    constants: dict[str, float] = {}
    certificate: Certificate | None = None
    notes: list[str] = []


class CoderState(Protocol):
    @property
    def estimate(self) -> Vector:
        """x̂."""

    @property
    def bound(self) -> float:
        """A bound on ‖x − x̂‖∞."""


State = TypeVar("State", bound=CoderState)


class Scheme(ABC, Generic[State]):
    """How to quantize, estimate, control and trigger.

    The plant, the controller and the trigger each build one, and put their own copy of the state
    through the same calls. So a method returns a new state, leaves the old one as it is, and
    depends on nothing but its arguments. A step is one of::

        hold(correct(state, q))    a sample arrived
        hold(state)                the trigger skipped this step
        coast(state)               the sample was lost
        zoom_out(state)            y was outside the box
    """

    periods = 1
    """Input periods in one step."""

    acks = True
    """False if a step's inputs are all zero exactly when it is unmeasured, and no ACK is sent."""

    def __init__(self, model: Model, design: Design) -> None:
        self.model = model
        self.levels: int = design.control["levels"]
        self.tau_max: int = design.control["tau_max"]

    @classmethod
    @abstractmethod
    def design(cls, model: Model, given: Table) -> Design:
        """Complete and check the user's ``[control]`` table, which comes without ``scheme``."""

    @abstractmethod
    def start(self) -> State:
        """The state before step 0."""

    @abstractmethod
    def box(self, state: State) -> tuple[Vector, Vector]:
        """The centre and the half-widths, all positive, of a box that holds y."""

    @abstractmethod
    def correct(self, state: State, q: Vector) -> State:
        """Take in a decoded sample. No time passes."""

    @abstractmethod
    def wait(self, state: State) -> int:
        """Steps from the sample just taken in to the next, from 1 to ``tau_max``."""

    @abstractmethod
    def inputs(self, state: State, measured: bool) -> Vector:
        """This step's inputs, one period after another. ``measured``: the step is a ``hold``."""

    @abstractmethod
    def hold(self, state: State) -> State:
        """One step with the last sample in force."""

    @abstractmethod
    def coast(self, state: State) -> State:
        """One step with no sample in force."""

    @abstractmethod
    def zoom_out(self, state: State) -> State:
        """As ``coast``, but the box must grow faster than the plant can."""
