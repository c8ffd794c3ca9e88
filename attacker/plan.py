"""An ``[attack]`` table, checked, with its files read and its times in steps."""

import hashlib
import math
from pathlib import Path
from random import Random

import numpy as np
from msgspec import Struct, structs

from ..base.errors import InputError
from ..base.plugins import is_reference
from ..base.remedies import Message, Remedy
from ..base.settings import NonNegative, Table, keys_of, parse, suggest
from ..nodes.clock import INDEX_WINDOW
from ..nodes.node import Timing
from ..protocol.messages import MAX_STEPS, Direction
from ..protocol.quantizer import Grid
from ..theory.linear.loss_chain import LossChain
from .effect import Effect
from .kinds import EFFECTS, KINDS, built_in, effect_keys, make_effect, make_strategy
from .log import BITS_OF, FORGING, INDEX, INPUT
from .schedules.reading import adding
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
        """Return the Markov chains of its random parts that cut the loop."""
        chains = []
        for part in self.parts:
            kind = built_in(part)
            chain = kind.loss_chain() if kind else None
            if chain and bits_of(part) & (INDEX | INPUT):
                chains.append(chain)
        return chains

    def extents(self) -> list[Extent]:
        """Return where each built-in part lies in time."""
        return [kind.extent() for kind in map(built_in, self.parts) if kind] or [Extent()]

    def strategies(self, seed: int | str) -> list[Strategy]:
        return [
            make_strategy(part, Random(f"{seed}/{number}"))
            for number, part in enumerate(self.parts)
        ]

    def effects(self, seed: int | str, grid: Grid | None) -> list[Effect | None]:
        """Return each part's effect, or None where it only drops."""
        effects: list[Effect | None] = []
        for number, part in enumerate(self.parts):
            if part.effect and grid:
                effects.append(make_effect(part, grid, Random(f"{seed}/{number}/effect")))
            else:
                effects.append(None)
        return effects

    def as_table(self) -> Table:
        parts = [part.as_table() for part in self.parts] or [{"kind": "none"}]
        table = parts[0] if len(parts) == 1 else {"kind": "combined", "parts": parts}
        if self.delay or self.jitter:
            table |= {"delay": self.delay, "jitter": self.jitter}
        return table

    @property
    def delays(self) -> bool:
        """Whether it holds any frame back."""
        return bool(self.delay or self.jitter or self._latency_logs())

    def _latency_logs(self) -> list[Table]:
        return [p.settings for p in self.parts if p.kind == "trace" and p.settings.get("delays")]

    def logged_delay(self, step: int) -> float:
        """Return what the logs in this attack add to the delay of that step's index."""
        played = []
        for log in self._latency_logs():
            delays = log["delays"]
            if log.get("loop") or step < len(delays):
                played.append(delays[step % len(delays)])
        return float(sum(played))

    @property
    def delayed_frames(self) -> int:
        """In a round trip: the index, and the inputs if they pass the jammer too."""
        return 2 if self.reaches_inputs else 1

    def round_trip_at_99_percent(self, steps: int) -> float:
        """Return the seconds within which 99 % of the round trips of such a run are done."""
        # The sum of two even draws passes 2 − √0.02 once in a hundred times.
        jitter = self.jitter * (2 - 0.02**0.5 if self.reaches_inputs else 0.99)
        logged = sum(_latency_at_99_percent(log, steps) for log in self._latency_logs())
        return float(self.delayed_frames * self.delay + jitter + logged)


def _latency_at_99_percent(log: Table, steps: int) -> float:
    """Only the packets that the run plays, and that arrived at all, count."""
    played = zip(log["delays"][:steps], log["flags"], strict=False)
    arrived = [delay for delay, flag in played if flag == "0"]
    return float(np.quantile(arrived or [0.0], 0.99, method="higher"))


class Lateness(BlindStrategy):
    """On simulated time: the steps at which a sample's round trip would miss its deadline."""

    def __init__(self, attack: Attack, timing: Timing, seed: int | str) -> None:
        self._attack = attack
        self._draw = Random(f"{seed}/jitter").random
        self._allowed = (timing.deadline_steps or INDEX_WINDOW) * timing.dt * (1 + 1e-9)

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


