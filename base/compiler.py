"""Compiles kernels with Numba, and keeps the machine code between runs.

Without ``fastmath``, Numba neither reorders a sum nor fuses a multiply with an add. So a compiled
kernel gives the bits of the interpreted one. Importing this module takes half a second.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, wraps
from pathlib import Path
from typing import Any, Final

import numba
from numba import extending
from numba.core import event

from . import kernels
from .cache import damaged_files_removed, private_folder, sources_are_as_imported
from .handles import SmallHandleType, type_class_of
from .kernels import machine_code_folder
from .linking import InnerKernelCompiler, PlainCountingCompiler
from .locks import Lock
from .signals import signals_kept_from_numba

# NumPy's rules for a division by zero, as in the interpreted kernel.
_OUTER: Final = {"error_model": "numpy", "no_cfunc_wrapper": True}
# An inner kernel is never called from Python, and the code for that takes long to compile.
_INNER: Final = _OUTER | {"no_cpython_wrapper": True, "pipeline_class": InnerKernelCompiler}
_INLINED: Final = _INNER | {"forceinline": True}
# At a plant's sizes, Numba's default of full optimization triples the time to compile, and no more.
_SETTINGS: Final = {"OPT": type(numba.config.OPT)(2), "LOOP_VECTORIZE": 0}

_registered: set[object] = set()


def compiled(function: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """``function`` as machine code, for arguments of exactly the types in ``example``.

    The result does not check its arguments, as that would take longer than most kernels do.
    """
    return _compiled_for(function, *map(numba.typeof, example))


@cache
def _compiled_for(function: Callable[..., Any], *signature: Any) -> Callable[..., Any]:
    _register_kernels()
    folder = machine_code_folder() if sources_are_as_imported(kernels.SOURCES) else private_folder()
    is_small_kernel = isinstance(signature[0], SmallHandleType)
    pipeline = PlainCountingCompiler if is_small_kernel else None
    with (
        _interruptible(),
        Lock(folder / "lock").waited_for(),  # processes that start together compile only once
        damaged_files_removed(folder, "*/*.nb?"),
        _numba_configured(_SETTINGS | {"CACHE_DIR": str(folder)}),
    ):
        dispatcher = _dispatcher(function, folder, pipeline)
        machine_code: Callable[..., Any] = dispatcher.compile(signature)
    return machine_code


class _Abandoned(BaseException):
    """Carries a signal handler's exception out of Numba, which would take it for its own fault."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """Signals are handled between two of the compiler's passes."""

    class BetweenPasses(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            try:
                handle_signals()
            except BaseException as error:
                raise _Abandoned(error) from None

        def on_end(self, _: object) -> None:
            pass

    try:
        with (
            signals_kept_from_numba() as handle_signals,
            event.install_listener("numba:run_pass", BetweenPasses()),
        ):
            yield
    except _Abandoned as abandoned:
        raise abandoned.args[0].with_traceback(None) from None


@contextmanager
def _numba_configured(settings: dict[str, Any]) -> Iterator[None]:
    """With these settings, and then with the old ones: the user's own program may use Numba too."""
    before = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)


@cache
def _dispatcher(function: Callable[..., Any], folder: Path, pipeline: type | None) -> Any:
    """Numba's compiler for this function. It never changes its folder, so each has its own."""
    return numba.njit(cache=True, nogil=True, pipeline_class=pipeline, **_OUTER)(function)


def _register_kernels() -> None:
    """Tell Numba of each kernel that has been imported so far."""
    for function, source in kernels.FUNCTIONS.items():
        _register_function(function, source)
    for kind in kernels.CLASSES:
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                _register_method(kind, name, method)


def _register_function(function: Callable[..., Any], source: Callable[..., Any]) -> None:
    """Where a kernel calls ``function``, Numba is to compile ``source``."""
    if function in _registered:
        return

    @wraps(source)  # Numba reads the names of the arguments from this
    def choose_source(*argument_types: Any) -> Callable[..., Any]:
        return source

    register = extending.overload(function, _options_for(function), strict=False)
    register(choose_source)
    _registered.add(function)


def _register_method(kind: type, name: str, method: Callable[..., Any]) -> None:
    """Several kernels may have a method of one name, if it takes the same arguments in each."""
    type_class = type_class_of(kind)
    if (type_class, name) in _registered:
        return

    @wraps(method)
    def choose_source(owner_type: Any, *argument_types: Any) -> Any:
        return getattr(owner_type.kind, method.__name__)

    options = _options_for(kind)
    register = extending.overload_method(type_class, name, jit_options=options, strict=False)
    register(choose_source)
    _registered.add((type_class, name))


def _options_for(kernel: object) -> dict[str, Any]:
    return _INLINED if kernel in kernels.INLINED else _INNER
