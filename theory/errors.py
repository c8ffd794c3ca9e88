"""The error for anything that the user can put right."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The message says where, why and what to do."""


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Prefix any InputError with the file or key that it came from."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def describe(error: BaseException) -> str:
    """An unexpected exception in one line, with the place where it was raised."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return printable(f"{type(error).__name__}: {error}{place}")


def printable(text: str) -> str:
    """A file's name may hold bytes that are no characters. They cannot be stored as text."""
    return text.encode(errors="surrogateescape").decode(errors="replace")
