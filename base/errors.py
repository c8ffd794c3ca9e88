"""The errors that jamloop raises on purpose, and how it reports those of other code."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .remedies import Message, Remedy


class JamloopError(Exception):
    """The root of every error that jamloop raises on purpose.

    Where an exception in your own class lies behind it, that is its ``__cause__``, or else its
    traceback is attached as a note.

    Examples
    --------
    >>> try:
    ...     jamloop.run("no-such-scenario")
    ... except jamloop.JamloopError as error:
    ...     print(type(error).__name__)
    InputError
    """

    def __init__(self, cause: object = "", *remedies: Remedy) -> None:
        # A user's program may pass further arguments, as to any exception.
        true_remedies = [remedy for remedy in remedies if isinstance(remedy, Remedy)]
        super().__init__(Message(cause, *true_remedies))


def message_of(error: JamloopError) -> Message:
    """The error's message, with its remedies as data."""
    return Message(error.args[0])


class InputError(JamloopError, ValueError):
    """A scenario, file or argument cannot be used. The message says where, why and what to do.

    Nothing has been started when it is raised. The command line exits with 2.

    Examples
    --------
    >>> try:
    ...     jamloop.design(jamloop.Scenario.load("reactor").set({"control.level": 7}))
    ... except jamloop.InputError as error:
    ...     print(error)
    unknown key control.level; did you mean levels?
    """


class RunError(JamloopError):
    """A node or a link failed during a run. The command line exits with 1.

    A loop that diverges is a result, and raises nothing.

    Examples
    --------
    >>> weightless = {"plant.options": {"cart_mass": 0.0, "bob_mass": 0.0}}
    >>> try:
    ...     jamloop.run(jamloop.Scenario.load("pendulum-nonlinear").set(weightless))
    ... except jamloop.RunError as error:
    ...     print("ZeroDivisionError" in str(error))
    True
    """


@contextmanager
def errors_at(source: object) -> Iterator[None]:
    """Prefix any InputError with the file or key that it came from, unless that is None."""
    try:
        yield
    except InputError as error:
        if source is None:
            raise
        raise InputError(message_of(error).at(source)) from error.__cause__


def describe(error: BaseException) -> str:
    """An unexpected exception in one line, with the place where it was raised."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return printable(f"{type(error).__name__}: {error}{place}")


def foreign_traceback(error: BaseException) -> str:
    """The traceback of the exception behind ``error``; empty if jamloop alone raised it."""
    cause: BaseException | None = error
    while isinstance(cause, JamloopError):
        cause = cause.__cause__
    if cause is None:
        return ""
    return printable("".join(traceback.format_exception(cause)))


def printable(text: str) -> str:
    """A file's name may hold bytes that are no characters. They cannot be stored as text."""
    return text.encode(errors="surrogateescape").decode(errors="replace")
