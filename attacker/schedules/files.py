"""Attack files: TOML and JSON that hold an ``[attack]`` table, and schedules in any table."""

import re
from functools import partial
from pathlib import Path

from ...base.errors import InputError, errors_at
from ...base.reading import read_json, read_text, read_toml
from ...base.remedies import Message
from ...base.settings import Table
from .cells import read_sheet
from .json_tables import sheet_of_json
from .names import UNIT_OF, is_header
from .ping import is_ping, read_ping
from .reading import FORMS, ScheduleKeys
from .schedule import Schedule
from .tables import interpret

_READERS = {".toml": read_toml, ".json": read_json}
_SCENARIO_KEYS = {
    *("format", "steps", "seed", "plant", "control", "network", "attack", "safe", "computed"),
}
_ATTACK_KEYS = {"kind", "intervals", "flags", "parts", "file"}  # any one marks a table as an attack
_UNREAD_FORMS = {
    "JSON outside a .json file, or a JSON record on each line": re.compile(r'\s*\[?\s*\{\s*".*'),
    "lines of key=value pairs": re.compile(r".*?\b[a-z_]+=[^\s=]+[\s,;]+[a-z_]+=\S.*", re.I),
    "XML": re.compile(r"\s*<\w.*>\s*"),
}


def read_attack(path: Path) -> Table:
    """Return the ``[attack]`` table that this file stands for."""
    as_schedule = {"kind": "file", "file": str(path.absolute())}
    suffix = path.suffix.lower()
    if suffix not in _READERS:
        return as_schedule
    with errors_at(path):
        data = _READERS[suffix](path)
        if data == {}:
            raise InputError('is empty; for no attack, write kind = "none"')
        if not isinstance(data, dict):
            return as_schedule
        table = data
        if isinstance(data.get("attack"), dict):
            table = data["attack"]
            if strays := sorted(data.keys() - _SCENARIO_KEYS):
                raise InputError(f"{strays[0]} stands outside [attack]; move it in, or remove it")
    is_attack = suffix == ".toml" or not _ATTACK_KEYS.isdisjoint(table)
    return dict(table) if is_attack else as_schedule


def read_schedule(
    path: Path, keys: ScheduleKeys, step_seconds: float, with_latencies: bool
) -> Schedule:
    with errors_at(path):
        if path.suffix.lower() == ".json":
            schedule = interpret(sheet_of_json(read_json(path)), keys, step_seconds, with_latencies)
        else:
            schedule = _read_text(read_text(path), keys, step_seconds, with_latencies)
    return schedule._replace(notes=[Message(note).at(path) for note in schedule.notes])


def _read_text(
    text: str, keys: ScheduleKeys, step_seconds: float, with_latencies: bool
) -> Schedule:
    if is_ping(text):
        return read_ping(text, keys, with_latencies)
    given_names = {name.lower() for name in keys.columns.values() if isinstance(name, str)}
    try:
        sheet = read_sheet(
            text, partial(is_header, given_names=given_names), lambda word: word.lower() in UNIT_OF
        )
        return interpret(sheet, keys, step_seconds, with_latencies)
    except InputError:
        _require_known_form(text)  # which would be the truer cause
        raise


def _require_known_form(text: str) -> None:
    lines = [line[:500] for line in text[:20_000].split("\n") if line.strip()]
    for form, pattern in _UNREAD_FORMS.items():
        matching = [line for line in lines if pattern.fullmatch(line)]
        if len(matching) > len(lines) / 2:
            raise InputError(f"holds {form}, which is not read; {FORMS}") from None
