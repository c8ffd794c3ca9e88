"""The loop that a margin is about: the user's scenario, less what no answer covers."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from ....attacker.plan import Planner
from ....base.arrays import Matrix
from ....base.errors import InputError
from ....base.settings import Table
from ....theory.linear.model import Model
from ....theory.margins.switched import Channel, SwitchedLoop
from ...experiment.experiment import Experiment, prepare
from ...scenario.scenario import Scenario, tables_of, with_tables
from .channel import Jammed

_NOTES_ON_KEYS: Final = {
    "mismatch": "plant.mismatch is left out; state plant.uncertainty to cover it.",
    "model": "plant.model is left out: the answers are for its linear model.",
}
_INPUT_LIMITS: Final = ("input_limit", "input_min", "input_max")
_SCHEDULES: Final = ("disturbance_schedule", "noise_schedule")


@dataclass(frozen=True)
class Subject:
    """The loop under study. It runs in lockstep on the linear plant, with no attack or schedule."""

    scenario: Scenario  # with every designed value filled in
    experiment: Experiment
    jammed: Jammed

    @classmethod
    def of(cls, scenario: Scenario) -> "Subject":
        """Return the loop with its own start and its input limits."""
        subject = cls._prepared(scenario, Jammed.by(tables_of(scenario).get("attack")))
        in_files = _jammed_as_planned(scenario, subject.experiment)
        if in_files is None or in_files == subject.jammed:
            return subject
        return cls._prepared(scenario, in_files)

    def for_stability(self, given: Scenario) -> "Subject":
        """Return the loop with no input limits, and with a start that shows it to diverge.

        ``given`` is the user's own scenario, whose design may have depended on those limits.
        """
        keys = self.experiment.plant.keys
        changes = _without(list(_INPUT_LIMITS)) if keys.has_limits else {}
        # A certificate needs x₀ within its bound, and a mode that starts at 0 stays there.
        has_a_zero = not all(keys.x0)
        is_beyond_bound = max(abs(entry) for entry in keys.x0) > keys.largest_x0
        if has_a_zero or is_beyond_bound:
            changes |= {"plant.x0": None, "plant.x0_bound": keys.x0_bound}
        return Subject.of(given.set(changes)) if changes else self

    @classmethod
    def _prepared(cls, scenario: Scenario, jammed: Jammed) -> "Subject":
        left_out = _without([*_NOTES_ON_KEYS, "options", *_SCHEDULES])
        plain = scenario.with_attack(jammed.on({"kind": "none"}))
        plain = plain.set({"network": None, "computed": None} | left_out)
        experiment = prepare(plain)
        return cls(with_tables(plain, experiment.tables()), experiment, jammed)

    @property
    def model(self) -> Model:
        return self.experiment.plant.model

    @property
    def channel(self) -> Channel:
        return self.jammed.channel(self.experiment.timing)

    @property
    def steps_per_loss(self) -> int:
        return max(1, self.experiment.timing.deadline_steps)

    @property
    def longest_planned_burst(self) -> int | None:
        """The most lost samples in a row that leave the actuator a plan; None for any number."""
        horizon = self.channel.horizon
        return None if horizon is None else horizon // self.steps_per_loss

    @property
    def is_linear(self) -> bool:
        return self.experiment.analysis.switched_loop(self.model, self.channel) is not None

    @property
    def generic_x0(self) -> Matrix:
        """A start that leaves no mode at rest, not even in a symmetric plant."""
        keys = self.experiment.plant.keys
        return keys.largest_x0 * np.cos(np.arange(len(keys.x0)))

    def loop_around(self, plant: Model, deadline: int | None = None) -> SwitchedLoop:
        """Return the switched loop of a linear subject, perhaps with another deadline."""
        channel = self.channel if deadline is None else Channel(deadline)
        loop = self.experiment.analysis.switched_loop(plant, channel)
        assert loop is not None
        return loop.balanced()


def notes_on_left_out(scenario: Scenario) -> list[str]:
    """Return a note for each thing in the user's plant that the subject does not have."""
    plant = tables_of(scenario)["plant"]
    notes = [note for key, note in _NOTES_ON_KEYS.items() if key in plant]
    if any(key in plant for key in _INPUT_LIMITS):
        notes.append(
            "Saturation is left out of the rows on stability: with it, a long burst can lose an "
            "unstable plant sooner."
        )
    return notes


def _jammed_as_planned(scenario: Scenario, experiment: Experiment) -> Jammed | None:
    """A schedule file may name directions too. None if the attack has no part, or is faulty."""
    certificate = experiment.design.certificate
    planner = Planner(
        experiment.step_seconds,
        certificate.max_duty if certificate else None,
        has_deadline=experiment.loop.deadline is not None,
        steps=experiment.timing.steps,
    )
    try:
        parts = planner.plan(tables_of(scenario).get("attack", {})).parts
    except InputError:  # a margin does not run that attack
        return None
    return Jammed.in_directions(part.direction for part in parts) if parts else None


def _without(plant_keys: list[str]) -> Table:
    return {f"plant.{key}": None for key in plant_keys}
