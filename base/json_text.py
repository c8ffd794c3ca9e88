"""Typed structures as JSON and back. A matrix is a list of rows."""

from typing import Literal, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")


def to_json(value: object, sort_keys: bool = False) -> bytes:
    order: Literal["sorted"] | None = "sorted" if sort_keys else None
    return msgspec.json.encode(value, enc_hook=lambda array: array.tolist(), order=order)


def from_json(text: bytes | str, kind: type[T]) -> T:
    """Raises msgspec's DecodeError if the text is not of this kind."""
    return msgspec.json.decode(text, type=kind, dec_hook=lambda _, rows: np.array(rows, float))
