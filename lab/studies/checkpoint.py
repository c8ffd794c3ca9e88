"""A sweep's folder: what has been done so far, kept so that an interrupted sweep can resume."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ...base.errors import InputError
from ...base.locks import Lock
from ...base.writing import ANOTHER_FOLDER, require_empty, writing

_FILE = "progress.jsonl"
_LOCK = ".lock"
_SWEEP = "sweep"


class Checkpoint:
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
def open_checkpoint(folder: Path, fingerprint: str) -> Iterator[Checkpoint]:
    path = folder / _FILE
    if not path.exists():
        require_empty(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        path.touch()
    lock = Lock(folder / _LOCK)
    if not lock.acquire():
        raise InputError(f"another sweep is writing to {folder}; wait for it")
    fresh = refused = False
    try:
        with path.open("a+b") as file:
            checkpoint = Checkpoint(file)
            fresh = not checkpoint.entries
            if fresh:
                checkpoint.add(_SWEEP, fingerprint)
            elif checkpoint.entries.get(_SWEEP) != fingerprint:
                raise InputError(
                    f"{folder} holds a different sweep; to resume it, repeat its command with the "
                    "same files",
                    ANOTHER_FOLDER,
                )
            yield checkpoint
    except InputError:
        refused = True
        raise
    finally:
        lock.release()
        with suppress(OSError):
            (folder / _LOCK).unlink(missing_ok=True)
            if fresh and refused:  # it must not stand in the way of its corrected self
                path.unlink()
                folder.rmdir()
