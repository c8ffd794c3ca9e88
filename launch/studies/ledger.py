"""A sweep's folder: what has been done so far, kept so that an interrupted sweep can resume."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ...theory.errors import InputError
from ..files import require_vacant, writing

_FILE = "progress.jsonl"
_SWEEP = "sweep"


class Ledger:
    """Entries by key, each on the disk as soon as it is added."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.entries: dict[str, Any] = {}
        file.seek(0)
        whole = 0
        for line in file:
            try:
                key, value = msgspec.json.decode(line if line.endswith(b"\n") else b"")
            except (ValueError, TypeError):
                break
            self.entries[key], whole = value, whole + len(line)
        file.truncate(whole)  # a killed sweep may have left half a line

    def add(self, key: str, value: Any) -> None:
        line = msgspec.json.encode((key, value))
        self._file.write(line + b"\n")
        self._file.flush()
        self.entries[key] = msgspec.json.decode(line)[1]


@contextmanager
def open_ledger(folder: Path, fingerprint: str) -> Iterator[Ledger]:
    path = folder / _FILE
    if not path.exists():
        require_vacant(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b")
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another sweep is writing to {folder}; wait for it") from None
        except OSError:
            pass  # not every file system has locks
        ledger = Ledger(file)
        fresh = not ledger.entries
        if fresh:
            ledger.add(_SWEEP, fingerprint)
        elif ledger.entries.get(_SWEEP) != fingerprint:
            raise InputError(
                f"{folder} holds a different sweep; to resume it, repeat its command with the same "
                "files, or else choose another --out"
            )
        try:
            yield ledger
        except InputError:
            # A sweep that was refused must not stand in the way of its corrected self.
            if fresh:
                path.unlink()
                with suppress(OSError):
                    folder.rmdir()
            raise
