"""Which of the loop's messages a margin lets the attack jam."""

from collections.abc import Iterable
from typing import Final, NamedTuple

from ....attacker.log import BITS_OF, INDEX, INPUT
from ....base.settings import Table
from ....nodes.node import Timing
from ....theory.margins.switched import Channel

_DEFAULT_DIRECTION: Final = "index"


class Jammed(NamedTuple):
    """The messages that the scenario's attack is aimed at, and so the margin's attacks too."""

    direction: str  # as ``attack.direction`` names it
    is_mixed: bool = False  # whether parts of the attack jam samples and inputs apart

    @classmethod
    def by(cls, attack: object) -> "Jammed":
        """Return what the keys of this ``[attack]`` table say that it jams."""
        return cls.in_directions(_directions_in(attack, _DEFAULT_DIRECTION))

    @classmethod
    def in_directions(cls, of_parts: Iterable[str]) -> "Jammed":
        directions = sorted(set(of_parts))
        unknown = [each for each in directions if each not in BITS_OF]
        if unknown:
            return cls(unknown[0])  # it is refused later, with the scenario
        if len(directions) == 1:
            return cls(directions[0])
        # The parts of the attack differ. Of what they jam, only samples and inputs matter.
        bits = {BITS_OF[each] & (INDEX | INPUT) for each in directions} - {0}
        if any(each & INPUT for each in bits):
            return cls("all", is_mixed=INDEX in bits)
        return cls("both")

    @property
    def loses_samples(self) -> bool:
        return bool(BITS_OF[self.direction] & (INDEX | INPUT))

    def channel(self, timing: Timing) -> Channel:
        horizon = timing.horizon if timing.inputs_via_jammer else None
        return Channel(timing.deadline_steps, horizon, timing.fallback)

    def on(self, attack: Table) -> Table:
        """Return this attack, aimed at these messages."""
        if self.direction == _DEFAULT_DIRECTION:
            return attack
        return attack | {"direction": self.direction}

    def in_words(self, timing: Timing) -> str:
        """Return the note that tells the user what is jammed."""
        named = f'attack.direction = "{self.direction}"'
        if not self.loses_samples:
            return f"Only the ACKs are jammed ({named}), and that loses no sample."
        if not timing.inputs_via_jammer:
            return f"The sensor's samples are jammed ({named}), and the inputs always arrive."
        fallback = "holds its last input" if timing.fallback == "hold" else "applies zero"
        plan = f"follows its plan for {timing.horizon} steps, and then " if timing.horizon else ""
        text = f"The inputs are jammed ({named}), which undoes their sample. "
        text += f"The actuator {plan}{fallback}."
        if self.is_mixed:
            text += " A burst that jams only the sample at some of its steps is not covered."
        return text


def _directions_in(attack: object, inherited: str) -> set[str]:
    """Return the direction of each part of an attack. A part with none has its parent's."""
    if not isinstance(attack, dict):
        return {inherited}
    own = str(attack.get("direction", inherited))
    parts = attack.get("parts")
    if not (isinstance(parts, list) and parts):
        return {own}
    return {direction for part in parts for direction in _directions_in(part, own)}
