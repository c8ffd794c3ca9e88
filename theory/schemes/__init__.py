"""The schemes as the nodes run them."""

from typing import Any

from ..errors import InputError
from ..plugins import is_reference, load_class
from ..settings import suggest
from .base import Scheme
from .deadbeat import Deadbeat
from .ellipsoid import Ellipsoid
from .periodic import Periodic
from .standard import Standard

BUILT_IN: dict[str, type[Scheme[Any]]] = {
    "standard": Standard,
    "deadbeat": Deadbeat,
    "ellipsoid": Ellipsoid,
    "periodic": Periodic,
}


def find_scheme(name: str) -> type[Scheme[Any]]:
    """A built-in scheme by its name, or a user's by ``module:Class``."""
    if name in BUILT_IN:
        return BUILT_IN[name]
    if not is_reference(name):
        raise InputError(f"control.scheme cannot be {name!r}; {suggest(name, BUILT_IN)}")
    found: type[Scheme[Any]] = load_class(name, "control.scheme", ())
    if not issubclass(found, Scheme):
        raise InputError(f"control.scheme: {name} must be a subclass of jamloop.Scheme")
    return found
