"""A node's links to its three peers. A link delivers every frame once and in order, or stalls.

How it works. A node listens on one ROUTER, and sends to each peer on a DEALER. A frame's key proves
its sender's role. But two processes may hold one key, so a role belongs to the one that listens at
the role's address. It shows that by echoing the token in our ``Hello``, which we send only there.
``stream.py`` makes up for broken connections.
"""

import secrets
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Final

import zmq
from msgspec import structs
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from ..base.errors import RunError
from . import sockets
from .addresses import Address
from .errors import ProtocolError
from .frames import pack, unpack
from .keys import Keyring
from .matching import require_match
from .messages import (
    JAMMER,
    NODES,
    OPERATOR,
    Answer,
    Heartbeat,
    Hello,
    Message,
    Role,
    Stop,
    allowed,
)
from .sockets import Socket
from .stream import Stream

_HANDSHAKE_FAILED: Final = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
# As plain integers, because an enum costs a microsecond each time.
_NOBLOCK: Final = int(zmq.NOBLOCK)
_EVENTS: Final = int(zmq.EVENTS)
_POLLIN: Final = int(zmq.POLLIN)
# A newcomer is a second copy, and not a restart, if the role's holder outlives it by this long.
_RIVAL_SECONDS: Final = 1.5
_SOONEST_REDIAL: Final = 0.25  # seconds
_LATEST_REDIAL: Final = 3.0


@dataclass
class _Peer:
    address: Address
    outbox: Socket
    stream: Stream = field(default_factory=Stream)
    session: bytes | None = None  # the routing id of the role's holder,
    token: str = ""  # and its token
    to_echo: set[str] = field(default_factory=set)  # the tokens of newcomers since the last beat
    knows_us: bool = False  # it sends heartbeats only once it has admitted us
    heard: float = 0.0
    rivals: dict[str, float] = field(default_factory=dict)  # when each other token first came

    def admit(self, session: bytes, token: str, now: float) -> None:
        """Give the role to this process. Its link starts afresh."""
        self.session = session
        self.token = token
        self.heard = now
        self.stream = Stream()
        self.knows_us = False