class WholeKeys(Struct):
    """The keys of an attack as a whole."""

    delay: NonNegative = 0.0
    """The seconds for which the jammer holds each frame back. It has an effect only in real time,
    or if the scenario gives ``control.deadline``."""
    jitter: NonNegative = 0.0
    """The most seconds that are added to ``delay``. Each frame gets a random share of this."""


class PartKeys(Struct):
    """The keys of any kind. A combined attack hands them down to its parts."""

    kind: str = ""
    """The strategy that says when to jam: a built-in one, or your own as "module:Class". It may be
    left out beside ``file``, ``intervals``, ``flags`` or ``parts``. Default: "none"."""
    direction: Direction = "index"
    """What is jammed: the sensor's "index", the "ack" that answers it, "both" of those, the
    controller's "input", or "all" three."""
    unit: Unit | None = None
    """The unit of the attack's times: "steps" (the default), or a word from "nanoseconds" to
    "hours". A step is jammed if it begins inside an interval."""


class Planner(Struct, frozen=True):
    """Makes an ``Attack`` of a table."""

    step_seconds: float
    max_duty: float | None  # the certificate's
    source: Path | None = None  # the file that the table came from
    notes: list[str] = []  # it adds its warnings for the user to these
    has_deadline: bool = False
    steps: int | None = None  # of the run; given these, it warns of a schedule that does not fit

    def plan(self, table: Table) -> Attack:
        own, rest = _split(table, keys_of(WholeKeys))
        whole = parse(own, WholeKeys, "attack")
        attack = Attack(self._parts(rest), whole.delay, whole.jitter)
        attack.strategies(seed=0)  # one that cannot be built should fail before the run
        if self.steps is not None:
            self._warn_of_misfit(table, attack.extents(), self.steps)
        return attack

    def _warn_of_misfit(self, table: Table, extents: list[Extent], steps: int) -> None:
        recorded = min(extent.recorded for extent in extents)
        if recorded < steps:
            rest = steps - recorded
            cause = f"the log ends after {recorded} steps, so the other {rest} lose nothing"
            if "parts" in table:
                self.notes.append(f"{cause}; to repeat it, add loop = true to its part")
            else:
                self.notes.append(Message(cause, adding("to repeat it", loop=True)))

        last_to_begin = max(extents, key=lambda extent: extent.first)
        if last_to_begin.first >= steps:
            remedies = []
            if self._begins_in_time(table | {"origin": "first"}, steps):
                remedies.append(adding("to shift it to the start", origin="first"))
            enough = math.ceil(max(last_to_begin.end, last_to_begin.first + 1))
            if enough <= MAX_STEPS:
                remedies.append(Remedy("to lengthen the run, add", {"steps": enough}))
            cause = f"the attack lies wholly past the end of the run's {steps} steps"
            self.notes.append(Message(cause, *remedies))

    def _begins_in_time(self, table: Table, steps: int) -> bool:
        try:
            attack = structs.replace(self, notes=[], steps=None).plan(table)
        except InputError:
            return False
        return all(extent.first < steps for extent in attack.extents())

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
        own, settings = _split(table, keys_of(PartKeys))
        keys = parse(own, PartKeys, "attack")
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
    return {"direction", *keys_of(WholeKeys), *of_effects, *portable}


def _split(table: Table, keys: set[str]) -> tuple[Table, Table]:
    """The entries with these keys, and the others."""
    chosen = {key: value for key, value in table.items() if key in keys}
    return chosen, {key: value for key, value in table.items() if key not in keys}


def _implied_kind(settings: Table) -> str:
    for name, kind in KINDS.items():
        if kind.implied_by in settings:
            return name
    if settings:
        raise InputError(f"attack.kind is missing; choose from {', '.join(KINDS)}")
    return "none"


def bits_of(part: Part) -> int:
    """What a step that this part picks leaves in the log."""
    bits = BITS_OF[part.direction]
    if part.effect and bits & INDEX:
        return (bits & ~INDEX) | FORGING
    return bits


def logged_attack(file: str, inputs_via_jammer: bool) -> Table:
    """The table for an ``attack.csv``, with the inputs on the route that they took."""
    logged = {"kind": "file", "file": file}
    if not inputs_via_jammer:
        return logged
    return {"kind": "combined", "parts": [logged, {"kind": "none", "direction": "input"}]}
