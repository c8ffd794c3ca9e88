"""Makes a sheet of a JSON file: a list of flags, pairs or records, or a table of columns."""

import json
from typing import Any

from ...base.errors import InputError
from .cells import Sheet
from .names import is_header
from .reading import FORMS

_NESTED = f"holds nested JSON, which is not read; {FORMS}"


def sheet_of_json(data: Any) -> Sheet:
    if isinstance(data, dict):
        header, entries = _rows_of_columns(data)
    elif not isinstance(data, list):
        raise InputError('must hold an attack such as {"kind": "intervals", ...}, or a list')
    elif data and all(isinstance(entry, dict) for entry in data):
        header = list(dict.fromkeys(name for record in data for name in record))
        entries = [[record.get(name, "") for name in header] for record in data]
    else:
        header = ["start", "end"] if not data or isinstance(data[0], list) else ["jammed"]
        entries = [entry if isinstance(entry, list) else [entry] for entry in data]
    if not entries and not is_header(header, given_names=set()):
        raise InputError("holds no numbers")
    rows = [[_as_cell(value) for value in entry] for entry in entries]
    return Sheet(header, list(enumerate(rows, start=1)), ",", place="entry")


def _rows_of_columns(data: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """Return the header and the rows. A column is a list, or has an entry for each row's index."""
    is_pandas_series = data and all(key.isdigit() for key in data)
    if is_pandas_series:
        data = {"jammed": data}
    if not all(isinstance(column, dict | list) for column in data.values()):
        raise InputError(f'is no attack such as {{"kind": "intervals", ...}}; {FORMS}')
    header = list(data)
    columns = [list(c.values()) if isinstance(c, dict) else c for c in data.values()]
    if all(isinstance(value, dict) for column in columns for value in column) and any(columns):
        raise InputError(_NESTED)
    indexes = {tuple(column) for column in data.values() if isinstance(column, dict)}
    if len(set(map(len, columns))) != 1 or len(indexes) > 1:
        if any(isinstance(value, dict | list) for column in columns for value in column):
            raise InputError(_NESTED)
        raise InputError("its columns do not have the same rows; save it as a list of records")
    if indexes:  # pandas' index, which may number the steps
        header.insert(0, "")
        columns.insert(0, list(indexes.pop()))
    return header, [list(row) for row in zip(*columns, strict=True)]


def _as_cell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)
