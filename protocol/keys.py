"""CURVE keys. A role is whoever holds that role's secret key."""

from typing import Annotated, TypeAlias

import zmq
from msgspec import Meta, Struct

from .messages import NODES, OPERATOR, Role

Key: TypeAlias = Annotated[str, Meta(pattern=r"^[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}$")]


class Keyring(Struct, frozen=True):
    """One role's secret key and everyone's public key, as Z85 text."""

    secret: Key
    public: dict[Role, Key]


def make_keyrings() -> dict[Role, Keyring]:
    """Fresh keys for the four nodes and for the operator, who may inject attacks."""
    roles: list[Role] = [*NODES, OPERATOR]
    pairs = {role: zmq.curve_keypair() for role in roles}
    public = {role: pair[0].decode() for role, pair in pairs.items()}
    return {role: Keyring(pair[1].decode(), public) for role, pair in pairs.items()}
