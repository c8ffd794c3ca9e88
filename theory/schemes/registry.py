"""Finds a scheme by its name in ``control.scheme``. Outside its folder, only this file names one.

The folder of a built-in scheme holds:

    keys.py       its part of ``[control]``, and its ``Traits``
    scheme.py     a ``KernelScheme``, which the nodes run
    design.py     ``design(model, keys)``, which fills the keys in
    analysis.py   an ``Analysis``, for its margin

No node imports the last two.
"""

from importlib import import_module
from types import ModuleType
from typing import Any, Final, NamedTuple

from ...base.errors import InputError
from ...base.plugins import is_reference, load_class
from ...base.settings import Table, keys_of, parse, suggest
from ..linear.model import Model
from ..scheme import Design, RunningScheme, Scheme
from .kernel_scheme import KernelScheme
from .keys import SchemeKeys
from .traits import Traits


class Location(NamedTuple):
    folder: str
    class_name: str
    module: str = "scheme"


BUILT_IN: Final = {
    "standard": Location("standard", "Standard"),
    "deadbeat": Location("deadbeat", "Deadbeat"),
    "ellipsoid": Location("ellipsoid", "Ellipsoid"),
    "robust": Location("robust", "Robust"),
    "linear": Location("linear", "Linear"),
    "periodic": Location("standard", "Periodic", module="periodic"),
    "lqg": Location("kalman", "Lqg"),
    "hold": Location("kalman", "Hold"),
    "event": Location("kalman", "Event"),
}

DEFAULT_SCHEME: Final = "standard"
"""That of a scenario which names none."""

STARTING_SCHEME: Final = "ellipsoid"
"""That of a new user's first scenario, and of the demonstration."""

OWN_CONTROLLER_SCHEME: Final = "linear"
"""The one that runs a user's ``control.controller``."""

COMPARED_SCHEMES: Final = ("standard", "deadbeat", "ellipsoid")
"""Those that a comparison runs unless it is told otherwise."""

# These keys state the task. A scheme that cannot do it must say so, and not drop them.
_TASK_KEYS: Final = frozenset({"setpoints", "tracked", "integral"})


def find_scheme(name: str) -> type[RunningScheme[Any]]:
    """Return what the nodes run: a built-in scheme by its name, or a user's by ``module:Class``."""
    if name in BUILT_IN:
        return _built_in(name)
    return _users_scheme(name)


def keys_for(name: str) -> type[SchemeKeys]:
    """Return the keys of a built-in scheme."""
    return _built_in(name).keys


def traits_of(name: str) -> Traits:
    """Return what the scheme can do. This never imports a user's class."""
    if name in BUILT_IN:
        return keys_for(name).traits
    return Traits()


def box_sizes_of(name: str) -> int:
    """Return how many sizes of box the scheme's index can name, without loading a user's class."""
    if name in BUILT_IN:
        return _built_in(name).box_sizes
    return RunningScheme.box_sizes


def companion_of(name: str, module: str) -> ModuleType:
    """Import this module from the folder of a built-in scheme."""
    return import_module(f".{BUILT_IN[name].folder}.{module}", __package__)


def schemes_that_take(key: str) -> list[str]:
    """Return the names of the built-in schemes whose users can choose this key."""
    return [name for name in BUILT_IN if key in keys_for(name).user_keys()]


def design_scheme(name: str, model: Model, given: Table) -> Design:
    """Complete and check the ``[control]`` table, which comes without ``scheme``."""
    if name not in BUILT_IN:
        return _users_scheme(name).design(model, given)
    schema = keys_for(name)
    for key in sorted(given.keys() - keys_of(schema)):
        if key in schema.instead_of:
            raise InputError(f"the {name} scheme has no control.{key}; {schema.instead_of[key]}")
        owners = schemes_that_take(key)
        if owners:
            raise InputError(
                f"the {name} scheme cannot use control.{key}; remove it, or choose a scheme that "
                f"can: {', '.join(owners)}"
            )
    if model.states > schema.traits.most_states:
        raise InputError(
            f"the {name} scheme can be designed for {schema.traits.most_states} states at most, "
            f"and the plant has {model.states} with its past inputs; use a longer plant.dt, or "
            f"the {OWN_CONTROLLER_SCHEME} scheme"
        )
    keys = parse(given, schema, "control")
    design: Design = companion_of(name, "design").design(model, keys)
    return design


def keys_that_stay(old: object, new: object) -> set[str] | None:
    """Return the keys that keep their meaning when the scheme changes; None if that is unknown."""
    if str(old) not in BUILT_IN or str(new) not in BUILT_IN:
        return None
    before = keys_for(str(old))
    after = keys_for(str(new))
    if before.family == after.family:
        return keys_of(after) | _TASK_KEYS
    return set(before.portable & after.portable) | _TASK_KEYS


def _built_in(name: str) -> type[KernelScheme[Any]]:
    location = BUILT_IN[name]
    module = companion_of(name, location.module)
    found: type[KernelScheme[Any]] = getattr(module, location.class_name)
    return found


def _users_scheme(name: str) -> type[Scheme[Any]]:
    if not is_reference(name):
        raise InputError(f"control.scheme cannot be {name!r}; {suggest(name, BUILT_IN)}")
    found: type[Scheme[Any]] = load_class(name, "control.scheme", ())
    if not issubclass(found, Scheme):
        raise InputError(f"control.scheme: {name} must be a subclass of jamloop.Scheme")
    return found
