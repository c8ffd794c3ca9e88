"""A node's ZeroMQ sockets: one ROUTER on which it listens, and a DEALER to each peer."""

import os
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Final, TypeAlias

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils.monitor import recv_monitor_message

from ..base.errors import RunError
from .addresses import Address
from .errors import ProtocolError
from .frames import MAX_FRAME_BYTES, pack, unpack
from .keys import Keyring
from .messages import JAMMER, NODES, OPERATOR, Answer, Hello, Message, Role, allowed

Socket: TypeAlias = zmq.Socket[bytes]

# ZeroMQ drops a longer frame without a word, so this lies well above the limit that we report.
_TRANSPORT_LIMIT: Final = 16 * MAX_FRAME_BYTES
_HANDSHAKE_FAILED: Final = (
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
)
# As plain integers, because an enum costs a microsecond each time.
_NOBLOCK: Final = int(zmq.NOBLOCK)
_EVENTS: Final = int(zmq.EVENTS)
_POLLIN: Final = int(zmq.POLLIN)


class Links:
    """Sends to a role, and receives with the sender's role proved by its key."""

    def __init__(self, role: Role, keys: Keyring) -> None:
        self.role = role
        self.peers = [peer for peer in NODES if peer != role]
        self.addresses: dict[Role, Address] = {}
        self.unresolved: set[Role] = set()
        self.admitting = True
        self._keys = keys
        senders: list[Role] = [*self.peers, OPERATOR] if role == JAMMER else self.peers
        self._role_of_key = {keys.public[sender]: sender for sender in senders}
        self._allowed = {sender: allowed(sender, role) for sender in senders}
        self._sessions: dict[Role, bytes] = {}
        self._outboxes: dict[Role, Socket] = {}
        self._monitors: dict[Role, Socket] = {}
        self._timeout_ms = -1

        self._context = zmq.Context()
        self._context.linger = 0
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback("*", _KnownKeys(self._role_of_key))
        self._inbox: Socket = self._context.socket(zmq.ROUTER)
        self._inbox.curve_secretkey = keys.secret.encode()
        self._inbox.curve_server = True
        self._inbox.maxmsgsize = _TRANSPORT_LIMIT
        self._inbox.router_handover = True
        self._monitors[role] = self._inbox.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)

    def listen(self, address: Address) -> Address:
        """Bind, and return the address with its real port: port 0 asks for a free one."""
        numeric = address.resolve()
        self._inbox.ipv6 = ":" in numeric.host
        try:
            self._inbox.bind(numeric.endpoint)
        except zmq.ZMQError as error:
            remedy = (
                "stop the program that holds the port, or deploy with another"
                if error.errno == zmq.EADDRINUSE
                else "give an address of this machine with --bind HOST:PORT"
            )
            raise RunError(
                f"the {self.role} cannot listen on {address} ({os.strerror(error.errno or 0)}): "
                f"{remedy}"
            ) from None
        port = self._inbox.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        return Address(numeric.host, int(port))

    def add_peer(self, peer: Role, address: Address) -> None:
        outbox = make_dealer(self._context, self.role, peer, self._keys)
        self._monitors[peer] = outbox.get_monitor_socket(
            _HANDSHAKE_FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        self._outboxes[peer] = outbox
        self.addresses[peer] = address
        self.unresolved.add(peer)

    def dial(self) -> None:
        """Connect to each peer whose name resolves by now: some do only once their host is up."""
        for peer in list(self.unresolved):
            with suppress(RunError):
                dial(self._outboxes[peer], self.addresses[peer])
                self.unresolved.remove(peer)

    def send(self, receiver: Role, message: Message) -> None:
        if type(message) is Answer:
            self._inbox.send_multipart([self._sessions[OPERATOR], pack(message)], _NOBLOCK)
        elif receiver not in self.unresolved:
            self._outboxes[receiver].send(pack(message), _NOBLOCK)

    def receive(self, timeout: float) -> tuple[Role, Message] | None:
        """The next message and its sender; None on a timeout or a frame that was turned away."""
        timeout_ms = int(timeout * 1000)
        if timeout_ms != self._timeout_ms:
            self._inbox.rcvtimeo = self._timeout_ms = timeout_ms
        try:
            session = self._inbox.recv()
        except zmq.Again:
            if timeout_ms == 0 and timeout > 0:
                time.sleep(timeout)  # ZeroMQ waits whole milliseconds only
            return None
        frame = self._inbox.recv(copy=False)
        in_parts = frame.more
        if in_parts:
            self._inbox.recv_multipart()
        sender = self._role_of_key[frame.get("User-Id")]  # type: ignore[index]
        is_peer = sender != OPERATOR and self._sessions.get(sender) == session
        try:
            if in_parts:
                raise ProtocolError("a message of several frames")
            message = unpack(frame.bytes)
            if type(message) not in self._allowed[sender]:
                raise ProtocolError(f"{type(message).__name__}, which it may not send there")
        except ProtocolError as error:
            if is_peer:
                raise ProtocolError(f"the {sender} sent the {self.role} {error}") from None
            return None
        if not is_peer:
            # A role keeps the connection that said hello: a second holder of its key has no say.
            if sender != OPERATOR and not (self.admitting and type(message) is Hello):
                return None
            self._sessions[sender] = session
        return sender, message

    def has_mail(self) -> bool:
        return bool(self._inbox.get(_EVENTS) & _POLLIN)  # type: ignore[operator]

    def handshakes(self) -> dict[Role, bool]:
        """Whether each peer's latest new handshake succeeded. Our own role stands for callers."""
        news = {}
        for role, monitor in self._monitors.items():
            while monitor.poll(0):
                news[role] = recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
        return news

    def stop_admitting(self) -> None:
        """Fix the peers for the run. An unread monitor would fill up and block ZeroMQ's thread."""
        self.admitting = False
        for role, monitor in self._monitors.items():
            self._outboxes.get(role, self._inbox).disable_monitor()
            monitor.close()
        self._monitors.clear()

    def close(self, linger: Mapping[Role, float]) -> None:
        """Close every socket, giving the last frames to each peer ``linger`` seconds to leave."""
        self.stop_admitting()
        self._inbox.close()
        for peer, outbox in self._outboxes.items():
            outbox.close(int(1000 * linger.get(peer, 0)))
        self._authenticator.stop()
        self._context.term()


def make_dealer(context: zmq.Context[Socket], role: Role, peer: Role, keys: Keyring) -> Socket:
    """A socket on which ``role`` can send to ``peer``, and to nobody else."""
    dealer = context.socket(zmq.DEALER)
    dealer.curve_secretkey = keys.secret.encode()
    dealer.curve_publickey = keys.public[role].encode()
    dealer.curve_serverkey = keys.public[peer].encode()
    dealer.routing_id = os.urandom(8).hex().encode()
    dealer.maxmsgsize = _TRANSPORT_LIMIT
    dealer.sndhwm = 0  # a loss that the jammer did not cause would spoil the experiment
    dealer.reconnect_ivl = 50
    dealer.linger = 0
    return dealer


def dial(dealer: Socket, address: Address) -> None:
    numeric = address.resolve()
    dealer.ipv6 = ":" in numeric.host
    try:
        dealer.connect(numeric.endpoint)
    except zmq.ZMQError as error:
        raise RunError(f"cannot connect to {address} ({error})") from None


class _KnownKeys:
    """Without this check, CURVE admits any client that knows the server's public key."""

    def __init__(self, keys: Mapping[str, Role]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key.decode() in self._keys
