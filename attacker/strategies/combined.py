"""Several attacks at once: a step is jammed when any of them jams it."""

from ...base.errors import InputError, message_of
from ...base.remedies import Message, Remedy, worded
from ...base.settings import Table, parse
from ...base.toml_text import inline_toml
from ..strategy import Kind, Part, Request


class CombinedKind(Kind):
    """Several attacks at once."""

    name = "combined"
    implied_by = "parts"

    parts: list[Table]
    """The attacks, each with the keys of ``[attack]``. A step is jammed when any part jams it."""

    @classmethod
    def plan(cls, settings: Table, request: Request) -> list[Part]:
        parts = []
        for number, table in enumerate(parse(settings, cls, "attack").parts, start=1):
            earlier_notes = len(request.notes)
            try:
                parts += request.plan_part(table)
            except InputError as error:
                raise InputError(_about_part(message_of(error), number)) from error.__cause__
            notes = request.notes[earlier_notes:]
            request.notes[earlier_notes:] = [_about_part(Message(note), number) for note in notes]
        return parts


def _about_part(message: Message, number: int) -> Message:
    """No dotted key reaches into a part, so a remedy for its keys becomes words."""
    for_the_part = tuple(remedy for remedy in message.remedies if _sets_attack_keys(remedy))
    others = [remedy for remedy in message.remedies if not _sets_attack_keys(remedy)]
    cause = worded(message.cause, for_the_part, _as_keys_of_part)
    return Message(cause, *others).at(f"attack part {number}")


def _sets_attack_keys(remedy: Remedy) -> bool:
    return any(key.startswith("attack.") for key in remedy.settings or {})


def _as_keys_of_part(remedy: Remedy) -> str:
    settings = {k.removeprefix("attack."): v for k, v in (remedy.settings or {}).items()}
    added = [
        f"{key} = {inline_toml(value)}" for key, value in settings.items() if value is not None
    ]
    removed = [f", and remove {key}" for key, value in settings.items() if value is None]
    return f"{', '.join(added)} to that part{''.join(removed)}"
