"""The interface between a scheme and the nodes."""

from abc import ABC, abstractmethod
from typing import Annotated, Final, Generic, Protocol, TypeAlias, TypeVar

from msgspec import Meta, Struct

from ..base.arrays import Matrix, Vector, as_floats
from ..base.display import html_table
from ..base.settings import Table
from ..protocol.quantizer import UNQUANTIZED
from .certificate import Certificate
from .linear.model import Model
from .linear.targets import Target

MAX_LEVELS: Final = 2**40
MAX_WAIT: Final = 1000

Levels: TypeAlias = Annotated[int, Meta(ge=2, le=MAX_LEVELS)]
Wait: TypeAlias = Annotated[int, Meta(ge=1, le=MAX_WAIT)]
Rows: TypeAlias = list[list[float]]
Estimate: TypeAlias = Vector | Matrix


class Design(Struct, frozen=True):
    """A scheme's values, designed once and handed to every node.

    Parameters
    ----------
    control
        The scenario's ``[control]`` table with nothing left out, in plain numbers, text and
        lists. It holds at least ``tau_max``. Without ``levels``, samples are not quantized.
    constants
        Derived numbers that the nodes need too.
    certificate
        What is proved of this design, or None.
    notes
        Warnings for the user.
    targets
        The setpoints with their steady states, if the scheme tracks any.
    matrices
        Derived matrices that the nodes need too, each as a list of rows.
    is_cut_short
        Whether a limit on work stopped its search, so that a stronger design may exist.

    Examples
    --------
    >>> design = jamloop.design("reactor")
    >>> design.control["levels"], design.notes
    (101, [])
    """

    control: Table
    constants: dict[str, float] = {}
    certificate: Certificate | None = None
    notes: list[str] = []
    targets: list[Target] = []
    matrices: dict[str, Rows] = {}
    is_cut_short: bool = False

    def _repr_html_(self) -> str:
        rows = [(key, value) for key, value in self.control.items() if key != "witness"]
        claim = self.certificate.claim() if self.certificate else "none"
        rows.append(("certificate", claim))
        rows.extend(("note", note) for note in self.notes)
        return html_table("Design", rows)


class CoderState(Protocol):
    @property
    def estimate(self) -> Estimate:
        """x̂."""

    @property
    def bound(self) -> float:
        """A bound on ‖x − x̂‖∞."""


State = TypeVar("State", bound=CoderState)


class RunningScheme(ABC, Generic[State]):
    """The part of a scheme that the nodes run. It knows nothing of how it was designed."""

    periods = 1
    """Input periods in one step."""

    acks = True
    """False if a step's inputs are all zero exactly when it is unmeasured, and no ACK is sent."""

    has_bound = True
    """False if a state's ``bound`` means nothing. The trace then shows NaN for it."""

    box_sizes = 1
    """If above 1, the sensor doubles or halves the box to fit y, and its index says how."""

    records_corrected = False
    """Whether the trace shows a step's estimate after its sample, and not before it."""

    def __init__(self, model: Model, design: Design) -> None:
        self.model = model
        self.levels: int = design.control.get("levels", UNQUANTIZED)
        self.tau_max: int = design.control["tau_max"]

    @abstractmethod
    def start(self) -> State:
        """Return the state before step 0."""

    @abstractmethod
    def box(self, state: State) -> tuple[Vector, Vector]:
        """Return the centre and the half-widths, all positive, of a box that holds y."""

    @abstractmethod
    def correct(self, state: State, q: Vector) -> State:
        """Return the state once it has taken in the decoded sample ``q``. No time passes."""

    @abstractmethod
    def wait(self, state: State) -> int:
        """Return the steps from the sample just taken in to the next, from 1 to ``tau_max``."""

    @abstractmethod
    def inputs(self, state: State, measured: bool) -> Vector:
        """Return this step's inputs, period by period. ``measured`` is true in a ``hold`` step."""

    @abstractmethod
    def hold(self, state: State) -> State:
        """Return the state one step on, with the last sample in force."""

    @abstractmethod
    def coast(self, state: State) -> State:
        """Return the state one step on, with no sample in force: the model's prediction."""

    def triggers(self, state: State, y: Vector) -> bool:
        """Return whether to sample now, before the ``wait`` is over.

        A scheme that defines this is event-triggered: the sensor calls it at each step that it
        would otherwise skip. If that sample is lost, the last one stays in force.
        """
        return False

    def coast_with(self, state: State, u: Vector) -> State:
        """As ``coast``, for a step at which the actuator applied ``u`` and not what was planned.

        That happens only if inputs can be lost. By default the difference goes unnoticed.
        """
        return self.coast(state)

    def plan(self, state: State, steps: int) -> Vector:
        """Return the inputs of this many steps, if no sample comes. Defining it is optional."""
        values = list(as_floats(self.inputs(state, False)))
        for _ in range(steps - 1):
            state = self.coast(state)
            values += as_floats(self.inputs(state, False))
        return values

    @abstractmethod
    def zoom_out(self, state: State) -> State:
        """As ``coast``, but the box must grow faster than the plant can."""


class Scheme(RunningScheme[State]):
    """How to quantize, estimate, control and trigger. Name a subclass in ``control.scheme``.

    The plant, the controller and the trigger each build one, and put their own copy of the state
    through the same calls. So a method returns a new state, leaves the old one as it is, and
    depends on nothing but its arguments. A state is any object with an ``estimate`` of x and a
    ``bound`` on that estimate's error. A step is one of::

        hold(correct(state, q))    a sample arrived
        hold(state)                the trigger skipped this step
        coast(state)               the sample was lost
        zoom_out(state)            y was outside the box

    Parameters
    ----------
    model
        The plant, which is kept as ``self.model``.
    design
        What ``design`` returned. Its ``levels`` and ``tau_max`` become attributes.

    Examples
    --------
    docs/guides/own-code.md has a whole scheme. These are the methods that it must define:

    >>> sorted(jamloop.Scheme.__abstractmethods__)
    ['box', 'coast', 'correct', 'design', 'hold', 'inputs', 'start', 'wait', 'zoom_out']
    """

    @classmethod
    @abstractmethod
    def design(cls, model: Model, given: Table) -> Design:
        """Return the design for ``model``, from the user's ``[control]`` table less ``scheme``."""
