"""Runs all four nodes in one process, with no sockets."""

import heapq
import time
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Final, TypeAlias

from ...base.errors import RunError, describe
from ...protocol.messages import PLANT, Message, Role, Stop
from ..node import NEVER, Halt, Node, Sends, Watcher

Faults: TypeAlias = Callable[[Role, Role, Message], Iterable[float]]
"""The delay of each copy of a message that arrives; none if it is lost."""

_EVENTS_BETWEEN_LOOKS: Final = 512  # in lockstep
_LONGEST_SLEEP: Final = 0.1


def run_in_memory(
    nodes: Mapping[Role, Node],
    watch: Watcher = lambda: None,
    faults: Faults | None = None,
    on_ending: Callable[[], None] = lambda: None,
    on_error: Callable[[BaseException], None] = lambda _: None,
) -> Stop:
    """Run to the end. With ``faults``, a real-time run takes place on a virtual clock."""
    plant = nodes[PLANT]
    ending = Stop("interrupted", "interrupted")
    try:
        ending = _Network(nodes, faults).run(watch)
    except Halt as halt:
        ending = halt.ending
    except (Exception, SystemExit) as error:
        on_error(error)
        reason = str(error) if isinstance(error, RunError) else describe(error)
        ending = Stop("failed", reason)
    finally:
        on_ending()
        plant.finish(ending)
        ending = plant.ending or ending
        for node in nodes.values():
            if node is not plant:
                node.finish(ending)  # its reports are in the spool already
    return ending


class _Network:
    """The messages that are on their way, and the clock by which they arrive."""

    def __init__(self, nodes: Mapping[Role, Node], faults: Faults | None) -> None:
        self._nodes = nodes
        self._faults = faults
        self._is_realtime = nodes[PLANT].timing.network.realtime
        self._now = 0.0 if faults else time.monotonic()
        # A heap of (arrival, order of sending, receiver, message).
        self._in_flight: list[tuple[float, int, Role, Message]] = []
        self._order = count()

    def run(self, watch: Watcher) -> Stop:
        """Deliver each message as it arrives, and wake each node when it asked for that."""
        plant = self._nodes[PLANT]
        plant.start(self._now)
        events = 0
        while plant.ending is None:
            arrival = self._in_flight[0][0] if self._in_flight else NEVER
            sleeper = self._next_to_wake()
            due = min(arrival, sleeper.wake_at)
            if due == NEVER:
                return Stop("failed", "every node is waiting for another")
            self._move_clock_towards(due)
            if self._now < due:
                time.sleep(min(due - self._now, _LONGEST_SLEEP))
            elif self._now >= arrival:
                _, _, receiver, message = heapq.heappop(self._in_flight)
                self._send(receiver, self._nodes[receiver].receive(message, self._now))
            else:
                self._send(sleeper.role, sleeper.wake(self._now))

            events += 1
            if self._is_realtime or events % _EVENTS_BETWEEN_LOOKS == 0:
                ending = watch()
                if ending:
                    return plant.ending or ending
        return plant.ending

    def _next_to_wake(self) -> Node:
        if not self._is_realtime:  # only the plant is ever woken, and only to begin
            return self._nodes[PLANT]
        return min(self._nodes.values(), key=lambda node: node.wake_at)

    def _move_clock_towards(self, due: float) -> None:
        """A virtual clock jumps there, and the real one is read."""
        if self._faults:
            self._now = max(self._now, due)
        else:
            self._now = time.monotonic()

    def _send(self, sender: Role, sends: Sends) -> None:
        for receiver, message in sends:
            delays = self._faults(sender, receiver, message) if self._faults else (0.0,)
            for delay in delays:
                entry = (self._now + delay, next(self._order), receiver, message)
                heapq.heappush(self._in_flight, entry)
