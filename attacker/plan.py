"""An ``[attack]`` table, checked, with its files read and its times in steps."""

import hashlib
import math
import re
from pathlib import Path
from random import Random
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from ..theory.errors import InputError, blaming
from ..theory.plugins import is_reference
from ..theory.settings import NonNegative, Table, parse, suggest
from .clock import numeric_origin
from .files import read_schedule
from .reading import Reading
from .strategies import BUILT_IN, make_strategy
from .strategies.base import Strategy
from .strategies.intervals import Interval, merge
from .text import read_text
from .times import Unit, in_steps, interval

Direction: TypeAlias = Literal["index", "ack", "both"]

# An adaptive jammer with no duty of its own takes this share of the certified one.
_JUST_BELOW = 0.99
_KINDS = (*BUILT_IN, "file", "combined")


class Part(Struct, frozen=True):
    kind: str
    settings: Table
    direction: Direction = "index"

    def first_step(self) -> float | None:
        """Where a fixed schedule begins; None if it has no such step."""
        if self.kind == "intervals":
            return next((start for start, _ in self.settings["intervals"]), None)
        if self.kind == "trace" and "1" in self.settings["flags"]:
            return float(self.settings["flags"].index("1"))
        return float(self.settings.get("start", 0)) if self.kind == "periodic" else None

    def goes_past(self, steps: int) -> bool:
        """Whether a schedule that has an end jams any step after a run of this length."""
        if self.kind == "intervals":
            return any(end > steps for _, end in self.settings["intervals"][-1:])
        return self.kind == "trace" and "1" in self.settings["flags"][steps:]

    def as_table(self) -> Table:
        direction = {} if self.direction == "index" else {"direction": self.direction}
        return {"kind": self.kind} | direction | self.settings


class Attack(Struct, frozen=True):
    """A step is jammed when any part jams it. ``delay`` and ``jitter`` are in seconds."""

    parts: list[Part] = []
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0

    @property
    def adaptive(self) -> bool:
        """Whether it may depend on the traffic, and so is known only by running it."""
        return any(part.kind not in BUILT_IN or BUILT_IN[part.kind].adaptive for part in self.parts)

    def misses(self, steps: int) -> bool:
        """Whether some part would begin only after a run of this length."""
        return any((part.first_step() or 0) >= steps for part in self.parts)

    def strategies(self, seed: int) -> list[Strategy]:
        return [
            make_strategy(part.kind, part.settings, Random(f"{seed}/{number}"))
            for number, part in enumerate(self.parts)
        ]

    def as_table(self) -> Table:
        parts = [part.as_table() for part in self.parts] or [{"kind": "none"}]
        table = parts[0] if len(parts) == 1 else {"kind": "combined", "parts": parts}
        return table | ({"delay": self.delay, "jitter": self.jitter} if self.delays else {})

    @property
    def delays(self) -> bool:
        return bool(self.delay or self.jitter)


def jammer_seed(seed: int) -> int:
    """The jammer's own seed, so that it is not handed the one behind the disturbance."""
    return int.from_bytes(hashlib.sha256(f"attack/{seed}".encode()).digest()[:7])


class _Whole(Struct):
    delay: NonNegative = 0.0
    jitter: NonNegative = 0.0


class _Common(Struct):
    kind: str = ""
    direction: Direction = "index"
    unit: Literal["", Unit] = ""


class _Combined(Struct):
    parts: list[Table]


class _FromFile(Reading, frozen=True, kw_only=True):
    file: str
    loop: bool = False


