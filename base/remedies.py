"""A message that carries its remedies as data, so that each interface can word them its own way."""

import json
import math
from collections.abc import Callable
from typing import Any, Final, NamedTuple, Self

# How Python spells each option of the command line. It has no word for those that are left out.
_ARGUMENTS: Final = {"out": "`out`", "seeds": "`seeds`", "in-process": "processes=False"}


class Remedy(NamedTuple):
    """Words that lead up to what the user can do: give some settings, or an option."""

    lead: str
    settings: dict[str, Any] | None = None  # by dotted key; None as a value removes the key
    option: str = ""


class Message(str):
    """As text it is worded for Python. ``cli/wording.py`` words it for the command line."""

    cause: str
    remedies: tuple[Remedy, ...]

    def __new__(cls, cause: object, *remedies: Remedy) -> Self:
        if isinstance(cause, Message):
            remedies = cause.remedies + remedies
            cause = cause.cause
        message = super().__new__(cls, worded(str(cause), remedies, _in_python))
        message.cause = str(cause)
        message.remedies = remedies
        return message

    def at(self, place: object) -> "Message":
        """With the file, line or key that it is about in front."""
        return Message(f"{place}: {self.cause}", *self.remedies)


def worded(cause: str, remedies: tuple[Remedy, ...], spell: Callable[[Remedy], str | None]) -> str:
    """The cause, and then each remedy for which ``spell`` has words."""
    parts = [cause]
    for remedy in remedies:
        action = spell(remedy)
        if action:
            parts.append(f"{remedy.lead} {action}")
    return "; ".join(parts)


def _in_python(remedy: Remedy) -> str | None:
    if remedy.settings is None:
        return _ARGUMENTS.get(remedy.option)
    return f".set({_as_python(remedy.settings)})"


def _as_python(value: Any) -> str:
    """Source text that gives ``value``, with double quotes as in the manual."""
    if isinstance(value, dict):
        entries = [f"{_as_python(key)}: {_as_python(entry)}" for key, entry in value.items()]
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_python, value)) + "]"
    if isinstance(value, str):
        return json.dumps(value)
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    return str(value)
