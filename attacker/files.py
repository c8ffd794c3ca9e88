"""Attack files: TOML and JSON that hold an ``[attack]`` table, and schedules in any table."""

import json
from pathlib import Path
from typing import Any

from ..theory.errors import InputError, blaming
from ..theory.settings import Table
from .cells import Sheet, read_sheet
from .tables import Schedule, interpret, is_header
from .text import read_json, read_text, read_toml
from .times import Unit


def read_attack(path: Path) -> Table:
    """The ``[attack]`` table that this file stands for."""
    with blaming(path):
        suffix = path.suffix.lower()
        data = (
            read_toml(path) if suffix == ".toml" else read_json(path) if suffix == ".json" else None
        )
        if data == {}:
            raise InputError('is empty; for no attack, write kind = "none"')
        if isinstance(data, dict):
            table = data["attack"] if isinstance(data.get("attack"), dict) else data
            if suffix == ".toml" or {"kind", "intervals", "flags", "parts", "file"} & table.keys():
                return dict(table)
    return {"kind": "file", "file": str(path.absolute())}


def read_schedule(path: Path, unit: Unit | None, step_seconds: float) -> Schedule:
    with blaming(path):
        if path.suffix.lower() == ".json":
            sheet = _json_sheet(read_json(path))
        else:
            sheet = read_sheet(read_text(path), is_header)
        return interpret(sheet, unit, step_seconds)


def _json_sheet(data: Any) -> Sheet:
    """A list of flags, of pairs or of records, or a column for each key as pandas writes them."""
    header = None
    if isinstance(data, dict) and all(isinstance(column, dict | list) for column in data.values()):
        header = list(data)
        columns = [list(c.values()) if isinstance(c, dict) else c for c in data.values()]
        if len(set(map(len, columns))) != 1:
            raise InputError("its columns differ in length")
        data = [list(row) for row in zip(*columns, strict=True)]
    if not isinstance(data, list):
        raise InputError('must hold an attack such as {"kind": "intervals", ...}, or a list')
    if data and all(isinstance(entry, dict) for entry in data):
        header = list(data[0])
        data = [[entry.get(name, "") for name in header] for entry in data]
    elif header is None:
        header = ["start", "end"] if not data or isinstance(data[0], list) else ["jammed"]
    rows = [entry if isinstance(entry, list) else [entry] for entry in data]
    cells = [[cell if isinstance(cell, str) else json.dumps(cell) for cell in row] for row in rows]
    if not cells and not is_header(header):
        raise InputError("holds no numbers")
    return Sheet(header, list(enumerate(cells, start=1)), ",", place="entry")
