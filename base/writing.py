"""Makes files and folders without ever overwriting a user's results."""

import errno
import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from .errors import InputError, RunError
from .remedies import Remedy

RUNS = Path("runs")
ANOTHER_FOLDER = Remedy("choose another", option="out")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})", ANOTHER_FOLDER) from None


def require_empty(folder: Path | None) -> None:
    if folder and folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already holds something", ANOTHER_FOLDER)


def new_folder(wanted: Path | None, name: str) -> Path:
    """``wanted``, which must be empty or absent, or else a fresh folder under runs/."""
    with writing(wanted or RUNS):
        if wanted is not None:
            require_empty(wanted)
            wanted.mkdir(parents=True, exist_ok=True)
            return wanted
        RUNS.mkdir(exist_ok=True)
        stem = f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
        for attempt in count(1):
            folder = RUNS / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    return folder


def require_absent(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(
            f"{path} exists; choose another name", Remedy("or replace it with", option="force")
        )


def write_new(path: Path, text: str, force: bool = False) -> None:
    require_absent(path, force)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")


def write_private(path: Path, data: bytes) -> None:
    """A file that only its owner could ever read, and that appears whole."""
    partial = path.with_suffix(f".{os.getpid()}.partial")
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(data)
    partial.replace(path)


def write_whole(file: BinaryIO, data: bytes) -> None:
    """During a run, to a file that has no buffer, and so may take only a part at a time."""
    with on_disk(Path(str(getattr(file, "name", "")))):
        while data:
            data = data[file.write(data) :]


@contextmanager
def on_disk(path: Path) -> Iterator[None]:
    """A failure to write, once a run has begun, ends it with the name of the disk."""
    try:
        yield
    except OSError as error:
        disk = next(folder for folder in path.absolute().parents if os.path.ismount(folder))
        problem = "is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "cannot be written"
        raise RunError(
            f"the disk at {disk} on {platform.node()} {problem} ({error.strerror}, in {path})"
        ) from None
