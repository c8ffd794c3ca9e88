"""How a command ends when it does not succeed."""

from typing import NoReturn

import click

from ..protocol.messages import Status

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130

_WANTED = "jamloop.traceback"


def traceback_option() -> click.Option:
    """Every command has it."""

    def remember(context: click.Context, _: click.Parameter, wanted: bool) -> None:
        context.meta[_WANTED] = wanted

    return click.Option(
        ["--traceback"],
        is_flag=True,
        expose_value=False,
        callback=remember,
        help="If your own class raises an exception, show its traceback.",
    )


def exit_with(code: int, message: str, traceback: str = "") -> NoReturn:
    if traceback and click.get_current_context().meta.get(_WANTED):
        message = f"{traceback}{message}"
    elif traceback:
        message += "\nto see how it came to that, add --traceback"
    click.echo(message, err=True)
    raise click.exceptions.Exit(code)


def exit_for(status: Status, reason: str, traceback: str) -> None:
    """Divergence is a result, so only a failure or an interruption is an error."""
    if status == "failed":
        exit_with(FAILED, f"error: {reason}", traceback)
    if status == "interrupted":
        exit_with(INTERRUPTED, f"interrupted: {reason}")
