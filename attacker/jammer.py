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
        self._attack = attack
        self._acks = acks
        self._grid = grid
        self._lockstep = not timing.network.realtime

        effects = attack.effects(seed, grid)
        self._observers = [effect for effect in effects if effect and hasattr(effect, "see")]
        parts = zip(attack.strategies(seed), attack.parts, effects, strict=True)
        # For each part: whether it jams a step, what that leaves in the log, and how it forges.
        self._parts = [(strategy.jams, bits_of(part), effect) for strategy, part, effect in parts]
        if lateness := Lateness.of(attack, timing, seed):
            self._parts.append((lateness.jams, DELAYED, None))
        self._injected: list[_Injection] = []

        self._decided = 0  # the number of steps for which it has decided whether to jam
        self._forger: Effect | None = None  # of the step that was decided last
        self._latest_step = -1  # of the newest index,
        self._latest_passed: Index | None = None  # and what the attack left of that index

        self._file = log
        self._recent = bytearray()  # the end of the log
        self._unwritten = 0  # how many steps of that are not in the file yet

        self._delaying = attack.delays and not self._lockstep
        self._jitter = Random(f"{seed}/jitter")
        self._held: list[tuple[float, int, Send]] = []  # a heap, by the time when each is due
        self._order = count()  # keeps frames that are due together in their order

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
            _, _, send = heapq.heappop(self._held)
            yield send
        self.wake_at = self._held[0][0] if self._held else NEVER

    def finish(self, ending: Stop) -> Sends:
        if ending.steps is not None:
            reached = ending.steps
        elif self._lockstep:  # the plant cannot be further on than one wait after its last sample
            reached = self._decided + MAX_WAIT
        else:
            reached = self._decided
        with suppress(Exception, SystemExit):  # a failing strategy leaves a shorter log
            self._decide(min(self.timing.steps, reached))
        with suppress(RunError):  # and so does a full disk
            self.flush()
        return self._reports()

    def flush(self) -> None:
        unwritten = self._recent[len(self._recent) - self._unwritten :]
        self._unwritten = 0
        write_whole(self._file, bytes(unwritten))
        del self._recent[:-_REMEMBERED_STEPS]

    def status(self) -> LiveStatus:
        jamming = any(self._recent[-RECENT_STEPS:])
        return LiveStatus(self._decided, self.timing.steps, jamming=jamming)

    def _is_due(self, step: int) -> bool:
        """Return whether the run can have reached this step."""
        if self._lockstep and step >= self._decided + MAX_WAIT:
            return False
        return step < self.timing.steps

    def _pass_back(self, message: Ack | Inputs, channel: int, now: float) -> Sends:
        if self._bits(message.step) & channel:
            return ((PLANT, Silence(message.step)),) if self._lockstep else ()
        sends: tuple[Send, ...] = ((PLANT, message),)
        return self._hold(sends, now) if self._delaying else sends

    def _pass_index(self, index: Index, now: float) -> Sends:
        step = index.step
        if not self._is_due(step) or (self._lockstep and step < self._decided):
            raise unexpected(index, f"step {self._decided} or one soon after is due")
        self._decide(step + 1, sampled=step)
        if step > self._latest_step:
            self._latest_passed = self._attacked(index)
            self._latest_step = step
        if step == self._latest_step:
            # A repeat gets the same forgery, or the controller and the trigger could take two.
            passing = self._latest_passed
        elif self._bits(step) & (INDEX | FORGING):
            passing = None
        else:
            passing = index
        if passing:
            sends: tuple[Send, ...] = ((TRIGGER, passing), (CONTROLLER, passing))
            if not self._delaying:
                return sends
            if step + 1 == self._decided:
                self._recent[-1] |= DELAYED
            return self._hold(sends, now, self._attack.logged_delay(step))
        if not self._lockstep:
            return ()
        # Nothing in lockstep waits on a timer, so an empty frame has to stand for the silence.
        silence = Silence(step)
        waiting: list[Role] = [CONTROLLER, TRIGGER]
        if self._acks:
            waiting.append(PLANT)
        return [(receiver, silence) for receiver in waiting]

    def _attacked(self, index: Index) -> Index | None:
        """Return what is left of an index, the first time that it passes."""
        bits = self._bits(index.step)
        if bits & INDEX or (bits & DELAYED and self._lockstep):
            passing = None
        elif bits & FORGING:
            passing = self._forged(index)
        else:
            passing = index
        for effect in self._observers:
            effect.see(index.step, index_from_bytes(index.value))
        return passing

    def _forged(self, index: Index) -> Index | None:
        """Return the forgery, or None to drop the index, as when it came too late to forge."""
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
        """Decide and log each step before ``until``. An index passes at the step ``sampled``."""
        if self._unwritten > _REMEMBERED_STEPS:
            self.flush()
        for step in range(self._decided, until):
            bits = 0
            self._forger = None
            for jams, bits_of_part, effect in self._parts:
                if jams(step, step == sampled):
                    bits |= bits_of_part
                    self._forger = self._forger or effect
            for injection in self._injected:
                if injection.start <= step < injection.end:
                    bits |= injection.bits | INJECTED
            self._recent.append(bits)
            self._unwritten += 1
            self._decided = step + 1

    def _bits(self, step: int) -> int:
        """Return a step's entry in the log. One that is too old to remember counts as jammed."""
        back = self._decided - step
        return self._recent[-back] if back <= len(self._recent) else BITS_OF["all"]

    def _hold(self, sends: tuple[Send, ...], now: float, logged: float = 0.0) -> Sends:
        """Keep frames until ``wake`` sends them: for the attack's delay, and that in its logs."""
        delay = logged + self._attack.delay + self._attack.jitter * self._jitter.random()
        for send in sends:
            due = now + delay / self.timing.network.speed
            heapq.heappush(self._held, (due, next(self._order), send))
        self.wake_at = self._held[0][0]
        return ()

    def _inject(self, request: Inject) -> Answer:
        steps = self.timing.steps
        now = self._decided
        start = now if request.start is None else request.start
        if start < now:
            return Answer(now, f"step {start} has passed; the run is at step {now}")
        if start >= steps:
            return Answer(now, f"step {start} is past the end of the run, which has {steps} steps")
        bits = BITS_OF[request.direction]
        if bits & INPUT and not self.timing.inputs_via_jammer:
            remedy = "start it with attack.direction = all, be attack.kind none or not"
            return Answer(now, f"the inputs of this run do not pass the jammer; {remedy}")
        self._injected = [old for old in self._injected if old.end > now]
        if request.name:  # it replaces the earlier order of that name
            self._injected = [old for old in self._injected if old.name != request.name]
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
