"""Lists commands in ``--help``. Click would cut each description to the rest of its line."""

import inspect
from collections.abc import Iterable

import click


class Group(click.Group):
    """A group whose help gives the first paragraph of each command's own, whole."""

    def sections(self, context: click.Context) -> dict[str, Iterable[str]]:
        """Return the names of the commands under each heading."""
        return {"Commands": self.list_commands(context)}

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.list_commands(ctx)))  # so that all sections line up
        for heading, names in self.sections(ctx).items():
            rows = []
            for name in names:
                command = self.get_command(ctx, name)
                if command and not command.hidden:
                    rows.append((name.ljust(width), _first_paragraph(command)))
            with formatter.section(heading):
                formatter.write_dl(rows)


def _first_paragraph(command: click.Command) -> str:
    paragraph, _, _ = inspect.cleandoc(command.help or "").partition("\n\n")
    return " ".join(paragraph.split())
