"""Where results that are slow to make, and safe to lose, are kept between runs."""

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Final

import numpy as np
import platformdirs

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
    return _last_resort()


@cache
def _last_resort() -> Path:
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@cache
def _digest_of(sources: tuple[str, ...]) -> str:
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    for package in sources:
        found = find_spec(f"{_PACKAGE}.{package}")
        for folder in (found and found.submodule_search_locations) or ():
            for path in sorted(Path(folder).rglob("*.py")):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