class Links:
    """``timeout`` is the silence that ends a run. A dead connection is redialled well before."""

    def __init__(self, role: Role, keys: Keyring, hello: Hello, timeout: float) -> None:
        self.role = role
        self.peers = [peer for peer in NODES if peer != role]
        self.unresolved: set[Role] = set()  # the peers whose host has no known address yet
        self.admitting = True  # until the run begins
        self._keys = keys
        self._timeout = timeout
        self._hello = structs.replace(hello, token=secrets.token_hex(8))
        senders: list[Role] = [*self.peers, OPERATOR] if role == JAMMER else self.peers
        self._role_of_key = {keys.public[sender]: sender for sender in senders}
        self._allowed = {sender: allowed(sender, role) for sender in senders}
        self._peers: dict[Role, _Peer] = {}
        self._operator = b""  # the routing id of the last one who asked for something
        self._monitors: dict[Role, Socket] = {}
        self._timeout_ms = -1  # as the inbox was last told

        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", sockets.KnownKeys(self._role_of_key))
        self._inbox = sockets.make_router(self._context, keys)
        self._receive_part = self._inbox.recv  # looking up a socket's attribute is slow
        self._monitors[role] = self._inbox.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)

    def listen(self, address: Address) -> Address:
        return sockets.listen(self._inbox, self.role, address)

    def add_peer(self, peer: Role, address: Address) -> None:
        outbox = sockets.make_dealer(self._context, self.role, peer, self._keys)
        quarter = self._timeout / 4
        sockets.redial_after(outbox, min(max(quarter, _SOONEST_REDIAL), _LATEST_REDIAL))
        self._monitors[peer] = outbox.get_monitor_socket(
            _HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        self._peers[peer] = _Peer(address, outbox)
        self.unresolved.add(peer)

    def dial(self) -> None:
        """Connect to each peer whose name resolves by now: some do only once their host is up."""
        for role in list(self.unresolved):
            with suppress(RunError):
                sockets.dial(self._peers[role].outbox, self._peers[role].address)
                self.unresolved.remove(role)

    def address_of(self, peer: Role) -> Address:
        return self._peers[peer].address

    def token_of(self, role: Role) -> str:
        return self._hello.token if role == self.role else self._peers[role].token

    def has_met(self, peer: Role) -> bool:
        return self._peers[peer].session is not None and self._peers[peer].knows_us

    def last_heard(self, peer: Role) -> float:
        return self._peers[peer].heard

    def has_confirmed_all(self, peer: Role) -> bool:
        return self._peers[peer].stream.all_confirmed

    def send(self, receiver: Role, message: Message) -> None:
        self.send_all([(receiver, message)])

    def send_all(self, sends: Iterable[tuple[Role, Message]]) -> None:
        """Each message leaves before the next one is asked for."""
        for receiver, message in sends:
            if type(message) is Answer:
                self._inbox.send_multipart([self._operator, pack(message)], _NOBLOCK)
            else:
                self._put(receiver, self._peers[receiver].stream.frame_for(message))

    def beat(self) -> None:
        """Call it some ten times a second, from the loop that does the work."""
        for role, peer in self._peers.items():
            if peer.to_echo or not self.has_met(role):
                self._greet(role)
            if peer.session is not None:
                for frame in peer.stream.upkeep():
                    self._put(role, frame)

    def receive(self, timeout: float) -> tuple[Role, Message] | None:
        """The next message and its sender; None on a timeout, or a frame not meant for the node."""
        timeout_ms = int(timeout * 1000)
        if timeout_ms != self._timeout_ms:
            self._inbox.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            session = self._receive_part()
        except zmq.Again:
            if timeout_ms == 0 and timeout > 0:
                time.sleep(timeout)  # ZeroMQ waits whole milliseconds only
            return None
        frame = self._receive_part(copy=False)
        sender = self._role_of_key[frame.get("User-Id")]  # type: ignore[index]
        peer = self._peers.get(sender)
        if peer is None or peer.session != session:
            return self._from_stranger(sender, session, frame)
        try:
            number, message = self._read(sender, frame)
            is_for_node = self._take(peer, number, message)
        except ProtocolError as error:
            raise ProtocolError(f"the {sender} sent the {self.role} {error}") from None
        return (sender, message) if is_for_node else None

    def has_mail(self) -> bool:
        return bool(self._inbox.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def refusal(self) -> str | None:
        """Why a peer has turned this process away, if one has. That comes back on the DEALER."""
        for peer in self._peers.values():
            with suppress(zmq.Again, ProtocolError):
                _, message = unpack(peer.outbox.recv(_NOBLOCK))
                if type(message) is Stop:
                    return message.reason
        return None

    def handshakes(self) -> dict[Role, bool]:
        """Whether each peer's latest new handshake succeeded. Our own role stands for callers."""
        news = {}
        for role, monitor in self._monitors.items():
            while monitor.poll(0):
                event = recv_monitor_message(monitor)["event"]
                news[role] = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        return news

    def stop_admitting(self) -> None:
        """Fix the peers for the run. An unread monitor would fill up and block ZeroMQ's thread."""
        self.admitting = False
        for role, monitor in self._monitors.items():
            monitored = self._inbox if role == self.role else self._peers[role].outbox
            monitored.disable_monitor()
            monitor.close()
        self._monitors.clear()

    def close(self, linger: float = 0.0) -> None:
        """Close every socket, giving the last frames ``linger`` seconds to leave."""
        self.stop_admitting()
        self._inbox.close()
        for peer in self._peers.values():
            peer.outbox.close(int(1000 * linger))
        self._authenticator.stop()
        self._context.term()

    def _put(self, receiver: Role, frame: bytes) -> None:
        if receiver not in self.unresolved:
            self._peers[receiver].outbox.send(frame, _NOBLOCK)

    def _greet(self, role: Role) -> None:
        peer = self._peers[role]
        # Only the holder of the role reads this, so a rival's token does no harm in it.
        for echo in {peer.token, *peer.to_echo}:
            self._put(role, pack(structs.replace(self._hello, echo=echo)))
        peer.to_echo.clear()

    def _read(self, sender: Role, frame: zmq.Frame) -> tuple[int | None, Message]:
        """Return the frame's number and its message, if the sender may send that here."""
        if frame.more:
            self._inbox.recv_multipart()
            raise ProtocolError("a message of several frames")
        number, message = unpack(frame.bytes)
        if type(message) not in self._allowed[sender]:
            raise ProtocolError(f"{type(message).__name__}, which it may not send there")
        return number, message

    def _take(self, peer: _Peer, number: int | None, message: Message) -> bool:
        """Take a message from the holder of a role. Returns whether the node is to get it."""
        peer.heard = time.monotonic()
        if type(message) is Heartbeat:
            peer.knows_us = True
            peer.stream.hear(message)
            return False
        if type(message) is Hello:
            return False
        if number is None:
            raise ProtocolError(f"{type(message).__name__} with no number before it")
        if peer.stream.is_next(number):
            return True
        # A node that fails does not stay to fill the gap before its last word.
        return type(message) is Stop and message.status in ("failed", "interrupted")

    def _from_stranger(
        self, sender: Role, session: bytes, frame: zmq.Frame
    ) -> tuple[Role, Message] | None:
        """A frame from the operator, or from a process that does not hold its role, or not yet.

        Neither may end the run by a bad frame.
        """
        try:
            _, message = self._read(sender, frame)
        except ProtocolError:
            return None
        if sender == OPERATOR:
            self._operator = session
            return sender, message
        if type(message) is Hello:
            self._consider(sender, session, message)
        elif type(message) is Stop and self.admitting and self._peers[sender].session is None:
            return sender, message  # it has refused us, or failed, before we could meet
        return None

    def _consider(self, sender: Role, session: bytes, hello: Hello) -> None:
        """Admit a newcomer to its role, turn it away, or greet it so that it can prove itself."""
        peer = self._peers[sender]
        now = time.monotonic()
        if hello.token and hello.token == peer.token:
            return  # a late frame of the holder's last connection
        listens_there = hello.echo == self._hello.token
        if self.admitting and (peer.session is None or listens_there):
            require_match(self.role, self._hello, sender, hello)
        if self.admitting and listens_there:
            peer.admit(session, hello.token, now)
            self.beat()
            return
        first_seen = peer.rivals.setdefault(hello.token, now)
        if peer.heard > first_seen + _RIVAL_SECONDS:
            reason = (
                f"another {sender} is running at {peer.address}, and keeps the role; "
                "end that one first, or leave it be"
            )
            self._inbox.send_multipart([session, pack(Stop("failed", reason))], _NOBLOCK)
        elif self.admitting:
            peer.to_echo.add(hello.token)
