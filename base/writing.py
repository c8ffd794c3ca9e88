"""Makes files and folders without ever overwriting a user's results."""

import errno
import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import InputError, RunError
from .remedies import Remedy

RUNS = Path("runs")
ANOTHER_FOLDER = Remedy("choose another", option="out")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """A failure to write, before any run has begun, is bad input."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror})", ANOTHER_FOLDER) from None


def require_empty(folder: Path | None) -> None:
    if folder is None or not folder.exists():
        return
    if not folder.is_dir() or any(folder.iterdir()):
        raise InputError(f"{folder} already holds something", ANOTHER_FOLDER)


def require_room_for(folder: Path | None) -> None:
    """Refuse a folder that cannot be made, before a long job that would end by making it."""
    if folder is None:
        return
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        cause = f"cannot make {folder}, as {nearest} is no folder that you may write to"
        raise InputError(cause, ANOTHER_FOLDER)


def new_folder(wanted: Path | None, name: str) -> Path:
    """``wanted``, which must be empty or absent, or else a fresh folder under runs/."""
    if wanted is None:
        with writing(RUNS):
            RUNS.mkdir(exist_ok=True)
            return _unused_folder(f"{name}-{time.strftime('%Y%m%d-%H%M%S')}")
    with writing(wanted):
        require_empty(wanted)
        wanted.mkdir(parents=True, exist_ok=True)
    return wanted


def _unused_folder(stem: str) -> Path:
    """Make runs/STEM, or else runs/STEM-2 and so on. Making it is what claims the name."""
    folder = RUNS / stem
    attempt = 1
    while True:
        with suppress(FileExistsError):
            folder.mkdir()
            return folder
        attempt += 1
        folder = RUNS / f"{stem}-{attempt}"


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
    descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with os.fdopen(descriptor, "wb") as file:
        file.write(data)
    partial.replace(path)


def write_whole(file: BinaryIO, data: bytes) -> None:
    """Write all of it during a run. A file with no buffer may take only a part at a time."""
    path = Path(str(getattr(file, "name", "")))
    with on_disk(path):
        while data:
            written = file.write(data)
            data = data[written:]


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
