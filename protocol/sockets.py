"""ZeroMQ sockets with CURVE keys: a ROUTER to listen on, and DEALERs to send on."""

import os
from collections.abc import Mapping
from typing import Final, TypeAlias

import zmq

from ..base.errors import RunError
from .addresses import Address
from .frames import MAX_FRAME_BYTES
from .keys import Keyring
from .messages import Role

Socket: TypeAlias = zmq.Socket[bytes]

# ZeroMQ drops a longer frame without a word, so this lies well above the limit that we report.
_TRANSPORT_LIMIT: Final = 16 * MAX_FRAME_BYTES


def make_router(context: zmq.Context[Socket], keys: Keyring) -> Socket:
    router = context.socket(zmq.ROUTER)
    router.curve_secretkey = keys.secret.encode()
    router.curve_server = True
    router.maxmsgsize = _TRANSPORT_LIMIT
    router.router_handover = True  # a peer that dials again replaces its dead connection
    router.rcvhwm = 0  # a full queue would keep ZeroMQ from answering its peers' pings
    return router


def listen(router: Socket, role: Role, address: Address) -> Address:
    """Bind, and return the address with its real port: port 0 asks for a free one."""
    numeric = address.resolve()
    router.ipv6 = ":" in numeric.host
    try:
        router.bind(numeric.endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            remedy = (
                f"if another {role} is running, it keeps the role; if not, stop the program that "
                "holds the port, or deploy with another"
            )
        else:
            remedy = "give an address of this machine with --bind HOST:PORT"
        raise RunError(
            f"the {role} cannot listen on {address} ({os.strerror(error.errno or 0)}): {remedy}"
        ) from None
    port = router.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
    return Address(numeric.host, int(port))


def redial_after(dealer: Socket, seconds: float) -> None:
    """A connection can die without a word, as behind a NAT. Only an unanswered ping shows it."""
    milliseconds = int(1000 * seconds)
    dealer.heartbeat_ivl = milliseconds // 4
    dealer.heartbeat_timeout = milliseconds
    dealer.handshake_ivl = dealer.connect_timeout = max(milliseconds, 2000)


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


class KnownKeys:
    """Without this check, CURVE admits any client that knows the server's public key."""

    def __init__(self, keys: Mapping[str, Role]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        return key.decode() in self._keys
