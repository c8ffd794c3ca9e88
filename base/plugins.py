"""Finds the class that a ``module:Class`` setting names, in this machine's own files."""

import importlib
import os
import re
import sys
from pathlib import Path
from types import SimpleNamespace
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
    here, installed = Path.cwd(), Path(__file__).parents[2]
    entries = [entry for entry in sys.path if Path(entry).absolute() != here or here == installed]
    return {"PYTHONPATH": os.pathsep.join(entries), "PYTHONSAFEPATH": "1"}


def load_class(reference: str, key: str, methods: tuple[str, ...]) -> Any:
    """The class that the setting ``key`` names, which must have these ``methods``."""
    if not _REFERENCE.fullmatch(reference):
        raise InputError(f'{key} is {reference!r}; write "module:Class", with no folder or ".py"')
    module_name, class_name = reference.split(":")
    try:
        given = live_class(reference)
        module = (
            SimpleNamespace(**{class_name: given})
            if given
            else importlib.import_module(module_name)
        )
    except (Exception, SystemExit) as error:
        lacking_module = error.name if isinstance(error, ModuleNotFoundError) else None
        absent = f"{module_name}.".startswith(f"{lacking_module}.")
        problem = (
            f"there is no module {module_name}; put its file beside the scenario, or install it"
            if absent
            else f"importing {module_name} failed with {describe(error)}"
        )
        raise InputError(f"{key} is {reference!r}, but {problem}") from (None if absent else error)
    found = getattr(module, class_name, None)
    if not isinstance(found, type):
        raise InputError(f"{key}: the module {module_name} has no class {class_name}")
    lacking = [name for name in methods if not callable(getattr(found, name, None))]
    lacking += sorted(getattr(found, "__abstractmethods__", ()))
    if lacking:
        raise InputError(f"{key}: {reference} must define {', '.join(lacking)}")
    return found
