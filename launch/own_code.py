"""A user's own modules go along with a bundle or a record, so that it stands alone."""

import ast
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..theory.plugins import is_reference


def copy_own_code(references: Iterable[str | None], sources: list[Path], folder: Path) -> None:
    """Copy what these settings name in ``sources``, with all that it imports from there."""
    wanted = [name.partition(":")[0] for name in references if name and is_reference(name)]
    seen = set()
    while wanted:
        name = wanted.pop().partition(".")[0]
        if name not in seen and (place := _find(name, sources)):
            seen.add(name)
            wanted += _imports(place)
            if place.is_dir():
                shutil.copytree(place, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(place, folder)


def _find(name: str, sources: list[Path]) -> Path | None:
    for source in sources:
        if (source / name / "__init__.py").is_file():
            return source / name
        if (source / f"{name}.py").is_file():
            return source / f"{name}.py"
    return None


def _imports(place: Path) -> Iterator[str]:
    for file in place.rglob("*.py") if place.is_dir() else [place]:
        with suppress(SyntaxError, ValueError):  # a file that cannot run imports nothing
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.Import):
                    yield from (alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                    yield node.module
