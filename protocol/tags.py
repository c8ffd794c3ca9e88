"""Authenticates an index with HMAC-SHA-256, under a key that the jammer lacks."""

import hmac
from typing import Final

from msgspec import structs

from .frames import pack
from .messages import Index

TAG_BYTES: Final = 16


def key_for_run(key: bytes, token: str) -> bytes:
    """``token`` is new at each start of the plant's node, so no tag fits a bundle's next run."""
    return hmac.digest(key, token.encode(), "sha256")


def tagged(index: Index, key: bytes) -> Index:
    """The tag covers the step and the history too, so an old index fits no later step."""
    untagged = structs.replace(index, tag=b"")
    digest = hmac.digest(key, pack(untagged), "sha256")
    return structs.replace(index, tag=digest[:TAG_BYTES])


def is_authentic(index: Index, key: bytes) -> bool:
    return hmac.compare_digest(index.tag, tagged(index, key).tag)
