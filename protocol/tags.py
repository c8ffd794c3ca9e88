"""Authenticates an index with HMAC-SHA-256, under a key that the jammer lacks."""

import hmac
from typing import Final

from msgspec import structs

from .frames import pack
from .messages import Index

TAG_BYTES: Final = 16


def tagged(index: Index, key: bytes) -> Index:
    """The tag covers the step and the history too, so an old index fits no later step."""
    untagged = structs.replace(index, tag=b"")
    return structs.replace(index, tag=hmac.digest(key, pack(untagged), "sha256")[:TAG_BYTES])


def is_authentic(index: Index, key: bytes) -> bool:
    return hmac.compare_digest(index.tag, tagged(index, key).tag)
