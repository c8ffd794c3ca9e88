"""The operator's side of live injection."""

import time

import zmq
from msgspec import Struct

from ..base.errors import InputError, RunError
from ..protocol.addresses import Address
from ..protocol.frames import pack, unpack
from ..protocol.keys import Keyring
from ..protocol.messages import JAMMER, NOT_STARTED, OPERATOR, Answer, Inject, Release
from ..protocol.sockets import dial, make_dealer


class InjectionKey(Struct, frozen=True):
    """Where a run's jammer listens, and the key that it takes orders from."""

    address: Address
    keys: Keyring
    step_seconds: float
    format: int = 1


def send_order(injection_key: InjectionKey, order: Inject | Release, patience: float) -> int:
    """Return the step at which the order took effect, waiting ``patience`` seconds at most."""
    give_up = time.monotonic() + patience
    with (
        zmq.Context() as context,
        make_dealer(context, OPERATOR, JAMMER, injection_key.keys) as socket,
    ):
        dial(socket, injection_key.address)
        socket.send(pack(order))
        while True:
            seconds_left = give_up - time.monotonic()
            if seconds_left <= 0 or not socket.poll(int(1000 * seconds_left)):
                break
            _, answer = unpack(socket.recv())
            if not isinstance(answer, Answer):
                break
            if not answer.refusal:
                return answer.step
            if answer.refusal != NOT_STARTED:
                raise InputError(answer.refusal)
            time.sleep(0.05)
            socket.send(pack(order))
    raise RunError(
        f"no running jammer at {injection_key.address} answered within {patience:g} s; "
        "the run is over or has not begun, or this key is from another run"
    )
