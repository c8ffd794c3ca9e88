"""A message's form on the wire: one msgpack array, which may begin with the frame's number."""

from collections.abc import Callable
from typing import Any, Final

import msgpack
import msgspec
from msgspec.structs import astuple

from .errors import ProtocolError
from .messages import Message

MAX_FRAME_BYTES: Final = 4 * 2**20

_DEEPEST: Final = 6  # of the arrays within a frame
# A user's scheme may give NumPy scalars.
_encode: Final = msgspec.msgpack.Encoder(enc_hook=float).encode
_decode: Final[Callable[[bytes], Message]] = msgspec.msgpack.Decoder(Message).decode
_MALFORMED: Final = (
    msgpack.UnpackException,
    msgspec.MsgspecError,
    ValueError,
    TypeError,
    RecursionError,
)


def pack(message: Message, number: int | None = None) -> bytes:
    name = message.__struct_config__.tag
    if number is None:
        return _encode((name, *astuple(message)))
    return _encode((number, name, *astuple(message)))


def unpack(frame: bytes) -> tuple[int | None, Message]:
    """The frame's number, if any, and its message. Any bytes give that or a ProtocolError."""
    if len(frame) > MAX_FRAME_BYTES:
        raise ProtocolError(f"a frame of {len(frame)} bytes; the limit is {MAX_FRAME_BYTES}")
    try:
        fields = msgpack.unpackb(frame)
        try:
            return _validated(fields)
        except msgspec.ValidationError:
            return _validated(_with_whole_numbers(fields, _DEEPEST))
    except _MALFORMED as error:
        raise ProtocolError(f"a malformed frame ({str(error)[:200] or 'not msgpack'})") from None


def _validated(fields: Any) -> tuple[int | None, Message]:
    """To encode the fields again and decode them is twice as fast as ``msgspec.convert``."""
    if type(fields) is list and fields and type(fields[0]) is int:
        return fields[0], _decode(_encode(fields[1:]))
    return None, _decode(_encode(fields))


def _with_whole_numbers(value: Any, depth: int) -> Any:
    """JavaScript and MATLAB do not tell 3 from 3.0."""
    if isinstance(value, list) and depth:
        return [_with_whole_numbers(entry, depth - 1) for entry in value]
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value
