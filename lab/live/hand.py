"""Jamming by hand: passes a visitor's wishes on to the jammer, as `attack inject` would."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

from ...attacker.inject import Pass, send_order
from ...base.errors import JamloopError
from ...launch.bundle import PASS_FILE, read_stored
from ...protocol.messages import MAX_STEPS, Direction, Inject
from ..experiment import Experiment

# A held button asks again and again for this much jamming, so that it ends if the page goes away.
_HOLD_SECONDS: Final = 0.6
_PATIENCE_SECONDS: Final = 2.0


class Wish(Struct, frozen=True):
    """From a page. With "next", it only says that it has drawn the last news."""

    action: Literal["hold", "release", "burst", "next"]
    direction: Direction = "index"
    seconds: Annotated[float, Meta(gt=0, le=3600)] = _HOLD_SECONDS


class Hand:
    """The orders go in turn from a thread of their own, so a slow jammer holds up no page."""

    def __init__(self, experiment: Experiment, spool: Path) -> None:
        self._step_seconds = experiment.timing.wall_seconds or 1.0
        self._longest_wait, self._pass_file = experiment.scheme.tau_max, spool / PASS_FILE
        self._sender = ThreadPoolExecutor(1)
        self._last_sending = self._sender.submit(lambda: None)

    def grant(self, wish: Wish, viewer: str) -> None:
        if wish.action == "hold" and not self._last_sending.done():
            return  # it is asked for again in a moment, and must not pile up
        with suppress(RuntimeError):  # it has been closed
            self._last_sending = self._sender.submit(self._send, self._order(wish, viewer))

    def close(self) -> None:
        self._sender.shutdown(cancel_futures=True)

    def _order(self, wish: Wish, viewer: str) -> Inject:
        """A hold goes by its viewer's name, so letting go ends nobody else's jamming."""
        steps = min(math.ceil(wish.seconds / self._step_seconds), MAX_STEPS // 2)
        if wish.action == "burst":
            return Inject(None, steps, wish.direction)
        # The jammer counts from the last sample, which may be a whole wait ago.
        length = steps + self._longest_wait if wish.action == "hold" else 0
        return Inject(None, length, wish.direction if length else "index", viewer)

    def _send(self, order: Inject) -> None:
        with suppress(JamloopError):  # the run has not begun, or is over
            send_order(read_stored(self._pass_file, Pass), order, _PATIENCE_SECONDS)
