"""Before the first step: nodes find each other, in any order, and make sure that they match."""

import time
from collections.abc import Callable
from typing import Final

from ..base.errors import RunError
from ..protocol.links import Links
from ..protocol.messages import NOT_STARTED, OPERATOR, PLANT, Answer, Hello, Ready, Role, Stop
from .node import Watcher

_GREETING_INTERVAL: Final = 0.5
# Long enough for the other deployment's node to see the refusal too.
_GRACE: Final = 2.0


def meet(
    links: Links, hello: Hello, wait: float, watch: Watcher, say: Callable[[str], None]
) -> Stop | None:
    """Return once the run may start, or with the reason why it will not.

    A node is ready when it has heard all its peers. The plant starts when all are ready, so no
    frame of the run can reach a node that is still here.
    """
    unheard = set(links.peers)
    unready = set(links.peers) if links.role == PLANT else set()
    handshakes: dict[Role, bool] = {}
    give_up, greet_at, said = time.monotonic() + wait, 0.0, ""
    while awaited := (unheard | links.unresolved) or unready:
        now = time.monotonic()
        if now >= greet_at:
            greet_at = now + _GREETING_INTERVAL
            links.dial()
            for peer in links.peers:
                links.send(peer, hello)
        if ending := watch():
            return ending
        handshakes |= links.handshakes()
        refusing = [peer for peer in links.peers if handshakes.get(peer) is False]
        if refusing and links.role in handshakes:
            give_up = min(give_up, now + _GRACE)
        news = _news(links, awaited, refusing)
        if now >= give_up:
            raise RunError(f"the {links.role} gave up {news}")
        if news != said:
            said = news
            say(f"{news}, for up to {give_up - now:.0f} s")
        match links.receive(0.05):
            case sender, Hello() as theirs:
                _require_match(links.role, hello, sender, theirs)
                if sender in unheard:
                    unheard.remove(sender)
                    links.send(sender, hello)
            case sender, Ready():
                unready.discard(sender)
            case _, Stop() as ending:
                return ending
            case sender, _ if sender == OPERATOR:
                links.send(OPERATOR, Answer(0, NOT_STARTED))
    links.stop_admitting()
    for peer in links.peers:
        links.send(peer, hello)
    if links.role != PLANT:
        links.send(PLANT, Ready())
    return None


def _news(links: Links, awaited: set[Role], refusing: list[Role]) -> str:
    names = [f"the {peer} at {links.addresses[peer]}" for peer in links.peers if peer in awaited]
    news = f"waiting for {', '.join(names)}"
    if links.unresolved:
        hosts = ", ".join(sorted({links.addresses[peer].host for peer in links.unresolved}))
        news += f" (no address is known for the name {hosts})"
    if refusing:
        places = ", ".join(str(links.addresses[peer]) for peer in refusing)
        news += (
            f" (our keys are refused at {places}: that bundle is from a different deployment; "
            "use four bundles from one `jamloop deploy`)"
        )
    return news


def _require_match(role: Role, ours: Hello, sender: Role, theirs: Hello) -> None:
    if theirs.version != ours.version:
        raise RunError(
            f"the {sender} speaks protocol version {theirs.version} and the {role} version "
            f"{ours.version}; install the same jamloop release on both machines"
        )
    coders = {ours.coder_digest, theirs.coder_digest} - {""}
    if theirs.run_digest != ours.run_digest or len(coders) > 1:
        raise RunError(
            f"the bundles of the {sender} and the {role} describe different experiments; "
            "change the scenario, not a bundle, and deploy again"
        )
