"""Runs one node over ZeroMQ, and sees to it that the node ends whatever its peers do."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from ...base.errors import JamloopError, RunError, describe
from ...protocol.errors import ProtocolError, RoleTakenError
from ...protocol.links import Links
from ...protocol.messages import JAMMER, PLANT, Message, Ready, Report, Role, Stop
from ...protocol.spinner import Spinner, give_precedence_to_sockets
from ...protocol.tags import key_for_run
from ..node import Halt, Node, Sends, Watcher
from ..plant import PlantNode
from .rendezvous import BEAT_INTERVAL, meet

# After an orderly end, a peer that is silent for this long has left, and will confirm nothing.
_LEFT_SECONDS: Final = 4.0
_SHUTDOWN_SECONDS: Final = 0.7
_LINGER_SECONDS: Final = 0.3
_LONGEST_REASON: Final = 1000
# What is already queued at a deadline came in time; a flood must not put the deadline off.
_MOST_OVERDUE_MESSAGES: Final = 32
# In real time, chores would delay a step's frames. So they wait a while for a lull of this length.
_IDLE_SECONDS: Final = 0.001


class WireDriver:
    """``keep`` takes the jammer's reports at the plant; ``on_error`` sees what ends a run."""

    def __init__(
        self,
        node: Node,
        links: Links,
        watch: Watcher,
        keep: Callable[[Report], None],
        on_ending: Callable[[], None],
        on_error: Callable[[BaseException], None],
    ) -> None:
        self._node, self._links, self._watch, self._keep = node, links, watch, keep
        self._on_ending, self._on_error = on_ending, on_error
        self._timeout = node.timing.network.timeout
        self._progress = (-1, 0.0)
        self._turned_away = self.started = False

    def run(self, say: Callable[[str], None], wait: float) -> Stop:
        """Meet the peers within ``wait`` seconds, run, and part."""
        node, ending = self._node, Stop("interrupted", f"the {self._node.role} was interrupted")
        try:
            called_off = meet(self._links, wait, self._watch, say)
            ending = called_off or self._loop()
        except Halt as halt:
            ending = halt.ending
        except (Exception, SystemExit) as error:
            self._on_error(error)
            self._turned_away = isinstance(error, RoleTakenError)
            unforeseen = f"the {node.role} failed with {describe(error)}"
            reason = str(error) if isinstance(error, JamloopError) else unforeseen
            ending = Stop("failed", reason[:_LONGEST_REASON])
        finally:
            self._on_ending()
            ending = self._shut_down(ending)
        return ending

    def _loop(self) -> Stop:
        node, receive, clock = self._node, self._links.receive, time.monotonic
        self.started, now = True, clock()
        housekeeping_due, overdue = now, 0
        node.tag_key = node.tag_key and key_for_run(node.tag_key, self._links.token_of(PLANT))
        node.start(now)
        spinner = None if node.timing.network.realtime else Spinner(self._links.has_mail)
        if spinner:
            give_precedence_to_sockets()
        while node.ending is None:
            if spinner:
                spinner.spin(clock())
            patience = _IDLE_SECONDS if now >= housekeeping_due else BEAT_INTERVAL
            arrived = receive(min(max(node.wake_at - clock(), 0.0), patience))
            now = clock()
            can_pause = spinner or (not arrived and node.wake_at > now + _IDLE_SECONDS)
            if arrived:
                sender, message = arrived
                if type(message) is Stop:
                    return message
                if type(message) is Report:
                    self._keep(message)
                elif type(message) is not Ready:
                    self._deliver(sender, message, now)
            if now >= node.wake_at and node.ending is None:
                overdue += 1
                if not arrived or overdue > _MOST_OVERDUE_MESSAGES:
                    overdue = 0
                    self._send(node.wake(now))
            if (
                now >= housekeeping_due + (0 if can_pause else BEAT_INTERVAL / 2)
                and node.ending is None
            ):
                housekeeping_due = now + BEAT_INTERVAL
                if ending := self._housekeeping(now):
                    return ending
        return node.ending

    def _send(self, sends: Sends) -> None:
        for receiver, message in sends:
            self._links.send(receiver, message)

    def _deliver(self, sender: Role, message: Message, now: float) -> None:
        try:
            self._send(self._node.receive(message, now))
        except ProtocolError as error:
            raise ProtocolError(
                f"the {sender} sent the {self._node.role} a bad frame: {error}"
            ) from None

    def _housekeeping(self, now: float) -> Stop | None:
        node, links = self._node, self._links
        node.flush()
        links.beat()
        silence = {peer: now - links.last_heard(peer) for peer in links.peers}
        if max(silence.values()) > self._timeout:
            silent = [peer for peer in links.peers if silence[peer] > self._timeout / 2]
            names = " or ".join(f"the {peer} ({links.address_of(peer)})" for peer in silent)
            raise RunError(f"the {node.role} heard nothing from {names} for {self._timeout:g} s")
        if isinstance(node, PlantNode) and not node.timing.network.realtime:
            if node.step != self._progress[0]:
                self._progress = node.step, now
            elif now - self._progress[1] > 2 * self._timeout:
                raise RunError(
                    f"every node is alive, but step {node.step} has had no answer for "
                    f"{2 * self._timeout:g} s: a link keeps breaking, or a frame is too large"
                )
        return self._watch()

    def _shut_down(self, ending: Stop) -> Stop:
        """Stop the node, tell the peers why, and at the plant gather the jammer's log."""
        node, links = self._node, self._links
        orderly = ending.status in ("completed", "diverged")
        # After an orderly end the plant has told everyone, and only the jammer has more to say.
        tells = (node.role == PLANT or not orderly) and not self._turned_away
        try:
            reports = node.finish(ending)
            if node.role == PLANT:
                ending = node.ending or ending
            links.beat()  # a peer that has not met us yet should see our version and digests
            for peer in links.peers if tells else ():
                links.send(peer, ending)
            if self.started:
                self._send(reports)
                self._await_confirmations(orderly)
        finally:
            links.beat()
            links.close(_LINGER_SECONDS)
        return ending

    def _await_confirmations(self, orderly: bool) -> None:
        """Stay until the peers have our last frames and, at the plant, the jammer's log is in."""
        links, awaits_log = self._links, self._node.role == PLANT
        patience = self._timeout if orderly else _SHUTDOWN_SECONDS
        give_up, beat_at = time.monotonic() + patience, 0.0
        while (now := time.monotonic()) < give_up and (
            awaits_log or (orderly and self._has_unconfirmed_frames(now))
        ):
            if now >= beat_at:
                beat_at = now + BEAT_INTERVAL
                links.beat()
            with suppress(ProtocolError):
                arrived = links.receive(BEAT_INTERVAL)
                if arrived and type(report := arrived[1]) is Report:
                    self._keep(report)
                    awaits_log = not (report.name == "log" and report.last)
                    give_up = now + patience
                    links.beat()
            if self._watch():
                give_up = min(give_up, now + _SHUTDOWN_SECONDS)

    def _has_unconfirmed_frames(self, now: float) -> bool:
        """Whether a peer that is still there has yet to confirm a frame that it needs."""
        links = self._links
        needy = [peer for peer in links.peers if PLANT in (peer, links.role)]
        if links.role not in (PLANT, JAMMER):
            return False
        return any(
            not links.has_confirmed_all(peer) and now < links.last_heard(peer) + _LEFT_SECONDS
            for peer in needy
        )
