"""The ways to jam, one in each file."""

from random import Random

from ...theory.errors import InputError, describe
from ...theory.plugins import load_class
from ...theory.settings import Table, parse
from .base import Settings, Strategy
from .bernoulli import BernoulliSettings
from .gilbert_elliott import GilbertElliottSettings
from .greedy import GreedySettings
from .hoarder import HoarderSettings
from .intervals import IntervalsSettings
from .none import NoAttackSettings
from .periodic import PeriodicSettings
from .trace import TraceSettings

BUILT_IN: dict[str, type[Settings]] = {
    "none": NoAttackSettings,
    "intervals": IntervalsSettings,
    "periodic": PeriodicSettings,
    "bernoulli": BernoulliSettings,
    "gilbert-elliott": GilbertElliottSettings,
    "trace": TraceSettings,
    "greedy": GreedySettings,
    "hoarder": HoarderSettings,
}


def make_strategy(kind: str, settings: Table, rng: Random) -> Strategy:
    """A built-in strategy, or a user's by ``module:Class``."""
    if kind in BUILT_IN:
        return parse(settings, BUILT_IN[kind], "attack").build(rng)
    plug_in = load_class(kind, "attack.kind", ("jams",))
    try:
        strategy: Strategy = plug_in(rng=rng, **settings)
    except Exception as error:
        raise InputError(
            f"attack.kind: {kind} is built as Class(rng=rng, **settings), "
            f"and that raised {describe(error)}"
        ) from None
    return strategy
