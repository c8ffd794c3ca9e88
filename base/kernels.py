"""Marks the code that runs both as plain Python and compiled, with the same bits either way.

A *kernel* is a function, or a NamedTuple with methods, that keeps to what Numba can compile:
arrays, numbers, tuples and other kernels. Marking one costs nothing. ``compiler.py`` compiles them,
and only when a run is long enough to gain from it.

Numba looks a method up by its name alone, so no field of any kernel may be named like a method.
Kernels live in the packages ``SOURCES``, since a change there is what has them compiled afresh.
"""

import os
import platform
import re
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Final, TypeVar, cast

from .cache import cache_folder
from .errors import describe
from .signals import came_from_a_signal

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")

# Each kernel function, and the function that is compiled in its place: mostly itself.
FUNCTIONS: Final[dict[Callable[..., Any], Callable[..., Any]]] = {}
CLASSES: Final[list[type]] = []
INLINED: Final[set[object]] = set()
# The kernel functions whose machine code this process has at hand.
LOADED: Final[dict[Callable[..., Any], Callable[..., Any]]] = {}

SOURCES: Final = ("base", "protocol", "theory", "nodes", "attacker", "lab.running.one_loop")

# The environment variable that turns compiling off. Child processes inherit it.
SWITCH: Final = "JAMLOOP_COMPILE"

COMPILING: Final = "compiling, once for this installation"

_SECONDS_TO_LOAD: Final = 1.0
_SECONDS_TO_COMPILE: Final = 15.0
_AT_HAND: Final[set[str]] = set()  # the names of the machine code that this process has loaded


def machine_code_folder() -> Path:
    """A new folder after any change to a kernel. Numba would notice one in the outermost only."""
    return cache_folder(f"kernels-{_installation()}", SOURCES)


@cache
def _installation() -> str:
    """A checksum that changes when jamloop moves, or when Numba or the processor changes."""
    numba = find_spec("numba")
    installed_at = Path(numba.origin).stat().st_mtime if numba and numba.origin else 0
    description = ascii((__file__, installed_at, _processor()))
    return f"{zlib.crc32(description.encode()):08x}"


def _processor() -> list[str]:
    """What Numba would compile for, found without importing it."""
    chosen = [os.environ.get(f"NUMBA_CPU_{name}", "") for name in ("NAME", "FEATURES")]
    try:
        first_core = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return [*chosen, platform.machine(), platform.processor()]
    return chosen + re.findall(r"^(?:model|flags|Features|CPU part).*", first_core, re.MULTILINE)


def compiling_is_on() -> bool:
    """False under JAMLOOP_COMPILE=0, and once compiling has failed."""
    return os.environ.get(SWITCH, "").strip().lower() not in ("0", "false", "no", "off")


def try_compiling(make_machine_code: Callable[[], T]) -> T | None:
    """What ``make_machine_code`` returns; or None, and the caller must then go on interpreted.

    Our compiler uses private parts of Numba, which any release may change. So a failure of any kind
    gives one warning, and turns compiling off for this process and for those that it starts.
    """
    if not compiling_is_on():
        return None
    try:
        return make_machine_code()
    except Exception as error:
        if came_from_a_signal(error):
            raise
        os.environ[SWITCH] = "0"
        cause = describe(error).splitlines()[0]
    warnings.warn(
        f"compiling failed with {cause}. jamloop goes on without it, more slowly and with the "
        f"same results; set {SWITCH}=0 to skip the attempt",
        stacklevel=2,
    )
    return None


def machine_code_pays(name: str, seconds: float, adds_up: bool = True) -> bool:
    """The one rule: get machine code once interpreting costs more than getting it would.

    ``seconds`` is what the work at hand would take interpreted. Work that would have loaded the
    code ``adds_up`` from run to run, until it has paid for compiling.
    """
    if not compiling_is_on():
        return False
    if name in _AT_HAND:
        return True
    if seconds < _SECONDS_TO_LOAD:
        return False
    if was_compiled(name):
        return True
    if adds_up:
        seconds = _with_earlier_runs(name, seconds)
    return seconds >= _SECONDS_TO_COMPILE


def _with_earlier_runs(name: str, seconds: float) -> float:
    """Add these seconds to the total that is kept on the disk, and return the new total."""
    total_file = machine_code_folder() / f"{name}.seconds"
    with suppress(OSError, ValueError):
        seconds += float(total_file.read_text())
    with suppress(OSError):
        total_file.write_text(str(seconds))
    return seconds


def was_compiled(name: str) -> bool:
    """Whether the machine code of this name is on the disk. Asking needs no Numba."""
    return (machine_code_folder() / f"{name}.compiled").exists()


def note_compiled(name: str) -> None:
    _AT_HAND.add(name)
    with suppress(OSError):
        (machine_code_folder() / f"{name}.compiled").touch()


def fastest(function: F) -> F:
    """Its machine code, if that has been loaded. The arguments must have their declared types."""
    return cast(F, LOADED.get(function, function))


def kernel(marked: F) -> F:
    """Mark a function or a NamedTuple as one that other kernels may use. It stays as it is."""
    if isinstance(marked, type):
        CLASSES.append(marked)
    else:
        FUNCTIONS[marked] = marked
    return marked


def small_kernel(marked: F) -> F:
    """A kernel whose code is copied into each caller's, since a call would cost more than its work.

    Do that to a large one, and compiling takes many minutes.
    """
    INLINED.add(marked)
    return kernel(marked)


def compiled_from(loops: Callable[..., Any]) -> Callable[[F], F]:
    """For a primitive whose NumPy form Numba lacks. ``loops`` must give the very same bits."""

    def mark(function: F) -> F:
        FUNCTIONS[function] = loops
        return function

    return mark
