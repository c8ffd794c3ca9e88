"""A run's trace. Each field of ``Trace`` declares its columns in ``trace.csv``."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Final, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from ...attacker import log as attack_log
from ...attacker.log import Log
from ...base.arrays import Flags, Integers, Matrix
from ...nodes import journal
from ...nodes.journal import Batch, Numbers, Shape


class Logged(NamedTuple):
    """Consecutive steps, as the plant and the jammer logged them."""

    step: Integers
    step_seconds: float
    numbers: Numbers
    states_within: Matrix  # by step, x at the start of its later input periods
    flags: Integers  # the journal's
    attack: Log
    indices: list[int]  # one for each sampled step; a sweep keeps none
    overflows: Integers  # the rows at which the index was an overflow
    timing: Matrix  # in real time: how late each step began, and its round trip
    extra_bits: int  # what the indices carried beside their values

    def as_batch(self) -> Batch:
        """For the journal of a run in lockstep."""
        return Batch(
            packed=np.column_stack(self.numbers).astype("<f8").tobytes(),
            flags=self.flags.tolist(),
            indices=self.indices,
            states_within=self.states_within.ravel().tolist(),
            extra_bits=self.extra_bits,
        )

    def flagged(self, flag: int) -> Flags:
        return self.flags & flag > 0

    def attacked(self, bits: int) -> Flags:
        return self.attack & bits > 0

    def index_by_step(self) -> list[int | None]:
        indices = iter(self.indices)
        return [next(indices) if sent else None for sent in self.flagged(journal.SAMPLED).tolist()]

    def lost_to_delay(self) -> Flags:
        is_lost = self.flagged(journal.SAMPLED) & ~self.flagged(journal.ARRIVED)
        return is_lost & self.attacked(attack_log.DELAYED) & ~self.attacked(attack_log.INDEX)


Feature: TypeAlias = Literal["inputs via jammer", "forging", "deadline"]


class Column(NamedTuple):
    """Where a field's values come from. A vector has a column for each of its ``suffixes``."""

    values: Callable[[Logged], Any]
    suffixes: Callable[[Shape], list[str]] | None = None
    is_flag: bool = False
    only_if: Feature | None = None  # so that the traces of other runs stay as they were


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _input_suffixes(shape: Shape) -> list[str]:
    """u2 is the second input in a step's first period, and u2_3 the same in its third."""
    first = _numbered(shape.inputs)
    return first + [f"{i}_{period}" for period in _numbered(shape.periods)[1:] for i in first]


def _flag(values: Callable[[Logged], Flags], only_if: Feature | None = None) -> Column:
    return Column(values, is_flag=True, only_if=only_if)


def _never() -> Flags:
    return np.zeros(0, dtype=bool)


@dataclass(frozen=True, eq=False)
class Trace:
    """What happened at each step of a run, as NumPy arrays with a row for each step.

    Parameters
    ----------
    time
        When the step began, in the plant's seconds.
    x, y
        The state and the measured output at that time. ``x`` is NaN where it is unknown.
    xhat, error_bound
        The controller's estimate before the step's sample, and its bound on ‖x − x̂‖∞.
    u
        The input that was applied. A deadbeat row holds its η inputs one after another.
    sampled, jammed, delivered
        Whether a sample was sent, whether the attack was on, and whether a sample arrived.
    index
        A list with each sample's index, 0 for an overflow, and None where there was no sample.
    input_jammed, fell_back, forged
        Whether the inputs were under attack, whether the actuator had none and fell back, and
        whether the index was forged.
    late
        In a run with ``control.deadline``, whether the attack's delay made the sample miss it.

    Examples
    --------
    >>> trace = jamloop.run(jamloop.Scenario.load("reactor").set({"steps": 1000})).trace
    >>> trace.x.shape, bool((trace.error <= trace.error_bound).all())
    ((1000, 4), True)
    """

    time: Annotated[Matrix, Column(lambda log: log.step * log.step_seconds)]
    x: Annotated[Matrix, Column(lambda log: log.numbers.x, lambda n: _numbered(n.states))]
    xhat: Annotated[Matrix, Column(lambda log: log.numbers.xhat, lambda n: _numbered(n.states))]
    y: Annotated[Matrix, Column(lambda log: log.numbers.y, lambda n: _numbered(n.outputs))]
    u: Annotated[Matrix, Column(lambda log: log.numbers.u, _input_suffixes)]
    error_bound: Annotated[Matrix, Column(lambda log: log.numbers.error_bound)]
    sampled: Annotated[Flags, _flag(lambda log: log.flagged(journal.SAMPLED))]
    jammed: Annotated[Flags, _flag(lambda log: log.attacked(attack_log.ANY_ATTACK))]
    delivered: Annotated[Flags, _flag(lambda log: log.flagged(journal.ARRIVED))]
    index: list[int | None]  # no array, since an index can be wider than 64 bits
    input_jammed: Annotated[
        Flags, _flag(lambda log: log.attacked(attack_log.INPUT), "inputs via jammer")
    ] = field(default_factory=_never)
    fell_back: Annotated[
        Flags, _flag(lambda log: log.flagged(journal.FELL_BACK), "inputs via jammer")
    ] = field(default_factory=_never)
    forged: Annotated[Flags, _flag(lambda log: log.attacked(attack_log.FORGED), "forging")] = field(
        default_factory=_never
    )
    late: Annotated[Flags, _flag(Logged.lost_to_delay, "deadline")] = field(default_factory=_never)

    @property
    def error(self) -> Matrix:
        """‖x − x̂‖∞ at each step."""
        error: Matrix = np.abs(self.x - self.xhat).max(axis=1)
        return error

    @property
    def lost(self) -> Flags:
        """Whether a sample was sent and did not arrive, at each step."""
        return self.sampled & ~self.delivered


COLUMNS: Final[dict[str, Column]] = {
    name: argument
    for name, hint in Trace.__annotations__.items()
    for argument in get_args(hint)
    if isinstance(argument, Column)
}


def trace_of(logged: Logged, chosen: dict[str, Column]) -> Trace:
    """What ``trace.csv`` would give for these steps, if it had these columns."""
    fields: dict[str, Any] = dict.fromkeys(COLUMNS, np.zeros(len(logged.step), dtype=bool))
    for name, column in chosen.items():
        values = column.values(logged)
        fields[name] = values if column.is_flag else np.where(np.isfinite(values), values, np.nan)
    return Trace(index=logged.index_by_step(), **fields)


def joined(pieces: list[Trace]) -> Trace:
    fields = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in COLUMNS}
    return Trace(index=[index for piece in pieces for index in piece.index], **fields)


def by_column(trace: Trace, inputs: int) -> dict[str, Any]:
    """Each column's values by its name, for a plant with this many inputs."""
    shape = Shape(trace.x.shape[1], trace.y.shape[1], inputs, trace.u.shape[1] // inputs)
    table: dict[str, Any] = {"step": np.arange(len(trace.time))}
    for name, column in COLUMNS.items():
        values = getattr(trace, name)
        if column.suffixes:
            table |= {name + end: values[:, i] for i, end in enumerate(column.suffixes(shape))}
        elif column.only_if is None or values.any():
            table[name] = values
    # As objects, since pandas would round a wide index to a float.
    return table | {"index": np.array(trace.index, dtype=object)}
