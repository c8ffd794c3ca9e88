"""The jammer node. It is the sensor-to-controller channel, and it alone knows the attack."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from random import Random
from typing import BinaryIO, Final

from msgspec import json

from ..nodes.node import NEVER, RECENT_STEPS, LiveStatus, Node, Send, Sends, Timing
from ..protocol.messages import (
    CONTROLLER,
    JAMMER,
    OPERATOR,
    PLANT,
    TRIGGER,
    Ack,
    Answer,
    Clock,
    Index,
    Inject,
    Message,
    Release,
    Report,
    Role,
    Stop,
)
from ..theory.scheme import MAX_WAIT
from .log import ACK, BITS_OF, DELAYED, INDEX, INJECTED
from .plan import Attack

_REPORT_BYTES: Final = 2**18
_REMEMBERED_STEPS: Final = 4096


class Jammer(Node):
    """Learns of a step only when an index passes, and then decides every step up to that one."""

    role = JAMMER

    def __init__(
        self, timing: Timing, attack: Attack, seed: int, acks: bool, log: BinaryIO
    ) -> None:
        super().__init__(timing)
        self._attack, self._acks, self._file = attack, acks, log
        self._lockstep = not timing.network.realtime
        self._delaying = attack.delays and not self._lockstep
        parts = zip(attack.strategies(seed), attack.parts, strict=True)
        self._strategies = [(strategy.jams, BITS_OF[part.direction]) for strategy, part in parts]
        self._jitter = Random(f"{seed}/jitter")
        self._injected: list[tuple[int, int]] = []
        self._decided = 0  # steps
        self._recent = bytearray()  # the end of the log
        self._unwritten = 0
        self._held: list[tuple[float, int, Send]] = []
        self._order = count()

    def receive(self, sender: Role, message: Message, now: float) -> Sends:
        if type(message) is Index:
            return self._pass_index(message, now)
        if type(message) is Ack and message.step < self._decided:
            if not self._bits(message.step) & ACK:
                return self._forward(((PLANT, message),), now)
            return ((PLANT, Clock(message.step)),) if self._lockstep else ()
        if type(message) is Inject:
            return ((OPERATOR, self._inject(message)),)
        if type(message) is Release:
            self._injected.clear()
            return ((OPERATOR, Answer(self._decided)),)
        raise self.unexpected(sender, message, "no such index has passed")

    def wake(self, now: float) -> Sends:
        while self._held and self._held[0][0] <= now:
            yield heapq.heappop(self._held)[2]
        self.deadline = self._held[0][0] if self._held else NEVER

    def finish(self, ending: Stop) -> Sends:
        # In lockstep the plant cannot be further on than one wait after its last sample.
        furthest = self._decided + MAX_WAIT if self._lockstep else self._decided
        with suppress(Exception, SystemExit):  # a failing strategy leaves a shorter log
            self._decide(min(self.timing.steps, furthest if ending.steps is None else ending.steps))
        self.flush()
        return self._reports()

    def flush(self) -> None:
        self._file.write(self._recent[len(self._recent) - self._unwritten :])
        self._file.flush()
        self._unwritten = 0
        del self._recent[:-_REMEMBERED_STEPS]

    def status(self) -> LiveStatus:
        jamming = any(self._recent[-RECENT_STEPS:])
        return LiveStatus(self._decided, self.timing.steps, jamming=jamming)

    def _pass_index(self, index: Index, now: float) -> Sends:
        step = index.step
        if step >= self.timing.steps or (
            self._lockstep and not 0 <= step - self._decided < MAX_WAIT
        ):
            raise self.unexpected(PLANT, index, f"step {self._decided} or one soon after is due")
        self._decide(step + 1, sampled=step)
        if not self._bits(step) & INDEX:
            if self._delaying and step + 1 == self._decided:
                self._recent[-1] |= DELAYED
            return self._forward(((TRIGGER, index), (CONTROLLER, index)), now)
        if not self._lockstep:
            return ()
        # Nothing in lockstep waits on a timer, so an empty frame has to stand for the silence.
        clock = Clock(step)
        closed: list[Role] = [CONTROLLER, TRIGGER, PLANT] if self._acks else [CONTROLLER, TRIGGER]
        return [(receiver, clock) for receiver in closed]

    def _decide(self, until: int, sampled: int | None = None) -> None:
        if self._unwritten > _REMEMBERED_STEPS:
            self.flush()
        for step in range(self._decided, until):
            bits = 0
            for jams, direction in self._strategies:
                if jams(step, step == sampled):
                    bits |= direction
            if self._injected and any(start <= step < end for start, end in self._injected):
                bits |= INDEX | INJECTED
            self._recent.append(bits)
            self._unwritten += 1
            self._decided = step + 1

    def _bits(self, step: int) -> int:
        """A frame too old to be remembered is too old to matter, and counts as jammed."""
        back = self._decided - step
        return self._recent[-back] if back <= len(self._recent) else INDEX | ACK

    def _forward(self, sends: tuple[Send, ...], now: float) -> Sends:
        if not self._delaying:
            return sends
        delay = self._attack.delay + self._attack.jitter * self._jitter.random()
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
        self._injected = [span for span in self._injected if span[1] > now]
        self._injected.append((start, steps if request.length is None else start + request.length))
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
