"""An ``[attack]`` table, checked, with its files read and its times in steps."""

import hashlib
from pathlib import Path
from random import Random

import numpy as np
from msgspec import Struct, structs

from ..base.errors import InputError
from ..base.plugins import is_reference
from ..base.settings import NonNegative, Table, keys_of, parse, suggest
from ..nodes.clock import INDEX_WINDOW
from ..nodes.node import Timing
from ..protocol.messages import Direction
from ..protocol.quantizer import Grid
from ..theory.linear.loss_chain import LossChain
from .effect import Effect
from .kinds import EFFECTS, KINDS, built_in, effect_keys, make_effect, make_strategy
from .log import BITS_OF, FORGING, INDEX, INPUT
from .schedules.times import Unit
from .strategy import BlindStrategy, Extent, Part, Request, Strategy


class Attack(Struct, frozen=True, forbid_unknown_fields=True):
    """A step is jammed when any part jams it. ``delay`` and ``jitter`` are in seconds."""

    parts: list[Part]
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0

    @property
    def adaptive(self) -> bool:
        """Whether it may depend on the traffic, and so is known only by running it."""
        return any(part.kind not in KINDS or KINDS[part.kind].adaptive for part in self.parts)

    @property
    def reaches_inputs(self) -> bool:
        return any(BITS_OF[part.direction] & INPUT for part in self.parts)

    @property
    def forges(self) -> bool:
        return any(part.effect for part in self.parts)

    def loss_chains(self) -> list[LossChain]:
        """Those of its random parts that cut the loop."""
        cutting = (part for part in self.parts if bits_of(part) & (INDEX | INPUT))
        kinds = filter(None, map(built_in, cutting))
        return [chain for kind in kinds if (chain := kind.loss_chain())]

    def extents(self) -> list[Extent]:
        return [kind.extent() for kind in map(built_in, self.parts) if kind] or [Extent()]

    def strategies(self, seed: int | str) -> list[Strategy]:
        return [
            make_strategy(part, Random(f"{seed}/{number}"))
            for number, part in enumerate(self.parts)
        ]

    def effects(self, seed: int | str, grid: Grid | None) -> list[Effect | None]:
        """For each part; None where it only drops."""
        return [
            make_effect(part, grid, Random(f"{seed}/{number}/effect"))
            if part.effect and grid
            else None
            for number, part in enumerate(self.parts)
        ]

    def as_table(self) -> Table:
        parts = [part.as_table() for part in self.parts] or [{"kind": "none"}]
        table = parts[0] if len(parts) == 1 else {"kind": "combined", "parts": parts}
        return table | (
            {"delay": self.delay, "jitter": self.jitter} if self.delay or self.jitter else {}
        )

    @property
    def delays(self) -> bool:
        return bool(self.delay or self.jitter or self._logs())

    def _logs(self) -> list[Table]:
        return [p.settings for p in self.parts if p.kind == "trace" and p.settings.get("delays")]

    def logged_delay(self, step: int) -> float:
        """What the logs in this attack add to the delay of that step's index."""
        logs = ((log["delays"], log.get("loop")) for log in self._logs())
        return sum(
            delays[step % len(delays)] for delays, loops in logs if loops or step < len(delays)
        )

    @property
    def delayed_frames(self) -> int:
        """In a round trip: the index, and the inputs if they pass the jammer too."""
        return 1 + self.reaches_inputs

    def round_trip_at_99_percent(self, steps: int) -> float:
        """In a run of this length."""
        # The sum of two even draws passes 2 − √0.02 once in a hundred times.
        jitter = self.jitter * (2 - 0.02**0.5 if self.reaches_inputs else 0.99)
        logged = sum(_latency_at_99_percent(log, steps) for log in self._logs())
        return float(self.delayed_frames * self.delay + jitter + logged)


def _latency_at_99_percent(log: Table, steps: int) -> float:
    """Of the packets that the run plays, and that arrived at all."""
    played = zip(log["delays"][:steps], log["flags"], strict=False)
    arrived = [delay for delay, flag in played if flag == "0"]
    return float(np.quantile(arrived or [0.0], 0.99, method="higher"))


