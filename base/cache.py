"""Where results that are slow to make, and safe to lose, are kept between runs."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Final

import numpy as np
import platformdirs

_IMPORTED_AT: Final = time.time()
_PACKAGE: Final = __name__.partition(".")[0]


def cache_folder(name: str, sources: tuple[str, ...]) -> Path:
    """A folder for ``name``, which changes whenever the code in the packages ``sources`` does."""
    folder = _root() / f"{name}-{_digest_of(sources)}"
    with suppress(OSError):
        folder.mkdir(exist_ok=True)
    return folder


def _root() -> Path:
    """JAMLOOP_CACHE, or beside this installation's bytecode, or else the user's own cache."""
    beside = Path(__file__).parent / "__pycache__"
    for place in (os.environ.get("JAMLOOP_CACHE"), beside, platformdirs.user_cache_dir(_PACKAGE)):
        with suppress(OSError):
            if place:
                Path(place).mkdir(parents=True, exist_ok=True)
                if os.access(place, os.W_OK):
                    return Path(place)
    return private_folder()


@cache
def private_folder() -> Path:
    """One that lasts as long as this process, and that no other uses."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _digest_of(sources: tuple[str, ...]) -> str:
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    for path in _files_of(sources):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _files_of(sources: tuple[str, ...]) -> Iterator[Path]:
    for package in sources:
        found = find_spec(f"{_PACKAGE}.{package}")
        for folder in (found and found.submodule_search_locations) or ():
            yield from sorted(Path(folder).rglob("*.py"))


def sources_are_as_imported(sources: tuple[str, ...]) -> bool:
    """False after an edit beside this process, whose results then belong in no shared folder."""
    return not any(
        _IMPORTED_AT < path.stat().st_ctime <= time.time() for path in _files_of(sources)
    )


@contextmanager
def damaged_files_removed(folder: Path, pattern: str) -> Iterator[None]:
    """Remove those that are not as the last such context left them. Hold the folder's lock."""
    ledger = folder / "checksums"

    def checksums() -> dict[Path, str]:
        return {p: f"{p.name} {zlib.crc32(p.read_bytes())}" for p in folder.glob(pattern)}

    with suppress(OSError):
        known = ledger.read_text(errors="replace").split("\n") if ledger.exists() else []
        for path, checksum in checksums().items():
            if checksum not in known:
                path.unlink()
    yield
    with suppress(OSError):
        ledger.write_text("\n".join(checksums().values()))
