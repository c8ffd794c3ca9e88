"""Finds a scheme by its name in ``control.scheme``.

A built-in scheme is a ``KernelScheme``, whose ``keys`` are its part of ``[control]``. Beside its
module lies ``design.py``, with a ``design(model, keys)`` that fills them in. No node imports that.
"""

from importlib import import_module
from typing import Any, Final

from ...base.errors import InputError
from ...base.plugins import is_reference, load_class
from ...base.settings import Table, keys_of, parse, suggest
from ..linear.model import Model
from ..scheme import Design, RunningScheme, Scheme
from .kernel_scheme import KernelScheme
from .keys import SchemeKeys

BUILT_IN: Final = {
    "standard": "standard.scheme:Standard",
    "deadbeat": "deadbeat.scheme:Deadbeat",
    "ellipsoid": "ellipsoid.scheme:Ellipsoid",
    "robust": "robust.scheme:Robust",
    "linear": "linear.scheme:Linear",
    "periodic": "standard.periodic:Periodic",
    "lqg": "kalman.scheme:Lqg",
    "hold": "kalman.scheme:Hold",
    "event": "kalman.scheme:Event",
}
DEFAULT_SCHEME: Final = "standard"


def find_scheme(name: str) -> type[RunningScheme[Any]]:
    """What the nodes run: a built-in scheme by its name, or a user's by ``module:Class``."""
    return _built_in(name) if name in BUILT_IN else _users_scheme(name)


def design_scheme(name: str, model: Model, given: Table) -> Design:
    """Complete and check the ``[control]`` table, which comes without ``scheme``."""
    if name not in BUILT_IN:
        return _users_scheme(name).design(model, given)
    for key in given.keys() - keys_of(keys_for(name)):
        if owners := [other for other in BUILT_IN if key in keys_of(keys_for(other))]:
            raise InputError(
                f"the {name} scheme cannot use control.{key}; remove it, or choose a scheme that "
                f"can: {', '.join(owners)}"
            )
    designer = import_module(f".{BUILT_IN[name].partition('.')[0]}.design", __package__)
    design: Design = designer.design(model, parse(given, keys_for(name), "control"))
    return design


def keys_that_stay(old: object, new: object) -> set[str] | None:
    """The keys that keep their meaning when the scheme changes; None if that is not known."""
    if str(old) not in BUILT_IN or str(new) not in BUILT_IN:
        return None
    before, after = keys_for(str(old)), keys_for(str(new))
    staying = keys_of(after) if before.family == after.family else before.portable & after.portable
    # These are the task. A scheme that cannot do it must say so, and not drop them.
    return {*staying, "setpoints", "tracked", "integral"}


def keys_for(name: str) -> type[SchemeKeys]:
    """Those of a built-in scheme."""
    return _built_in(name).keys


def _built_in(name: str) -> type[KernelScheme[Any]]:
    module, kind = BUILT_IN[name].split(":")
    found: type[KernelScheme[Any]] = getattr(import_module(f".{module}", __package__), kind)
    return found


def _users_scheme(name: str) -> type[Scheme[Any]]:
    if not is_reference(name):
        raise InputError(f"control.scheme cannot be {name!r}; {suggest(name, BUILT_IN)}")
    found: type[Scheme[Any]] = load_class(name, "control.scheme", ())
    if not issubclass(found, Scheme):
        raise InputError(f"control.scheme: {name} must be a subclass of jamloop.Scheme")
    return found
