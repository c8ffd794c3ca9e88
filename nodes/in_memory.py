"""Runs all four nodes in one process, with no sockets."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Final, TypeAlias

from ..protocol.errors import RunError
from ..protocol.messages import PLANT, Message, Role, Stop
from ..theory.errors import describe
from .node import NEVER, Halt, Node, Sends

Faults: TypeAlias = Callable[[Role, Role, Message], Iterable[float]]
"""The delay of each copy of a message that arrives; none if it is lost."""

Watcher: TypeAlias = Callable[[], Stop | None]
"""Called often. It may show progress, and end the run by returning a Stop."""

_MESSAGES_BETWEEN_LOOKS: Final = 512


def run_in_memory(
    nodes: Mapping[Role, Node],
    watch: Watcher = lambda: None,
    faults: Faults | None = None,
    on_ending: Callable[[], None] = lambda: None,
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
    except RunError as error:
        ending = Stop("failed", str(error))
    except (Exception, SystemExit) as error:
        ending = Stop("failed", describe(error))
    finally:
        on_ending()
        deque(plant.finish(ending), maxlen=0)
        ending = plant.ending or ending
        for node in nodes.values():
            if node is not plant:
                deque(node.finish(ending), maxlen=0)
    return ending


def _run_lockstep(nodes: Mapping[Role, Node], watch: Watcher) -> Stop:
    plant = nodes[PLANT]
    handlers = {role: node.receive for role, node in nodes.items()}
    queue = deque((plant.role, send) for send in plant.start(time.monotonic()))
    clock, take, put = time.monotonic, queue.popleft, queue.append
    while plant.ending is None:
        for _ in range(_MESSAGES_BETWEEN_LOOKS):
            if not queue:
                return plant.ending or Stop("failed", "every node is waiting for another")
            sender, (receiver, message) = take()
            for send in handlers[receiver](sender, message, clock()):
                put((receiver, send))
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
