"""Fingerprints, by which a sweep knows that it is resumed with the same inputs."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec

from ...base.errors import printable


def digest(*values: Any) -> str:
    """A fingerprint of the values, and of every file that they name."""
    hashed = hashlib.sha256(msgspec.json.encode(_as_valid_text(values), order="sorted"))
    for path in sorted(set(_files(values))):
        hashed.update(content_digest(path).encode())
    return hashed.hexdigest()


def _as_valid_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_valid_text(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_valid_text(entry) for entry in value]
    return printable(value) if isinstance(value, str) else value


def content_digest(path: Path) -> str:
    content = path.read_bytes() if path.is_file() else b""
    return hashlib.sha256(content).hexdigest()


def _files(value: Any) -> Iterable[Path]:
    """Every path under a key "file", at any depth."""
    if isinstance(value, dict):
        if isinstance(value.get("file"), str):
            yield Path(value["file"])
        value = list(value.values())
    if not isinstance(value, list | tuple):
        return
    for entry in value:
        if isinstance(entry, dict | list | tuple):
            yield from _files(entry)
