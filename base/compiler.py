"""Compiles kernels with Numba, and keeps the machine code between runs.

Without ``fastmath``, Numba neither reorders a sum nor fuses a multiply with an add. So a compiled
kernel gives the bits of the interpreted one. Importing this module takes half a second.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from typing import Any, Final

import numba
from numba import extending, types
from numba.experimental import structref

from . import kernels
from .kernels import machine_code_folder
from .locks import Lock

# NumPy's rules for a division by zero, as in the interpreted kernel.
_OUTER: Final = {"error_model": "numpy", "no_cfunc_wrapper": True}
# An inner kernel is never called from Python, and the code for that takes long to compile.
_INNER: Final = _OUTER | {"no_cpython_wrapper": True}
# At a plant's sizes, Numba's default of full optimization triples the time to compile, and no more.
_SETTINGS: Final = {"OPT": type(numba.config.OPT)(1), "LOOP_VECTORIZE": 0}

_taught: set[object] = set()


@structref.register
class _HandleType(types.StructRef):  # type: ignore[misc]
    """A kernel object behind one pointer. As a tuple, every call would copy all its arrays."""

    def __init__(self, kind: type, fields: tuple[tuple[str, Any], ...]) -> None:
        super().__init__(fields)
        self.kind = kind
        self.name = f"{kind.__module__}.{kind.__name__}{fields}"


class _Handle(structref.StructRefProxy):  # type: ignore[misc]
    pass


structref.define_boxing(_HandleType, _Handle)


def handle_to(value: Any) -> Any:
    """What a compiled function takes in place of a kernel object. Anything else stays as it is."""
    if type(value) not in kernels.CLASSES:
        return value
    members = tuple(map(handle_to, value))
    fields = tuple(zip(value._fields, map(numba.typeof, members), strict=True))
    kind = _HandleType(type(value), fields)
    return compiled(_new_handle, kind, members)(kind, members)


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """``function`` as machine code, for arguments of exactly the types in ``example``.

    The result does not check its arguments, as that would take longer than most kernels do.
    """
    _teach_numba()
    folder, signature = machine_code_folder(), tuple(map(numba.typeof, example))
    # Under the lock, processes that start together wait for one of them to compile.
    with _numba_set(_SETTINGS | {"CACHE_DIR": str(folder)}), Lock(folder / "lock").waited_for():
        machine_code: Callable[..., Any] = _dispatcher(function).compile(signature)
    return machine_code


@contextmanager
def _numba_set(settings: dict[str, Any]) -> Iterator[None]:
    """For a while only: the user's own program may use Numba too."""
    before = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)


def _new_handle(kind: Any, members: Any) -> Any:
    handle = structref.new(kind)
    _fill(handle, members)
    return handle


@extending.intrinsic  # type: ignore[untyped-decorator]
def _fill(_: Any, handle: Any, members: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for i, (name, kind) in enumerate(handle.field_dict.items()):
            store = context.get_setattr(name, types.void(handle, kind))
            store(builder, (arguments[0], builder.extract_value(arguments[1], i)))
        return context.get_dummy_value()

    return types.void(handle, members), emit


@cache
def _dispatcher(function: Callable[..., Any]) -> Any:
    return numba.njit(cache=True, **_OUTER)(function)


def _teach_numba() -> None:
    """Tell Numba of each kernel that has been imported so far."""
    for function, source in kernels.FUNCTIONS.items():
        if function not in _taught:
            extending.overload(function, _INNER, strict=False)(_always(source))
    methods = {name: method for kind in kernels.CLASSES for name, method in _methods_of(kind)}
    for name in methods.keys() - _taught:
        teach = extending.overload_method(_HandleType, name, jit_options=_INNER, strict=False)
        teach(_by_owner(methods[name]))
    _taught.update(kernels.FUNCTIONS, methods)


def _methods_of(kind: type) -> list[tuple[str, Any]]:
    methods = inspect.getmembers(kind, inspect.isfunction)
    return [(name, method) for name, method in methods if not name.startswith("_")]


def _always(source: Callable[..., Any]) -> Callable[..., Any]:
    """Numba asks, with the types of a call's arguments, what to compile for it."""
    return wraps(source)(lambda *types: source)


def _by_owner(method: Callable[..., Any]) -> Callable[..., Any]:
    """Several kernels may have a method of one name, if it takes the same arguments in each."""
    return wraps(method)(lambda owner, *types: getattr(owner.kind, method.__name__))
