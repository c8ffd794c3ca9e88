"""Finds the class that a ``module:Class`` setting names, in this machine's own files."""

import importlib
import os
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from .errors import InputError, describe
from .live_classes import live_class

_REFERENCE = re.compile(r"\w+(\.\w+)*:\w+")


def is_reference(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def import_path_for_child() -> dict[str, str]:
    """The environment in which a child process imports the libraries that this one does.

    The working folder is left out. It may be a stranger's record, with a sitecustomize.py in it.
    """
    entries = sys.path
    is_installed_here = Path.cwd() == Path(__file__).parents[2]
    if not is_installed_here:
        entries = [entry for entry in entries if Path(entry).absolute() != Path.cwd()]
    return {"PYTHONPATH": os.pathsep.join(entries), "PYTHONSAFEPATH": "1"}


def load_class(reference: str, key: str, methods: tuple[str, ...]) -> Any:
    """The class that the setting ``key`` names, which must have these ``methods``."""
    if not _REFERENCE.fullmatch(reference):
        raise InputError(f'{key} is {reference!r}; write "module:Class", with no folder or ".py"')
    module_name, class_name = reference.split(":")
    found = live_class(reference)
    if found is None:
        module = _import(module_name, f"{key} is {reference!r}")
        found = getattr(module, class_name, None)
    if not isinstance(found, type):
        raise InputError(f"{key}: the module {module_name} has no class {class_name}")
    lacking = [name for name in methods if not callable(getattr(found, name, None))]
    lacking += sorted(getattr(found, "__abstractmethods__", ()))
    if lacking:
        raise InputError(f"{key}: {reference} must define {', '.join(lacking)}")
    return found


def _import(name: str, setting: str) -> ModuleType:
    """``setting`` says, for an error, which key named the module."""
    try:
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        # The module itself may be missing, or a package above it, or only one that it imports.
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{setting}, but there is no module {name}; put its file beside the scenario, or "
                "install it"
            ) from None
        raise InputError(
            f"{setting}, but importing {name} failed with {describe(error)}"
        ) from error
