"""The jammer node. It is the channel between plant and controller, and alone knows the attack."""

import heapq
import operator
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from random import Random
from typing import BinaryIO, Final, NamedTuple

from msgspec import json, structs

from ..base.errors import RunError
from ..base.writing import write_whole
from ..nodes.node import NEVER, RECENT_STEPS, LiveStatus, Node, Send, Sends, Timing, unexpected
from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    OPERATOR,
    PLANT,
    TRIGGER,
    Ack,
    Answer,
    Index,
    Inject,
    Inputs,
    Message,
    Release,
    Report,
    Role,
    Silence,
    Stop,
)
from ..protocol.quantizer import Grid, index_from_bytes, index_to_bytes
from ..theory.scheme import MAX_WAIT
from .effect import Effect
from .log import ACK, BITS_OF, DELAYED, FORGED, FORGING, INDEX, INJECTED, INPUT
from .plan import Attack, Lateness, bits_of

_REPORT_BYTES: Final = 2**18
_REMEMBERED_STEPS: Final = 4096


class _Injection(NamedTuple):
    start: int
    end: int
    bits: int  # of the log
    name: str


class Jammer(Node):
    """Learns of a step only when an index passes, and then decides every step up to that one."""

    role = JAMMER

    def __init__(
        self,
        timing: Timing,
        attack: Attack,
        seed: int | str,
        acks: bool,
        grid: Grid | None,
        log: BinaryIO,
    ) -> None:
        super().__init__(timing)
        self._attack, self._acks, self._file = attack, acks, log
        self._lockstep = not timing.network.realtime
        self._delaying = attack.delays and not self._lockstep
        self._grid, effects = grid, attack.effects(seed, grid)
        self._effects = [effect for effect in effects if effect and hasattr(effect, "see")]
        parts = zip(attack.strategies(seed), attack.parts, effects, strict=True)
        self._strategies = [
            (strategy.jams, bits_of(part), effect) for strategy, part, effect in parts
        ]
        if lateness := Lateness.of(attack, timing, seed):
            self._strategies.append((lateness.jams, DELAYED, None))
        self._forger: Effect | None = None  # of the step that was decided last
        self._latest: tuple[int, Index | None] = -1, None  # index's step, and what was left of it
        self._jitter = Random(f"{seed}/jitter")
        self._injected: list[_Injection] = []
        self._decided = 0  # steps
        self._recent = bytearray()  # the end of the log
        self._unwritten = 0
        self._held: list[tuple[float, int, Send]] = []
        self._order = count()

    def receive(self, message: Message, now: float) -> Sends:
        if type(message) is Index:
            return self._pass_index(message, now)
        if type(message) is Ack and message.step < self._decided:
            return self._pass_back(message, ACK, now)
        if type(message) is Silence and message.step < self._decided and self._lockstep:
            return ((PLANT, message),)
        if type(message) is Inputs and self.timing.inputs_via_jammer and self._is_due(message.step):
            self._decide(message.step + 1)
            return self._pass_back(message, INPUT, now)
        if type(message) is Inject:
            return ((OPERATOR, self._inject(message)),)
        if type(message) is Release:
            self._injected.clear()
            return ((OPERATOR, Answer(self._decided)),)
        raise unexpected(message, "no such index has passed")

    def wake(self, now: float) -> Sends:
        while self._held and self._held[0][0] <= now:
            yield heapq.heappop(self._held)[2]
        self.deadline = self._held[0][0] if self._held else NEVER

    def finish(self, ending: Stop) -> Sends:
        # In lockstep the plant cannot be further on than one wait after its last sample.
        furthest = self._decided + MAX_WAIT if self._lockstep else self._decided
        with suppress(Exception, SystemExit):  # a failing strategy leaves a shorter log
            self._decide(min(self.timing.steps, furthest if ending.steps is None else ending.steps))
        with suppress(RunError):  # and so does a full disk
            self.flush()
        return self._reports()

    def flush(self) -> None:
        unwritten, self._unwritten = self._recent[len(self._recent) - self._unwritten :], 0
        write_whole(self._file, bytes(unwritten))
        del self._recent[:-_REMEMBERED_STEPS]

    def status(self) -> LiveStatus:
        jamming = any(self._recent[-RECENT_STEPS:])
        return LiveStatus(self._decided, self.timing.steps, jamming=jamming)

    def _is_due(self, step: int) -> bool:
        return step < self.timing.steps and not (
            self._lockstep and step >= self._decided + MAX_WAIT
        )

    def _pass_back(self, message: Ack | Inputs, channel: int, now: float) -> Sends:
        if not self._bits(message.step) & channel:
            return self._forward(((PLANT, message),), now)
        return ((PLANT, Silence(message.step)),) if self._lockstep else ()

    def _pass_index(self, index: Index, now: float) -> Sends:
        step = index.step
        if not self._is_due(step) or (self._lockstep and step < self._decided):
            raise unexpected(index, f"step {self._decided} or one soon after is due")
        self._decide(step + 1, sampled=step)
        if step > self._latest[0]:
            self._latest = step, self._attacked(index)
        # A repeat gets the same forgery, or the controller and the trigger could take two.
        if step == self._latest[0]:
            passing = self._latest[1]
        else:
            passing = None if self._bits(step) & (INDEX | FORGING) else index
        if passing:
            if self._delaying and step + 1 == self._decided:
                self._recent[-1] |= DELAYED
            return self._forward(
                ((TRIGGER, passing), (CONTROLLER, passing)), now, self._attack.logged_delay(step)
            )
        if not self._lockstep:
            return ()
        # Nothing in lockstep waits on a timer, so an empty frame has to stand for the silence.
        silence = Silence(step)
        closed: list[Role] = [CONTROLLER, TRIGGER, PLANT] if self._acks else [CONTROLLER, TRIGGER]
        return [(receiver, silence) for receiver in closed]

    def _attacked(self, index: Index) -> Index | None:
        """What is left of an index, the first time that it passes."""
        bits = self._bits(index.step)
        is_lost = bits & INDEX or (bits & DELAYED and self._lockstep)
        passing = None if is_lost else self._forged(index) if bits & FORGING else index
        for effect in self._effects:
            effect.see(index.step, index_from_bytes(index.value))
        return passing

    def _forged(self, index: Index) -> Index | None:
        """None if it is dropped instead, as is one that came too late to be forged."""
        if index.step + 1 < self._decided or self._forger is None or self._grid is None:
            return None
        forged = self._forger.forge(index.step, index_from_bytes(index.value))
        if forged is None or not self._grid.holds(operator.index(forged)):
            self._recent[-1] |= INDEX
            return None
        self._recent[-1] |= FORGED
        # Without the key, one tag is as good a guess as another.
        return structs.replace(index, value=index_to_bytes(int(forged)), tag=bytes(len(index.tag)))

    def _decide(self, until: int, sampled: int | None = None) -> None:
        if self._unwritten > _REMEMBERED_STEPS:
            self.flush()
        for step in range(self._decided, until):
            bits, self._forger = 0, None
            for jams, attacked, effect in self._strategies:
                if jams(step, step == sampled):
                    bits |= attacked
                    self._forger = self._forger or effect
            for injection in self._injected:
                if injection.start <= step < injection.end:
                    bits |= injection.bits | INJECTED
            self._recent.append(bits)
            self._unwritten += 1
            self._decided = step + 1

    def _bits(self, step: int) -> int:
        """A frame too old to be remembered is too old to matter, and counts as jammed."""
        back = self._decided - step
        return self._recent[-back] if back <= len(self._recent) else BITS_OF["all"]

    def _forward(self, sends: tuple[Send, ...], now: float, logged: float = 0.0) -> Sends:
        if not self._delaying:
            return sends
        delay = logged + self._attack.delay + self._attack.jitter * self._jitter.random()
        for send in sends:
            due = now + delay / self.timing.network.speed
            heapq.heappush(self._held, (due, next(self._order), send))
        self.deadline = self._held[0][0]
        return ()

    def _inject(self, request: Inject) -> Answer:
        steps, now = self.timing.steps, self._decided
        start = now if request.start is None else request.start
        if start < now:
            return Answer(now, f"step {start} has passed; the run is at step {now}")
        if start >= steps:
            return Answer(now, f"step {start} is past the end of the run, which has {steps} steps")
        bits = BITS_OF[request.direction]
        if bits & INPUT and not self.timing.inputs_via_jammer:
            remedy = "start it with attack.direction = all, be attack.kind none or not"
            return Answer(now, f"the inputs of this run do not pass the jammer; {remedy}")
        replaced = request.name or None
        self._injected = [old for old in self._injected if old.end > now and old.name != replaced]
        end = steps if request.length is None else start + request.length
        self._injected.append(_Injection(start, end, bits, request.name))
        return Answer(start)

    def _reports(self) -> Iterator[Send]:
        settings = json.encode(self._attack)
        for first in range(0, len(settings), _REPORT_BYTES):
            last = first + _REPORT_BYTES >= len(settings)
            yield PLANT, Report("settings", settings[first : first + _REPORT_BYTES], last)
        self._file.seek(0)
        while piece := self._file.read(_REPORT_BYTES):
            yield PLANT, Report("log", piece, False)
        yield PLANT, Report("log", b"", True)
