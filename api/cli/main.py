"""The ``jamloop`` command."""

import importlib
import io
import sys
from collections.abc import Iterable
from typing import Any

import click

from ..base.errors import InputError, JamloopError, foreign_traceback, message_of
from ..lab.running.progress import progress_in_logs
from .exits import BAD_INPUT, FAILED, INTERRUPTED, exit_with, traceback_option
from .help import Group
from .wording import for_shell, printing_warnings

# Each command under its heading in --help, with the module that has it. A module is imported only
# when it is needed, so that a node starts quickly.
_SECTIONS = {
    "Study one loop": {"init": "design", "run": "run", "margin": "margin", "design": "design"},
    "Attack it, and compare": {
        "attack": "attack",
        "compare": "compare",
        "sweep": "studies",
        "paper": "studies",
    },
    "Use a run's record": {"plot": "records", "replay": "records", "recover": "records"},
    "Run on several machines": {
        "deploy": "deploy",
        "node": "deploy",
        "compile": "compile",
        "agent": "deploy",
    },
}
_MODULES = {name: module for section in _SECTIONS.values() for name, module in section.items()}


class _Commands(Group):
    def sections(self, context: click.Context) -> dict[str, Iterable[str]]:
        return dict(_SECTIONS)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = importlib.import_module(f".{_MODULES[cmd_name]}", __package__)
        command: click.Command = getattr(module, cmd_name)
        leaves = list(command.commands.values()) if isinstance(command, click.Group) else [command]
        for leaf in leaves:
            if not any(param.name == "traceback" for param in leaf.params):
                leaf.params.append(traceback_option())
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with progress_in_logs(), printing_warnings():
                return super().invoke(ctx)
        except JamloopError as error:
            code = BAD_INPUT if isinstance(error, InputError) else FAILED
            exit_with(code, f"error: {for_shell(message_of(error))}", foreign_traceback(error))
        except KeyboardInterrupt:
            exit_with(INTERRUPTED, "interrupted")


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="jamloop")
def main() -> None:
    """Find how much jamming a networked control loop bears, and run it under attack.

    \b
    Example:
      jamloop run tank
      jamloop margin tank
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may have no Greek
