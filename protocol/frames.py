"""A message's form on the wire: one msgpack frame."""

from typing import Final

from msgspec import DecodeError, msgpack

from .errors import ProtocolError
from .messages import Message

MAX_FRAME_BYTES: Final = 4 * 2**20

_encoder = msgpack.Encoder(enc_hook=float)  # a user's scheme may give NumPy scalars
_decoder: msgpack.Decoder[Message] = msgpack.Decoder(Message)


def pack(message: Message) -> bytes:
    return _encoder.encode(message)


def unpack(frame: bytes) -> Message:
    """Decode and validate a frame. Whatever the bytes, the only error is a ProtocolError."""
    if len(frame) > MAX_FRAME_BYTES:
        raise ProtocolError(f"a frame of {len(frame)} bytes; the limit is {MAX_FRAME_BYTES}")
    try:
        return _decoder.decode(frame)
    except (DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ProtocolError(f"a malformed frame ({str(error)[:200]})") from None