class Lateness(BlindStrategy):
    """On simulated time: the steps at which a sample's round trip would miss its deadline."""

    def __init__(self, attack: Attack, timing: Timing, seed: int | str) -> None:
        self._attack, self._draw = attack, Random(f"{seed}/jitter").random
        self._allowed = (timing.lag or INDEX_WINDOW) * timing.dt * (1 + 1e-9)

    @classmethod
    def of(cls, attack: Attack, timing: Timing, seed: int | str) -> "Lateness | None":
        """A scenario with no ``control.deadline`` takes no notice of delay in lockstep."""
        is_simulated = timing.deadline is not None and not timing.network.realtime
        return cls(attack, timing, seed) if is_simulated and attack.delays else None

    def jams(self, step: int, sampled: bool) -> bool:
        attack = self._attack
        delays = (attack.delay + attack.jitter * self._draw() for _ in range(attack.delayed_frames))
        return sum(delays) + attack.logged_delay(step) > self._allowed


def jammer_seed(seed: int) -> int:
    """The jammer's own seed, so that it is not handed the one behind the disturbance."""
    return int.from_bytes(hashlib.sha256(f"attack/{seed}".encode()).digest()[:7])


class _WholeKeys(Struct):
    """The keys of an attack as a whole."""

    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0


class _PartKeys(Struct):
    """The keys of any kind. A combined attack hands them down to its parts."""

    kind: str = ""
    direction: Direction = "index"
    unit: Unit | None = None


class Planner(Struct, frozen=True):
    """Makes an ``Attack`` of a table. ``Request`` says what its fields are."""

    step_seconds: float
    max_duty: float | None
    source: Path | None = None
    notes: list[str] = []
    has_deadline: bool = False

    def plan(self, table: Table) -> Attack:
        own, rest = _split(table, keys_of(_WholeKeys))
        whole = parse(own, _WholeKeys, "attack")
        attack = Attack(self._parts(rest), whole.delay, whole.jitter)
        attack.strategies(seed=0)  # one that cannot be built should fail before the run
        return attack

    def _parts(self, table: Table) -> list[Part]:
        """An effect that is given for a whole table holds for each part that has none."""
        effect, rest = _split(table, effect_keys(table.get("effect", "drop")))
        parts = self._strategies(rest)
        if effect.get("effect", "drop") == "drop":
            return parts
        if parts and not any(BITS_OF[part.direction] & INDEX for part in parts):
            raise InputError('attack.effect forges indices, so it needs the direction "index"')
        return [structs.replace(part, effect=part.effect or effect) for part in parts]

    def _strategies(self, table: Table) -> list[Part]:
        own, settings = _split(table, keys_of(_PartKeys))
        keys = parse(own, _PartKeys, "attack")
        name = keys.kind or _implied_kind(settings)
        if is_reference(name):
            return [Part(name, settings, keys.direction)]
        if name not in KINDS:
            raise InputError(f"attack.kind cannot be {name!r}; {suggest(name, KINDS)}")
        own.pop("kind", None)
        request = Request(
            unit=keys.unit,
            direction=keys.direction,
            step_seconds=self.step_seconds,
            max_duty=self.max_duty,
            source=self.source,
            notes=self.notes,
            plan_part=lambda inner: self._parts(own | inner),
            has_deadline=self.has_deadline,
        )
        return KINDS[name].plan(settings, request)


def attack_keys_that_stay(new_kind: object) -> set[str]:
    """The keys that keep their meaning when the user changes ``attack.kind``."""
    portable = KINDS[str(new_kind)].portable if str(new_kind) in KINDS else ()
    of_effects = {key for name in [*EFFECTS, "own:Effect"] for key in effect_keys(name)}
    return {"direction", *keys_of(_WholeKeys), *of_effects, *portable}


def _split(table: Table, keys: set[str]) -> tuple[Table, Table]:
    """The entries with these keys, and the others."""
    chosen = {key: value for key, value in table.items() if key in keys}
    return chosen, {key: value for key, value in table.items() if key not in keys}


def _implied_kind(settings: Table) -> str:
    name = next((name for name, kind in KINDS.items() if kind.implied_by in settings), None)
    if name is None and settings:
        raise InputError(f"attack.kind is missing; choose from {', '.join(KINDS)}")
    return name or "none"


def bits_of(part: Part) -> int:
    """What a step that this part picks leaves in the log."""
    bits = BITS_OF[part.direction]
    return bits & ~INDEX | FORGING if part.effect and bits & INDEX else bits


def logged_attack(file: str, inputs_via_jammer: bool) -> Table:
    """The table for an ``attack.csv``, with the inputs on the route that they took."""
    logged = {"kind": "file", "file": file}
    route = {"kind": "none", "direction": "input"}
    return {"kind": "combined", "parts": [logged, route]} if inputs_via_jammer else logged
