"""Runs all four nodes in one process, with no sockets."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Final, TypeAlias

from ..base.errors import RunError, describe
from ..protocol.messages import PLANT, Message, Role, Stop
from .node import NEVER, Halt, Node, Sends, Watcher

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
        if plant.timing.network.realtime:
            ending = _run_timed(nodes, watch, faults)
        else:
            ending = _run_lockstep(nodes, watch)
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


def _run_lockstep(nodes: Mapping[Role, Node], watch: Watcher) -> Stop:
    plant = nodes[PLANT]
    handlers = {role: node.receive for role, node in nodes.items()}
    queue = deque((plant.role, send) for send in plant.start(time.monotonic()))
    while plant.ending is None:
        for _ in range(_MESSAGES_BETWEEN_LOOKS):
            if not queue:
                return plant.ending or Stop("failed", "every node is waiting for another")
            sender, (receiver, message) = queue.popleft()
            for send in handlers[receiver](sender, message, time.monotonic()):
                queue.append((receiver, send))
        if ending := watch():
            return ending
    return plant.ending


def _run_timed(nodes: Mapping[Role, Node], watch: Watcher, faults: Faults | None) -> Stop:
    plant, order = nodes[PLANT], count()
    in_flight: list[tuple[float, int, Role, Role, Message]] = []
    now = 0.0 if faults else time.monotonic()

    def post(sender: Role, sends: Sends) -> None:
        for receiver, message in sends:
            for delay in faults(sender, receiver, message) if faults else (0.0,):
                heapq.heappush(in_flight, (now + delay, next(order), sender, receiver, message))

    post(PLANT, plant.start(now))
    while plant.ending is None:
        sleeper = min(nodes.values(), key=lambda node: node.deadline)
        arrival = in_flight[0][0] if in_flight else NEVER
        due = min(arrival, sleeper.deadline)
        if faults:
            now = max(now, due)
        elif (now := time.monotonic()) < due:
            time.sleep(min(due - now, 0.1))
        if now >= arrival:
            _, _, sender, receiver, message = heapq.heappop(in_flight)
            post(receiver, nodes[receiver].receive(sender, message, now))
        elif now >= due:
            post(sleeper.role, sleeper.wake(now))
        if ending := watch():
            return ending
    return plant.ending
