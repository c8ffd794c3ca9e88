"""Words a message's remedies for the command line."""

import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from ..base.remedies import Message, Remedy, worded
from ..base.toml_text import inline_toml

_TOML_WORDS = ("true", "false", "nan", "inf")


def for_shell(text: object) -> str:
    message = Message(text)
    return worded(message.cause, message.remedies, _as_options)


def _as_options(remedy: Remedy) -> str:
    if remedy.settings is None:
        return f"--{remedy.option}"
    pairs = (f"{key}={_as_typed(value)}" for key, value in remedy.settings.items())
    return " ".join(f"--set {shlex.quote(pair)}" for pair in pairs)


def _as_typed(value: object) -> str:
    """A word goes bare, unless it would be read as something else."""
    if value is None:
        return "auto"
    if isinstance(value, str) and _is_bare_word(value):
        return value
    return inline_toml(value)


def _is_bare_word(text: str) -> bool:
    return text[:1].isalpha() and text == text.strip() and text not in _TOML_WORDS


def warn(text: object) -> None:
    click.echo(f"warning: {for_shell(text)}", err=True)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print Python's warnings as the command line's own."""

    def show(message: Warning | str, *_: object, **__: object) -> None:
        # Its first argument still has the remedies as data, and its text does not.
        warn(message.args[0] if isinstance(message, Warning) and message.args else message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield
