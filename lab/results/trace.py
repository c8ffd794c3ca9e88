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
    indices: list[int]  # one for each sampled step, or none if they were not asked for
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
        """Each step's index, or None if it had no sample."""
        indices = iter(self.indices)
        sampled = self.flagged(journal.SAMPLED).tolist()
        return [next(indices) if is_sampled else None for is_sampled in sampled]

    def lost_to_delay(self) -> Flags:
        is_lost = self.flagged(journal.SAMPLED) & ~self.flagged(journal.ARRIVED)
        return is_lost & self.attacked(attack_log.DELAYED) & ~self.attacked(attack_log.INDEX)


def came_late(flags: Any, attack: Log) -> Flags:
    """The steps whose inputs did not come in time, though they were not jammed."""
    late: Flags = (flags & journal.UNANSWERED > 0) & (attack & attack_log.INPUT == 0)
    return late


def believed_forgeries(flags: Any, attack: Log) -> Flags:
    """The steps at which the decoder took a forged index for a true one."""
    believed: Flags = (flags & journal.DELIVERED > 0) & (attack & attack_log.FORGED > 0)
    return believed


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
    suffixes = _numbered(shape.inputs)
    for period in range(2, shape.periods + 1):
        suffixes += [f"{number}_{period}" for number in _numbered(shape.inputs)]
    return suffixes


def _state_suffixes(shape: Shape) -> list[str]:
    return _numbered(shape.states)


def _output_suffixes(shape: Shape) -> list[str]:
    return _numbered(shape.outputs)


def _from_journal(flag: int, only_if: Feature | None = None) -> Column:
    return Column(lambda logged: logged.flagged(flag), is_flag=True, only_if=only_if)


def _from_jammer(bits: int, only_if: Feature | None = None) -> Column:
    return Column(lambda logged: logged.attacked(bits), is_flag=True, only_if=only_if)


def _no_flags() -> Flags:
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
        The controller's estimate, and its bound on ‖x − x̂‖∞. They are from before the step's
        sample; but from after it under the robust scheme, prediction or a Kalman filter.
    u
        The input that was applied. A step of several input periods holds them one after another.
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

    time: Annotated[Matrix, Column(lambda logged: logged.step * logged.step_seconds)]
    """When the step began, in the plant's seconds."""
    x: Annotated[Matrix, Column(lambda logged: logged.numbers.x, _state_suffixes)]
    """The plant's state at the start of the step: x1, x2, …. It is NaN where it is unknown."""
    xhat: Annotated[Matrix, Column(lambda logged: logged.numbers.xhat, _state_suffixes)]
    """The controller's estimate of x: xhat1, xhat2, …. It is from before the step's sample. But
    it is from after it under the robust scheme, prediction or a Kalman filter. It is NaN if the
    controller has no estimate."""
    y: Annotated[Matrix, Column(lambda logged: logged.numbers.y, _output_suffixes)]
    """The measured outputs at the start of the step, with their noise: y1, y2, …."""
    u: Annotated[Matrix, Column(lambda logged: logged.numbers.u, _input_suffixes)]
    """The inputs that were applied: u1, u2, …. If a step has several input periods, u2_3 is the
    second input in the third period."""
    error_bound: Annotated[Matrix, Column(lambda logged: logged.numbers.error_bound)]
    """The scheme's bound on the largest entry of x − x̂. It is NaN if the scheme keeps none."""
    sampled: Annotated[Flags, _from_journal(journal.SAMPLED)]
    """Whether the sensor sent a sample."""
    jammed: Annotated[Flags, _from_jammer(attack_log.ANY_ATTACK)]
    """Whether the attack was on, whether or not there was a sample."""
    delivered: Annotated[Flags, _from_journal(journal.ARRIVED)]
    """Whether a sample reached the controller."""
    index: list[int | None]  # no array, since an index can be wider than 64 bits
    """The number of the quantizer's cell that was sent. 0 is an overflow. Empty with no sample."""
    input_jammed: Annotated[Flags, _from_jammer(attack_log.INPUT, "inputs via jammer")] = field(
        default_factory=_no_flags
    )
    """Whether the inputs were under attack. In the file only if the attack can reach them."""
    fell_back: Annotated[Flags, _from_journal(journal.FELL_BACK, "inputs via jammer")] = field(
        default_factory=_no_flags
    )
    """Whether the actuator had no input. In the file only if the attack can reach the inputs."""
    forged: Annotated[Flags, _from_jammer(attack_log.FORGED, "forging")] = field(
        default_factory=_no_flags
    )
    """Whether the index was forged. In the file only if the attack forges."""
    late: Annotated[Flags, Column(Logged.lost_to_delay, is_flag=True, only_if="deadline")] = field(
        default_factory=_no_flags
    )
    """Whether the attack's delay made the sample miss its deadline. In the file only if the
    scenario gives ``control.deadline``."""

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
        if not column.is_flag:
            values = np.where(np.isfinite(values), values, np.nan)
        fields[name] = values
    return Trace(index=logged.index_by_step(), **fields)


def joined(pieces: list[Trace]) -> Trace:
    """One trace of these, which follow each other."""
    fields = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in COLUMNS}
    return Trace(index=[index for piece in pieces for index in piece.index], **fields)


def by_column(trace: Trace, inputs: int) -> dict[str, Any]:
    """Each column's values by its name, for a plant with this many inputs."""
    periods = trace.u.shape[1] // inputs
    shape = Shape(states=trace.x.shape[1], outputs=trace.y.shape[1], inputs=inputs, periods=periods)
    table: dict[str, Any] = {"step": np.arange(len(trace.time))}
    for name, column in COLUMNS.items():
        values = getattr(trace, name)
        if column.suffixes:
            for entry, suffix in enumerate(column.suffixes(shape)):
                table[name + suffix] = values[:, entry]
        elif column.only_if is None or values.any():
            table[name] = values
    # As objects, since pandas would round a wide index to a float.
    return table | {"index": np.array(trace.index, dtype=object)}
