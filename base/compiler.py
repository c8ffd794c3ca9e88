"""Compiles kernels with Numba, and keeps the machine code between runs.

Without ``fastmath``, Numba neither reorders a sum nor fuses a multiply with an add. So a compiled
kernel gives the bits of the interpreted one.
"""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, Final

from . import kernels
from .cache import cache_folder

# NumPy's rules for a division by zero, as in the interpreted kernel.
_OPTIONS: Final = {"error_model": "numpy"}
# An inner kernel is never called from Python, and the code for that takes long to compile.
_INNER: Final = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_KERNEL_PACKAGES: Final = ("base", "protocol", "theory", "nodes", "attacker")

_taught: set[object] = set()


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """``function`` as machine code, for arguments of exactly the types in ``example``.

    The result does not check its arguments, as that would take longer than most kernels do.
    """
    numba = _teach_numba()
    signature = tuple(map(numba.typeof, example))
    machine_code: Callable[..., Any] = _dispatcher(function).compile(signature)
    return machine_code


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    # Numba notices a change only in the file of the outermost function, hence a folder of our own.
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder("kernels", _KERNEL_PACKAGES))
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_choice


def _teach_numba() -> Any:
    """Tell Numba of each kernel that has been imported so far."""
    import numba
    from numba import extending

    for function, source in kernels.FUNCTIONS.items():
        if function not in _taught:
            extending.overload(function, _INNER, strict=False)(_always(source))
    methods = {name: method for kind in kernels.CLASSES for name, method in _methods_of(kind)}
    for name in methods.keys() - _taught:
        teach = extending.overload_method(
            numba.types.BaseNamedTuple, name, jit_options=_INNER, strict=False
        )
        teach(_by_owner(methods[name]))
    _taught.update(kernels.FUNCTIONS, methods)
    return numba


def _methods_of(kind: type) -> list[tuple[str, Any]]:
    methods = inspect.getmembers(kind, inspect.isfunction)
    return [(name, method) for name, method in methods if not name.startswith("_")]


def _always(source: Callable[..., Any]) -> Callable[..., Any]:
    """Numba asks, with the types of a call's arguments, what to compile for it."""
    return wraps(source)(lambda *types: source)


def _by_owner(method: Callable[..., Any]) -> Callable[..., Any]:
    """Several kernels may have a method of one name, if it takes the same arguments in each."""
    return wraps(method)(lambda owner, *types: getattr(owner.instance_class, method.__name__))
