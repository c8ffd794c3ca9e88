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
    module = sys.modules.get(given.__module__)
    file = getattr(module, "__file__", None)
    if file and given.__module__ != "__main__" and getattr(module, given.__name__, None) is given:
        depth = given.__module__.count(".") + (Path(file).name == "__init__.py")
        FOLDERS[given.__module__.partition(".")[0]] = Path(file).absolute().parents[depth]
        return f"{given.__module__}:{given.__name__}"
    name = next((name for name, known in _BY_MODULE.items() if known is given), None)
    name = name or _PREFIX + secrets.token_hex(4)
    _BY_MODULE[name] = given
    return f"{name}:{given.__name__}"


def live_class(reference: object) -> type | None:
    return _BY_MODULE.get(str(reference).partition(":")[0])


def is_live(reference: object) -> bool:
    return live_class(reference) is not None


def module_text(given: type) -> bytes:
    """A module that makes the class again, under the same version of Python."""
    import cloudpickle

    try:
        payload = "\n".join(textwrap.wrap(base64.b64encode(cloudpickle.dumps(given)).decode(), 96))
    except Exception as error:
        # It still runs in this process, so only a process that needs the module is refused.
        problem = (
            f"the class {given.__name__} cannot be sent to another process ({error}); "
            "move it to a .py file, or have it open such things in its __init__"
        )
        return f"raise ImportError({problem!r})\n".encode()
    return (
        f'"""{given.__name__}, from a notebook or a script, for Python {_PYTHON}."""\n'
        "import base64, pickle\n\n"
        f'{given.__name__} = pickle.loads(base64.b64decode("""\n{payload}\n"""))\n'
    ).encode()


def require_same_python(text: bytes) -> None:
    """A pickled class holds bytecode, which crashes another version of Python."""
    if (made := _MADE_FOR.match(text)) and made[1].decode() != _PYTHON:
        raise ImportError(
            f"its class was pickled by Python {made[1].decode()}, and this is {_PYTHON}; use that "
            "version, or keep the class in a .py file"
        )
