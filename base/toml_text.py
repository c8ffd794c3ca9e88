"""Writes tables as TOML that a person can read, with a matrix's rows on lines of their own."""

from typing import Any

import tomlkit

from .errors import InputError, errors_at, printable
from .settings import Table


def to_toml(table: Table) -> str:
    try:
        return tomlkit.dumps(_laid_out(table))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"a setting cannot be saved in a scenario file ({error}); use only numbers, text, "
            "true and false, lists and tables"
        ) from None


def inline_toml(value: Any) -> str:
    """One value on one line, as ``--set`` takes it."""
    if isinstance(value, dict):
        pairs = [f"{tomlkit.key(key).as_string()}={inline_toml(value[key])}" for key in value]
        return "{" + ",".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(map(inline_toml, value)) + "]"
    return str(tomlkit.item(value).as_string())


def require_storable(table: Table, key: str) -> None:
    """A value that no record could keep is refused before the run, and not after it."""
    with errors_at(key):
        text = to_toml(table)
        if text != printable(text):
            raise InputError("some text in it is not valid UTF-8; spell it in ASCII")


def _laid_out(value: Any) -> Any:
    """Without the keys whose value is None, and with each matrix set out row by row."""
    if isinstance(value, dict):
        return {key: _laid_out(entry) for key, entry in value.items() if entry is not None}
    if not isinstance(value, list | tuple):
        return value
    if value and all(isinstance(row, list | tuple) for row in value):
        return tomlkit.item([list(row) for row in value]).multiline(True)
    return [_laid_out(entry) if isinstance(entry, dict) else entry for entry in value]
