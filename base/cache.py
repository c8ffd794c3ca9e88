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
    places = [Path(__file__).parent / "__pycache__", Path(platformdirs.user_cache_dir(_PACKAGE))]
    if chosen := os.environ.get("JAMLOOP_CACHE"):
        places.insert(0, Path(chosen))
    for place in places:
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            if os.access(place, os.W_OK):
                return place
    return private_folder()


@cache
def private_folder() -> Path:
    """A folder that lasts as long as this process, and that no other uses."""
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
        spec = find_spec(f"{_PACKAGE}.{package}")
        if spec is None or spec.submodule_search_locations is None:
            continue
        for folder in spec.submodule_search_locations:
            yield from sorted(Path(folder).rglob("*.py"))


def sources_are_as_imported(sources: tuple[str, ...]) -> bool:
    """False if a file was edited since the import. Our results then belong in no shared folder."""
    now = time.time()
    return not any(_IMPORTED_AT < path.stat().st_ctime <= now for path in _files_of(sources))


@contextmanager
def damaged_files_removed(folder: Path, pattern: str) -> Iterator[None]:
    """On entry, remove each matching file whose checksum has changed. On exit, note them all.

    The caller must hold the folder's lock.
    """
    checksums = folder / "checksums"
    with suppress(OSError):
        known = checksums.read_text(errors="replace").split("\n") if checksums.exists() else []
        for path in list(folder.glob(pattern)):
            if _checksum_line(path) not in known:
                path.unlink()
    yield
    with suppress(OSError):
        checksums.write_text("\n".join(_checksum_line(path) for path in folder.glob(pattern)))


def _checksum_line(path: Path) -> str:
    return f"{path.name} {zlib.crc32(path.read_bytes())}"
