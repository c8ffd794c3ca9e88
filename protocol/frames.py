"""A message's form on the wire: one msgpack array, which may begin with the frame's number."""

from typing import Any, Final

import msgpack
import msgspec
from msgspec import Struct

from .errors import ProtocolError
from .messages import Message

MAX_FRAME_BYTES: Final = 4 * 2**20

_DEEPEST: Final = 6


class _Frame(Struct, array_like=True):
    """msgspec works out how to validate a structure once, and a bare union at every call."""

    message: Message


def pack(message: Message, number: int | None = None) -> bytes:
    # A user's scheme may give NumPy scalars.
    fields = msgspec.to_builtins(message, builtin_types=(bytes,), enc_hook=float)
    frame: bytes = msgpack.packb(fields if number is None else [number, *fields])
    return frame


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
