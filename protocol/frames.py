"""A message's form on the wire: one msgpack array, which may begin with the frame's number."""

from typing import Any, Final

import msgpack
import msgspec
from msgspec import Struct
from msgspec.structs import astuple

from .errors import ProtocolError
from .messages import Message

MAX_FRAME_BYTES: Final = 4 * 2**20

_DEEPEST: Final = 6
# A user's scheme may give NumPy scalars.
_encode: Final = msgspec.msgpack.Encoder(enc_hook=float).encode


class _Frame(Struct, array_like=True):
    """msgspec works out how to validate a structure once, and a bare union at every call."""

    message: Message


def pack(message: Message, number: int | None = None) -> bytes:
    fields = (message.__struct_config__.tag, *astuple(message))
    return _encode(fields if number is None else (number, *fields))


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
    except (msgspec.ValidationError, msgpack.UnpackException, ValueError, TypeError) as error:
        raise ProtocolError(f"a malformed frame ({str(error)[:200] or 'not msgpack'})") from None


def _validated(fields: Any) -> tuple[int | None, Message]:
    number = None
    if isinstance(fields, list) and fields and type(fields[0]) is int:
        number, fields = fields[0], fields[1:]
    return number, msgspec.convert([fields], _Frame, builtin_types=(bytes,)).message


def _with_whole_numbers(value: Any, depth: int) -> Any:
    """JavaScript and MATLAB do not tell 3 from 3.0."""
    if isinstance(value, list) and depth:
        return [_with_whole_numbers(entry, depth - 1) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
