"""Jamming by hand: passes a visitor's commands on to the jammer, as `attack inject` would."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

from ...attacker.inject import InjectionKey, send_order
from ...base.errors import JamloopError
from ...launch.bundle import INJECTION_KEY_FILE, read_stored
from ...protocol.messages import MAX_STEPS, Direction, Inject
from ..experiment.experiment import Experiment

# A held button asks again and again for this much jamming, so that it ends if the page goes away.
_HOLD_SECONDS: Final = 0.6
_PATIENCE_SECONDS: Final = 2.0


class Command(Struct, frozen=True):
    """From a page. With "next", it only says that it has drawn the last news."""

    action: Literal["hold", "release", "burst", "next"]
    direction: Direction = "index"
    seconds: Annotated[float, Meta(gt=0, le=3600)] = _HOLD_SECONDS


class ManualJammer:
    """The orders go in turn from a thread of their own, so a slow jammer holds up no page."""

    def __init__(self, experiment: Experiment, spool: Path) -> None:
        self._step_seconds = experiment.timing.wall_seconds or 1.0
        self._longest_wait = experiment.scheme.tau_max
        self._key_file = spool / INJECTION_KEY_FILE
        self._sender = ThreadPoolExecutor(1)
        self._last_sending = self._sender.submit(lambda: None)

    def handle(self, command: Command, viewer: str) -> None:
        if command.action == "hold" and not self._last_sending.done():
            return  # it is asked for again in a moment, and must not pile up
        with suppress(RuntimeError):  # it has been closed
            self._last_sending = self._sender.submit(self._send, self._order(command, viewer))

    def close(self) -> None:
        self._sender.shutdown(cancel_futures=True)

    def _order(self, command: Command, viewer: str) -> Inject:
        """A hold goes by its viewer's name, so letting go ends nobody else's jamming."""
        steps = min(math.ceil(command.seconds / self._step_seconds), MAX_STEPS // 2)
        if command.action == "burst":
            return Inject(None, steps, command.direction)
        if command.action == "hold":
            # The jammer counts from the last sample, which may be a whole wait ago.
            return Inject(None, steps + self._longest_wait, command.direction, viewer)
        return Inject(None, 0, "index", viewer)  # which replaces the hold

    def _send(self, order: Inject) -> None:
        with suppress(JamloopError):  # the run has not begun, or is over
            send_order(read_stored(self._key_file, InjectionKey), order, _PATIENCE_SECONDS)
