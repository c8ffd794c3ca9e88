"""What the tests share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"

SCHEMES = ("standard", "deadbeat", "ellipsoid")


def shared_files(pattern):
    """Parameters for published data, which is other people's work and so not in the repository."""
    absent = pytest.param(None, marks=pytest.mark.skip(reason=f"../shared/{pattern} is absent"))
    return [pytest.param(path, id=path.stem) for path in sorted(SHARED.glob(pattern))] or [absent]
