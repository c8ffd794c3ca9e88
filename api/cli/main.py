"""The ``jamloop`` command."""

import importlib
import io
import sys
from typing import Any

import click

from ..base.errors import InputError, JamloopError, foreign_traceback, message_of
from ..lab.running.progress import progress_in_logs
from .exits import BAD_INPUT, FAILED, INTERRUPTED, exit_with, traceback_option
from .wording import for_shell

# Each command's module is imported only when it is needed, so that a node starts quickly.
_MODULES = {
    "run": "run",
    "margin": "margin",
    "design": "design",
    "init": "design",
    "plot": "records",
    "replay": "records",
    "recover": "records",
    "attack": "attack",
    "compare": "compare",
    "paper": "studies",
    "sweep": "studies",
    "deploy": "deploy",
    "node": "deploy",
    "compile": "compile",
    "agent": "deploy",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        command: click.Command = getattr(
            importlib.import_module(f".{_MODULES[cmd_name]}", __package__), cmd_name
        )
        for leaf in command.commands.values() if isinstance(command, click.Group) else [command]:
            if not any(param.name == "traceback" for param in leaf.params):
                leaf.params.append(traceback_option())
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with progress_in_logs():
                return super().invoke(ctx)
        except JamloopError as error:
            code = BAD_INPUT if isinstance(error, InputError) else FAILED
            exit_with(code, f"error: {for_shell(message_of(error))}", foreign_traceback(error))
        except KeyboardInterrupt:
            exit_with(INTERRUPTED, "interrupted")


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="jamloop")
def main() -> None:
    """A testbed for self-triggered, quantized control under denial of service.

    \b
    Example:
      jamloop run reactor-ellipsoid
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may have no Greek
