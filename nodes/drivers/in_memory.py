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

_MESSAGES_BETWEEN_LOOKS: Final = 512


def run_in_memory(
    nodes: Mapping[Role, Node],
    watch: Watcher = lambda: None,
    faults: Faults | None = None,
    on_ending: Callable[[], None] = lambda: None,
    on_error: Callable[[BaseException], None] = lambda _: None,
) -> Stop:
    """Run to the end. With ``faults``, a real-time run takes place on a virtual clock."""
    plant, ending = nodes[PLANT], Stop("interrupted", "interrupted")
    try:
        ending = _run(nodes, watch, faults)
    except Halt as halt:
        ending = halt.ending
    except (Exception, SystemExit) as error:
        on_error(error)
        ending = Stop("failed", str(error) if isinstance(error, RunError) else describe(error))
    finally:
        on_ending()
        plant.finish(ending)
        ending = plant.ending or ending
        for node in nodes.values():
            if node is not plant:
                node.finish(ending)  # its reports are in the spool already
    return ending


def _run(nodes: Mapping[Role, Node], watch: Watcher, faults: Faults | None) -> Stop:
    """Deliver each message as it arrives, and wake each node at its deadline."""
    plant, order, is_timed = nodes[PLANT], count(), nodes[PLANT].timing.network.realtime
    in_flight: list[tuple[float, int, Role, Message]] = []
    now = 0.0 if faults else time.monotonic()
    plant.start(now)
    events = 0
    while plant.ending is None:
        arrival = in_flight[0][0] if in_flight else NEVER
        # In lockstep only the plant has a deadline, and only to begin.
        node = min(nodes.values(), key=lambda node: node.wake_at) if is_timed else plant
        if (due := min(arrival, node.wake_at)) == NEVER:
            return Stop("failed", "every node is waiting for another")
        if (now := max(now, due) if faults else time.monotonic()) < due:
            time.sleep(min(due - now, 0.1))
            sends: Sends = ()
        elif now >= arrival:
            _, _, role, message = heapq.heappop(in_flight)
            node, sends = nodes[role], nodes[role].receive(message, now)
        else:
            sends = node.wake(now)
        for receiver, message in sends:
            for delay in faults(node.role, receiver, message) if faults else (0.0,):
                heapq.heappush(in_flight, (now + delay, next(order), receiver, message))
        events += 1
        if (is_timed or events % _MESSAGES_BETWEEN_LOOKS == 0) and (ending := watch()):
            return plant.ending or ending
    return plant.ending
