"""Where results that are slow to make, and safe to lose, are kept between runs."""

import hashlib
import os
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Final

import numpy as np
import platformdirs

_PACKAGE: Final = __name__.partition(".")[0]


def cache_folder(name: str, sources: tuple[str, ...]) -> Path:
    """A folder for ``name`` that changes whenever the code in the packages ``sources`` does.

    It is under JAMLOOP_CACHE if that is set, and otherwise in the user's cache.
    """
    root = os.environ.get("JAMLOOP_CACHE") or platformdirs.user_cache_dir(_PACKAGE)
    return Path(root, f"{name}-{_digest_of(sources)}")


@cache
def _digest_of(sources: tuple[str, ...]) -> str:
    digest = hashlib.sha256(f"{sys.version} {np.__version__}".encode())
    for package in sources:
        for folder in import_module(f"{_PACKAGE}.{package}").__path__:
            for path in sorted(Path(folder).rglob("*.py")):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
