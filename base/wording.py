"""Messages are written for the command line. This puts their remedies in Python's terms."""

import re
from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from typing import Final, ParamSpec, TypeVar

from .errors import JamloopError

on_command_line: Final = ContextVar("on_command_line", default=False)

P = ParamSpec("P")
T = TypeVar("T")

_SETTING = re.compile(r"--set (?:'([\w.]+)=([^']*)'|([\w.]+)=(\[.*?\]|[^\s,;)]*[^\s,;).]))")
_ARGUMENTS = {
    ", or pass --force to replace it": "",
    "without --realtime": "without network.realtime",
    "with --in-process": "with processes=False",
    "--out": "`out`",
    "--seeds": "`seeds`",
    "--scheduler": "`scheduler`",
}


def as_spoken(text: str) -> str:
    """As the caller would write it."""
    if on_command_line.get():
        return text
    for flag, argument in _ARGUMENTS.items():
        text = text.replace(flag, argument)
    return _SETTING.sub(lambda found: _as_call(*filter(None, found.groups())), text)


def in_python_terms(function: Callable[P, T]) -> Callable[P, T]:
    """For a public function: its errors name arguments, and not flags."""

    @wraps(function)
    def translated(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except JamloopError as error:
            error.args = (as_spoken(str(error)),)
            raise

    return translated


def _as_call(key: str, value: str = "") -> str:
    is_literal = re.fullmatch(r"[-\d.e]+|\[.*\]", value)
    spelt = "None" if value == "auto" else value if is_literal else f'"{value}"'
    return f'.set({{"{key}": {spelt}}})'
