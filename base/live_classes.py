"""Lets a setting be a class itself, even one from a notebook's cell that no file holds.

Such a class gets a module name of its own. In this process that name stands for the class. For
other processes and for a record, the module is made from a pickle of it.
"""

import base64
import re
import secrets
import sys
import textwrap
from pathlib import Path
from typing import Final

_PREFIX: Final = "cell_"
_PYTHON: Final = f"{sys.version_info.major}.{sys.version_info.minor}"
_MADE_FOR: Final = re.compile(rb'"""\w+, from a notebook or a script, for Python ([\d.]+)\."""')
_BY_MODULE: Final[dict[str, type]] = {}
# Where the files of the importable classes that were given lie, by their top-level module.
FOLDERS: Final[dict[str, Path]] = {}


def reference_to(given: type) -> str:
    """The ``module:Class`` that stands for it."""
    file = _file_to_import(given)
    if file is None:
        return f"{_made_up_module(given)}:{given.__name__}"
    top_module, _, _ = given.__module__.partition(".")
    FOLDERS[top_module] = import_root(file, given.__module__)
    return f"{given.__module__}:{given.__name__}"


def _file_to_import(given: type) -> Path | None:
    """The file from which another process could import this class, if there is one."""
    module = sys.modules.get(given.__module__)
    file = getattr(module, "__file__", None)
    if not file or given.__module__ == "__main__":
        return None
    is_at_top_level = getattr(module, given.__name__, None) is given
    return Path(file).absolute() if is_at_top_level else None


def _made_up_module(given: type) -> str:
    """The same name each time that a class is given."""
    for name, known in _BY_MODULE.items():
        if known is given:
            return name
    name = _PREFIX + secrets.token_hex(4)
    _BY_MODULE[name] = given
    return name


def import_root(file: Path, module: str) -> Path:
    """The folder from which this file is imported under the dotted name ``module``."""
    depth = module.count(".")
    if file.name == "__init__.py":
        depth += 1
    return file.parents[depth]


def live_class(reference: object) -> type | None:
    """The class that a made-up ``module:Class`` stands for; None for any other setting."""
    module, _, _ = str(reference).partition(":")
    return _BY_MODULE.get(module)


def is_live(reference: object) -> bool:
    return live_class(reference) is not None


def module_text(given: type) -> bytes:
    """A module that makes the class again, under the same version of Python."""
    import cloudpickle

    try:
        pickled = cloudpickle.dumps(given)
    except Exception as error:
        # It still runs in this process, so only a process that needs the module is refused.
        problem = (
            f"the class {given.__name__} cannot be sent to another process ({error}); "
            "move it to a .py file, or have it open such things in its __init__"
        )
        return f"raise ImportError({problem!r})\n".encode()
    payload = textwrap.fill(base64.b64encode(pickled).decode(), 96)
    return (
        f'"""{given.__name__}, from a notebook or a script, for Python {_PYTHON}."""\n'
        "import base64, pickle\n\n"
        f'{given.__name__} = pickle.loads(base64.b64decode("""\n{payload}\n"""))\n'
    ).encode()


def require_same_python(text: bytes) -> None:
    """A pickled class holds bytecode, which crashes another version of Python."""
    heading = _MADE_FOR.match(text)
    if heading is None:
        return
    version = heading[1].decode()
    if version != _PYTHON:
        raise ImportError(
            f"its class was pickled by Python {version}, and this is {_PYTHON}; use that "
            "version, or keep the class in a .py file"
        )
