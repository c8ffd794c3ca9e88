"""Marks the code that runs both as plain Python and compiled, with the same bits either way.

A *kernel* is a function, or a NamedTuple with methods, that keeps to what Numba can compile:
arrays, numbers, tuples and other kernels. Marking one costs nothing. ``compiler.py`` compiles them,
and only when a run is long enough to gain from it.

Numba looks a method up by its name alone, so no field of any kernel may be named like a method.
Kernels live in ``theory/``, since a change there is what has them compiled afresh.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, TypeVar

from .cache import cache_folder

F = TypeVar("F", bound=Callable[..., Any])

# Each kernel function, and the function that is compiled in its place: mostly itself.
FUNCTIONS: Final[dict[Callable[..., Any], Callable[..., Any]]] = {}
CLASSES: Final[list[type]] = []


def machine_code_folder() -> Path:
    """Numba notices a change only in the file of the outermost function, hence one of our own."""
    return cache_folder("kernels", ("theory",))


def kernel(marked: F) -> F:
    if isinstance(marked, type):
        CLASSES.append(marked)
    else:
        FUNCTIONS[marked] = marked
    return marked


def compiled_from(loops: Callable[..., Any]) -> Callable[[F], F]:
    """For a primitive whose NumPy form Numba lacks. ``loops`` must give the very same bits."""

    def mark(function: F) -> F:
        FUNCTIONS[function] = loops
        return function

    return mark