class Planner(Struct, frozen=True):
    step_seconds: float
    max_duty: float | None
    source: Path | None = None  # the file that the table came from, to find a line in
    notes: list[str] = []  # on the files that it has read

    def plan(self, table: Table) -> Attack:
        table = dict(table)
        whole = parse(_take(table, "delay", "jitter"), _Whole, "attack")
        attack = Attack(self._parts(table), whole.delay, whole.jitter)
        attack.strategies(seed=0)
        return attack

    def _parts(self, table: Table) -> list[Part]:
        settings = dict(table)
        shared = _take(settings, "kind", "direction", "unit")
        common = parse(shared, _Common, "attack")
        kind, unit = common.kind or _implied_kind(settings), common.unit or None
        if kind not in _KINDS and not is_reference(kind):
            raise InputError(f"attack.kind cannot be {kind!r}; {suggest(kind, _KINDS)}")
        if kind == "combined":
            shared.pop("kind", None)
            return self._combined(parse(settings, _Combined, "attack").parts, shared)
        if kind == "file" or (kind in ("intervals", "trace") and "file" in settings):
            return self._from_file(
                parse(settings | {"unit": unit}, _FromFile, "attack"), common.direction
            )
        if kind == "intervals" and "intervals" in settings:
            settings["intervals"] = self._intervals(
                settings["intervals"], unit or "steps", settings.pop("origin", None)
            )
        elif kind == "trace" and "flags" in settings:
            settings["flags"] = _flags(settings["flags"])
        elif kind in BUILT_IN:
            if BUILT_IN[kind].adaptive:
                settings["duty"] = self._duty(settings)
            checked = parse(settings, BUILT_IN[kind], "attack")
            for key in settings.keys() & checked.times if unit else ():
                settings[key] = in_steps(getattr(checked, key), unit or "steps", self.step_seconds)
        return [] if kind == "none" else [Part(kind, settings, common.direction)]

    def _combined(self, tables: list[Table], shared: Table) -> list[Part]:
        parts = []
        for number, table in enumerate(tables, start=1):
            with blaming(f"attack part {number}"):
                parts += self._parts(shared | table)
        return parts

    def _from_file(self, given: _FromFile, direction: Direction) -> list[Part]:
        flags, intervals, notes = read_schedule(Path(given.file), given, self.step_seconds)
        self.notes.extend(notes)
        if direction != "index" and flags is None and "" not in intervals:
            self.notes.append(f"{given.file}: its own directions replace attack.direction")
        if flags is not None:
            return [Part("trace", {"flags": flags, "loop": given.loop}, direction)]
        if given.loop:
            raise InputError(f"attack.loop needs a flag for each step; {given.file} has intervals")
        ways: dict[Any, Any] = intervals
        return [Part("intervals", {"intervals": ways[way]}, way or direction) for way in ways]

    def _intervals(self, pairs: Any, unit: Unit, origin: Any) -> list[Interval]:
        if not isinstance(pairs, list):
            raise InputError("attack.intervals must be a list of pairs: [[start, end], ...]")
        origin = numeric_origin(origin, [pair[0] for pair in pairs if _is_pair(pair)])
        found = []
        for number, pair in enumerate(pairs, start=1):
            try:
                if not _is_pair(pair):
                    raise InputError("it must be a pair of numbers, as in [[start, end], ...]")
                found.append(interval(pair[0], pair[1], unit, self.step_seconds, origin))
            except InputError as error:
                place = f"{self._line_of(pair)}attack.intervals, entry {number}"
                raise InputError(f"{place}: {error}") from None
        return merge(found)

    def _line_of(self, pair: Any) -> str:
        """Parsers keep no line numbers, so look for the pair in the text."""
        if self.source is None or not isinstance(pair, list):
            return ""
        text = read_text(self.source)
        pattern = r"\[\s*" + r"0*\s*,\s*".join(re.escape(str(time)) for time in pair) + r"\b"
        match = re.search(pattern, text)
        return f"line {text.count(chr(10), 0, match.start()) + 1}, " if match else ""

    def _duty(self, settings: Table) -> Any:
        if "nu" in settings:
            nu = settings.pop("nu")
            if "duty" in settings or not (_is_time(nu) and nu >= 1):
                raise InputError("give either attack.duty, or attack.nu = 1/duty of at least 1")
            return 1 / nu
        if "duty" not in settings and self.max_duty is None:
            raise InputError("attack.duty is missing, and there is no certificate to take it from")
        return settings.get("duty", _JUST_BELOW * (self.max_duty or 0.0))


def _take(table: Table, *keys: str) -> Table:
    return {key: table.pop(key) for key in keys if key in table}


def _implied_kind(settings: Table) -> str:
    implied = {"intervals": "intervals", "flags": "trace", "file": "file", "parts": "combined"}
    kind = next((kind for key, kind in implied.items() if key in settings), None)
    if kind is None and settings:
        raise InputError(f"attack.kind is missing; choose from {', '.join(_KINDS)}")
    return kind or "none"


def _is_pair(pair: Any) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and all(map(_is_time, pair))


def _is_time(value: Any) -> bool:
    return type(value) is int or (isinstance(value, float) and not math.isnan(value))


def _flags(flags: Any) -> str:
    if not isinstance(flags, str | list) or not flags:
        raise InputError('attack.flags must be a list such as [0, 1, 1], or text such as "011"')
    for number, flag in enumerate(flags, start=1):
        if flag not in ("0", "1", 0, 1):
            raise InputError(f"attack.flags, entry {number}: {flag!r} must be 0 or 1")
    return flags if isinstance(flags, str) else "".join(str(int(flag)) for flag in flags)
