"""The warnings on a scenario that can run, but may not do what its author expects."""

from collections.abc import Iterator

from ...attacker.plan import Attack
from ...base.remedies import Message, Remedy
from ...nodes.node import Timing
from ...theory.certificate import Certificate
from ...theory.envelope import rounding_dies_out
from ...theory.linear.arithmetic import peak
from ...theory.schemes.registry import BUILT_IN, traits_of
from ...theory.schemes.traits import Traits
from ..scenario.plant import PlantDescription


def on_certificate(certificate: Certificate, has_limits: bool) -> Iterator[str]:
    if not rounding_dies_out(certificate):
        yield (
            "that rounding stays harmless in this loop is estimated and not proved, so "
            "peak_bound grows with the length of the run"
        )
    if has_limits:
        yield "the certificate holds only for a run in which no input saturates"


def on_plant(plant: PlantDescription, scheme_name: str) -> Iterator[str]:
    if scheme_name in BUILT_IN:  # a user's scheme finds every key in its model
        for key, consequence in _unused_keys(plant, traits_of(scheme_name)):
            yield f"the {scheme_name} scheme cannot use plant.{key}, so {consequence}"
    start = peak(plant.setup.x0)
    if start > plant.model.x0_bound:
        yield f"‖x0‖ = {start:g} is above plant.x0_bound, so expect overflows at first"


def on_attack(attack: Attack, timing: Timing) -> Iterator[str]:
    if attack.delays and not timing.network.realtime and timing.deadline is None:
        yield Message(
            "attack.delay and attack.jitter have no effect without network.realtime",
            Remedy("or a deadline, such as", {"control.deadline": 0}),
        )


def _unused_keys(plant: PlantDescription, traits: Traits) -> Iterator[tuple[str, str]]:
    """Yield each key of ``[plant]`` that the scheme takes no notice of, and the consequence."""
    if plant.model.uncertainty is not None and not traits.uses_uncertainty:
        yield "uncertainty", "it takes the model as exact; the robust scheme can"
    if not traits.uses_input_limits:
        for key in ("input_limit", "input_min", "input_max"):
            if getattr(plant.keys, key) is not None:
                yield key, "the actuator saturates without its prediction knowing"
    if not traits.uses_each_entry:
        for key in ("x0_bound", "disturbance", "noise"):
            if isinstance(getattr(plant.keys, key), list):
                yield f"{key} entry by entry", "its error bound rests on the largest entry"
            if getattr(plant.keys, f"{key}_cov", None) is not None:
                yield f"{key}_cov in full", "its error bound rests on the diagonal"
