"""Before the first step: nodes find each other, in any order, and make sure that they match."""

import time
from collections.abc import Callable
from typing import Final

from ...base.errors import RunError
from ...protocol.errors import RoleTakenError
from ...protocol.links import Links
from ...protocol.messages import NOT_STARTED, OPERATOR, PLANT, Answer, Ready, Role, Stop
from ..node import Watcher

BEAT_INTERVAL: Final = 0.1
# Long enough for the node at the other end to see a refusal, or to give up, too.
_GRACE: Final = 2.0
# A peer that was met, but has been silent for this long, may have died and be started again.
_SILENT_SECONDS: Final = 0.5
_RECEIVE_SECONDS: Final = 0.05


def meet(links: Links, wait: float, watch: Watcher, say: Callable[[str], None]) -> Stop | None:
    """Return once the run may start, or with the reason why it will not.

    A node is ready when it has met all its peers. The plant starts when all are ready, so no
    frame of the run can reach a node that is still here.
    """
    unready = set(links.peers) if links.role == PLANT else set()
    patience = _Patience(links, wait, say)
    next_beat = 0.0
    while True:
        awaited = _absent(links) or unready  # the absent peers are named first
        if not awaited:
            break
        now = time.monotonic()
        if now >= next_beat:
            next_beat = now + BEAT_INTERVAL
            links.dial()
            links.beat()
        ending = watch()
        if ending:
            return ending
        refusal = links.refusal()
        if refusal:
            raise RoleTakenError(refusal)
        patience.check(awaited, now)
        match links.receive(_RECEIVE_SECONDS):
            case sender, Ready():
                unready.discard(sender)
            case _, Stop() as ending:
                return ending
            case sender, _ if sender == OPERATOR:
                links.send(OPERATOR, Answer(0, NOT_STARTED))
    links.stop_admitting()
    if links.role != PLANT:
        links.send(PLANT, Ready())
    return None


class _Patience:
    """Tells the user whom a node is waiting for, and gives up when the time is over."""

    def __init__(self, links: Links, wait: float, say: Callable[[str], None]) -> None:
        self._links = links
        self._say = say
        self._give_up = time.monotonic() + wait
        self._handshakes: dict[Role, bool] = {}  # whether the latest with each peer succeeded
        self._said = ""

    def check(self, awaited: set[Role], now: float) -> None:
        links = self._links
        self._handshakes |= links.handshakes()
        refusing = [peer for peer in links.peers if self._handshakes.get(peer) is False]
        has_refused_a_caller = links.role in self._handshakes
        if refusing and has_refused_a_caller:  # the keys differ, so waiting cannot help
            self._give_up = min(self._give_up, now + _GRACE)

        unanswered = [
            peer for peer in links.peers if peer in awaited and peer not in self._handshakes
        ]
        give_up = self._give_up
        # A node whose own calls get no answer knows best what is wrong, so it speaks first.
        if not (unanswered or refusing):
            give_up += _GRACE

        news = _news(links, awaited, refusing)
        if now >= give_up:
            raise RunError(f"the {links.role} gave up {news}{_advice(links, unanswered)}")
        if news != self._said:
            self._said = news
            self._say(f"{news}, for up to {self._give_up - now:.0f} s")


def _absent(links: Links) -> set[Role]:
    """The peers that were not met yet, or have fallen silent since."""
    lately = time.monotonic() - _SILENT_SECONDS
    present = {
        peer for peer in links.peers if links.has_met(peer) and links.last_heard(peer) > lately
    }
    return set(links.peers) - present


def _news(links: Links, awaited: set[Role], refusing: list[Role]) -> str:
    names = [f"the {peer} at {links.address_of(peer)}" for peer in links.peers if peer in awaited]
    news = f"waiting for {', '.join(names)}"
    if links.unresolved:
        hosts = ", ".join(sorted({links.address_of(peer).host for peer in links.unresolved}))
        news += f" (no address is known for the name {hosts})"
    if refusing:
        places = ", ".join(str(links.address_of(peer)) for peer in refusing)
        news += (
            f" (our keys are refused at {places}: that bundle is from a different deployment; "
            "use four bundles from one `jamloop deploy`)"
        )
    return news


def _advice(links: Links, unanswered: list[Role]) -> str:
    places = [str(links.address_of(peer)) for peer in unanswered if peer not in links.unresolved]
    if not places:
        return ""
    return (
        f"; it cannot connect to {', '.join(places)}, so see that the node there is running, "
        "and that no firewall closes its port"
    )
