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
from ..node import Halt, Node, Watcher
from .rendezvous import BEAT_INTERVAL, meet

# After an orderly end, a peer that is silent for this long has left, and will confirm nothing.
_LEFT_SECONDS: Final = 4.0
_SHUTDOWN_SECONDS: Final = 0.7
_LINGER_SECONDS: Final = 0.3
_LONGEST_REASON: Final = 1000
# What is already queued at a wake-up came in time; a flood must not put the wake-up off.
_MOST_OVERDUE_MESSAGES: Final = 32
# In real time, chores would delay a step's frames. So they wait a while for a lull of this length.
_IDLE_SECONDS: Final = 0.001


class WireDriver:
    """Runs one node on its links.

    ``keep`` takes the jammer's reports at the plant, and ``on_error`` sees what ends a run.
    """

    def __init__(
        self,
        node: Node,
        links: Links,
        watch: Watcher,
        keep: Callable[[Report], None],
        on_ending: Callable[[], None],
        on_error: Callable[[BaseException], None],
    ) -> None:
        self.started = False  # whether the nodes have met
        self._node = node
        self._links = links
        self._watch = watch
        self._keep = keep
        self._on_ending = on_ending
        self._on_error = on_error
        self._timeout = node.timing.network.timeout
        self._was_turned_away = False
        self._housekeeping_due = 0.0
        self._overdue_messages = 0  # those that were taken since the node should have been woken
        self._last_step = -1  # the plant's, when it was last looked at,
        self._last_step_seen = 0.0  # and since when it has been there

    def run(self, say: Callable[[str], None], wait: float) -> Stop:
        """Meet the peers within ``wait`` seconds, run, and part."""
        role = self._node.role
        ending = Stop("interrupted", f"the {role} was interrupted")
        try:
            called_off = meet(self._links, wait, self._watch, say)
            ending = called_off or self._loop()
        except Halt as halt:
            ending = halt.ending
        except (Exception, SystemExit) as error:
            self._on_error(error)
            self._was_turned_away = isinstance(error, RoleTakenError)
            if isinstance(error, JamloopError):
                reason = str(error)
            else:
                reason = f"the {role} failed with {describe(error)}"
            ending = Stop("failed", reason[:_LONGEST_REASON])
        finally:
            self._on_ending()
            ending = self._shut_down(ending)
        return ending

    def _loop(self) -> Stop:
        """Give the node each message and each wake-up, until the run ends."""
        node = self._node
        spinner = self._start()
        while node.ending is None:
            now = time.monotonic()
            if spinner:
                spinner.spin(now)
            arrived = self._links.receive(self._patience(now))
            now = time.monotonic()
            is_lull = not arrived and node.wake_at > now + _IDLE_SECONDS

            if arrived:
                sender, message = arrived
                if type(message) is Stop:
                    return message
                self._deliver(sender, message, now)
            if now >= node.wake_at and node.ending is None:
                self._wake(now, may_have_mail=bool(arrived))
            if now >= self._housekeeping_due and node.ending is None:
                ending = self._housekeeping(now, can_pause=is_lull or spinner is not None)
                if ending:
                    return ending
        return node.ending

    def _start(self) -> Spinner | None:
        """Start the node. In lockstep, return the spinner with which it waits for frames."""
        node = self._node
        self.started = True
        if node.tag_key:
            node.tag_key = key_for_run(node.tag_key, self._links.token_of(PLANT))
        now = time.monotonic()
        self._housekeeping_due = now
        node.start(now)
        if node.timing.network.realtime:
            return None
        give_precedence_to_sockets()
        return Spinner(self._links.has_mail)

    def _patience(self, now: float) -> float:
        """The seconds for which to wait for a frame."""
        longest = _IDLE_SECONDS if now >= self._housekeeping_due else BEAT_INTERVAL
        if self._node.wake_at > now + longest:
            return longest
        return max(self._node.wake_at - now, 0.0)

    def _deliver(self, sender: Role, message: Message, now: float) -> None:
        if type(message) is Report:
            self._keep(message)
        elif type(message) is not Ready:
            try:
                self._links.send_all(self._node.receive(message, now))
            except ProtocolError as error:
                raise ProtocolError(
                    f"the {sender} sent the {self._node.role} a bad frame: {error}"
                ) from None

    def _wake(self, now: float, may_have_mail: bool) -> None:
        """Wake the node, once it has had the frames that were already queued."""
        self._overdue_messages += 1
        if may_have_mail and self._overdue_messages <= _MOST_OVERDUE_MESSAGES:
            return
        self._overdue_messages = 0
        self._links.send_all(self._node.wake(now))

    def _housekeeping(self, now: float, can_pause: bool) -> Stop | None:
        """Save the log, send heartbeats, and check on the peers. Returns a Stop to end the run."""
        if not can_pause and now < self._housekeeping_due + BEAT_INTERVAL / 2:
            return None
        self._housekeeping_due = now + BEAT_INTERVAL
        self._node.flush()
        self._links.beat()
        self._require_peers(now)
        if self._node.role == PLANT and not self._node.timing.network.realtime:
            self._require_progress(now)
        return self._watch()

    def _require_peers(self, now: float) -> None:
        links = self._links
        silence = {peer: now - links.last_heard(peer) for peer in links.peers}
        if max(silence.values()) > self._timeout:
            silent = [peer for peer in links.peers if silence[peer] > self._timeout / 2]
            names = " or ".join(f"the {peer} ({links.address_of(peer)})" for peer in silent)
            raise RunError(f"the {links.role} heard nothing from {names} for {self._timeout:g} s")

    def _require_progress(self, now: float) -> None:
        """In lockstep the plant waits for an answer however long, so someone must time that."""
        status = self._node.status()
        assert status
        if status.step != self._last_step:
            self._last_step = status.step
            self._last_step_seen = now
        elif now - self._last_step_seen > 2 * self._timeout:
            raise RunError(
                f"every node is alive, but step {status.step} has had no answer for "
                f"{2 * self._timeout:g} s: a link keeps breaking, or a frame is too large"
            )

    def _shut_down(self, ending: Stop) -> Stop:
        """Stop the node, tell the peers why, and at the plant gather the jammer's log."""
        node = self._node
        links = self._links
        is_orderly = ending.status in ("completed", "diverged")
        # After an orderly end the plant has told everyone, and only the jammer has more to say.
        tells_peers = (node.role == PLANT or not is_orderly) and not self._was_turned_away
        try:
            reports = node.finish(ending)
            if node.role == PLANT:
                ending = node.ending or ending
            links.beat()  # a peer that has not met us yet should see our version and digests
            if tells_peers:
                for peer in links.peers:
                    links.send(peer, ending)
            if self.started:
                links.send_all(reports)
                self._await_confirmations(is_orderly)
        finally:
            links.beat()
            links.close(_LINGER_SECONDS)
        return ending

    def _await_confirmations(self, is_orderly: bool) -> None:
        """Stay until the peers have our last frames and, at the plant, the jammer's log is in."""
        awaits_log = self._node.role == PLANT
        patience = self._timeout if is_orderly else _SHUTDOWN_SECONDS
        give_up = time.monotonic() + patience
        next_beat = 0.0
        while True:
            now = time.monotonic()
            awaits_peers = is_orderly and self._has_unconfirmed_frames(now)
            if now >= give_up or not (awaits_log or awaits_peers):
                return
            if now >= next_beat:
                next_beat = now + BEAT_INTERVAL
                self._links.beat()
            report = self._next_report()
            if report is not None:
                self._keep(report)
                awaits_log = not (report.name == "log" and report.last)
                give_up = now + patience
                self._links.beat()
            if self._watch():
                give_up = min(give_up, now + _SHUTDOWN_SECONDS)

    def _next_report(self) -> Report | None:
        """The run is over, so any other frame, and any fault in one, no longer matters."""
        with suppress(ProtocolError):
            arrived = self._links.receive(BEAT_INTERVAL)
            if arrived and type(arrived[1]) is Report:
                return arrived[1]
        return None

    def _has_unconfirmed_frames(self, now: float) -> bool:
        """Whether a peer that is still there has yet to confirm a frame that it needs."""
        links = self._links
        if links.role == PLANT:  # all need its Stop
            receivers = links.peers
        elif links.role == JAMMER:  # the plant needs its reports
            receivers = [PLANT]
        else:
            return False
        for peer in receivers:
            is_still_there = now < links.last_heard(peer) + _LEFT_SECONDS
            if is_still_there and not links.has_confirmed_all(peer):
                return True
        return False
