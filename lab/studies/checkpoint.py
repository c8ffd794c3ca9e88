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
        sound_bytes = 0
        for line in file:
            if not line.endswith(b"\n"):  # a killed sweep may have left half a line
                break
            try:
                key, value = msgspec.json.decode(line)
            except (ValueError, TypeError):
                break
            self.entries[key] = value
            sound_bytes += len(line)
        file.truncate(sound_bytes)

    def add(self, key: str, value: Any) -> None:
        line = msgspec.json.encode((key, value))
        self._file.write(line + b"\n")
        self._file.flush()
        _, self.entries[key] = msgspec.json.decode(line)  # as it would be read back


@contextmanager
def open_checkpoint(folder: Path, fingerprint: str) -> Iterator[Checkpoint]:
    """Begin or resume the sweep that has this fingerprint, and lock its folder meanwhile."""
    path = folder / _FILE
    if not path.exists():
        require_empty(folder)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        path.touch()
    lock = Lock(folder / _LOCK)
    if not lock.acquire():
        raise InputError(f"another sweep is writing to {folder}; wait for it")
    is_new = False
    was_refused = False
    try:
        with path.open("a+b") as file:
            checkpoint = Checkpoint(file)
            is_new = not checkpoint.entries
            if is_new:
                checkpoint.add(_SWEEP, fingerprint)
            elif checkpoint.entries.get(_SWEEP) != fingerprint:
                raise InputError(
                    f"{folder} holds a different sweep; to resume it, repeat its command with the "
                    "same files",
                    ANOTHER_FOLDER,
                )
            yield checkpoint
    except InputError:
        was_refused = True
        raise
    finally:
        lock.release()
        with suppress(OSError):
            (folder / _LOCK).unlink(missing_ok=True)
            if is_new and was_refused:  # so that the corrected command can use the folder
                path.unlink()
                folder.rmdir()
