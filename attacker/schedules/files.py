"""Attack files: TOML and JSON that hold an ``[attack]`` table, and schedules in any table."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from ...base.errors import InputError, errors_at
from ...base.reading import read_json, read_text, read_toml
from ...base.remedies import Message
from ...base.settings import Table
from .cells import Sheet, read_sheet
from .columns import UNIT_OF, is_header
from .flags import Schedule
from .ping import is_ping, read_ping
from .reading import ScheduleKeys
from .tables import interpret

_READERS = {".toml": read_toml, ".json": read_json}
_SCENARIO_KEYS = {"format", "steps", "seed", "plant", "control", "network", "attack", "computed"}


def read_attack(path: Path) -> Table:
    """The ``[attack]`` table that this file stands for."""
    with errors_at(path):
        suffix = path.suffix.lower()
        data = _READERS[suffix](path) if suffix in _READERS else None
        if data == {}:
            raise InputError('is empty; for no attack, write kind = "none"')
        if isinstance(data, dict):
            table = data["attack"] if isinstance(data.get("attack"), dict) else data
            if table is not data and (beside := sorted(data.keys() - _SCENARIO_KEYS)):
                raise InputError(f"{beside[0]} stands outside [attack]; move it in, or remove it")
            if suffix == ".toml" or {"kind", "intervals", "flags", "parts", "file"} & table.keys():
                return dict(table)
    return {"kind": "file", "file": str(path.absolute())}


def read_schedule(path: Path, reading: ScheduleKeys, step_seconds: float) -> Schedule:
    with errors_at(path):
        if path.suffix.lower() == ".json":
            schedule = interpret(_json_sheet(read_json(path)), reading, step_seconds)
        elif is_ping(text := read_text(path)):
            schedule = read_ping(text, reading)
        else:
            known = partial(is_header, reading=reading)
            sheet = read_sheet(text, known, lambda word: word.lower() in UNIT_OF)
            schedule = interpret(sheet, reading, step_seconds)
    return schedule._replace(notes=[Message(note).at(path) for note in schedule.notes])


def _json_sheet(data: Any) -> Sheet:
    """A list of flags, of pairs or of records, or a column for each key as pandas writes them."""
    header = None
    if isinstance(data, dict) and data and all(key.isdigit() for key in data):
        data = {"jammed": data}  # a pandas Series
    if isinstance(data, dict) and all(isinstance(column, dict | list) for column in data.values()):
        header = list(data)
        columns = [list(c.values()) if isinstance(c, dict) else c for c in data.values()]
        if len(set(map(len, columns))) != 1:
            raise InputError("its columns differ in length")
        indexes = {tuple(column) for column in data.values() if isinstance(column, dict)}
        if len(indexes) > 1:
            raise InputError("its columns do not have the same rows; save it as a list of records")
        if indexes:  # pandas' index, which may number the steps
            header, columns = ["", *header], [list(indexes.pop()), *columns]
        data = [list(row) for row in zip(*columns, strict=True)]
    if not isinstance(data, list):
        raise InputError('must hold an attack such as {"kind": "intervals", ...}, or a list')
    if data and all(isinstance(entry, dict) for entry in data):
        header = list(dict.fromkeys(name for entry in data for name in entry))
        data = [[entry.get(name, "") for name in header] for entry in data]
    elif header is None:
        header = ["start", "end"] if not data or isinstance(data[0], list) else ["jammed"]
    rows = [entry if isinstance(entry, list) else [entry] for entry in data]
    cells = [[cell if isinstance(cell, str) else json.dumps(cell) for cell in row] for row in rows]
    if not cells and not is_header(header, ScheduleKeys()):
        raise InputError("holds no numbers")
    return Sheet(header, list(enumerate(cells, start=1)), ",", place="entry")
