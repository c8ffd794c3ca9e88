"""Writes tables as TOML that a person can read, with a matrix's rows on lines of their own."""

from typing import Any

import tomlkit

from ...theory.settings import Table


def to_toml(table: Table) -> str:
    return tomlkit.dumps(_laid_out(table))


def _laid_out(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _laid_out(entry) for key, entry in value.items() if entry is not None}
    if not isinstance(value, list | tuple) or not value:
        return value
    if isinstance(value[0], dict):
        return [_laid_out(entry) for entry in value]
    if not isinstance(value[0], list | tuple):
        return list(value)
    return tomlkit.item([list(row) for row in value]).multiline(True)
