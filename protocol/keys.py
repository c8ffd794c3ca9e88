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
    public: dict[Role, str] = {}
    secret: dict[Role, str] = {}
    for role in roles:
        public_key, secret_key = zmq.curve_keypair()
        public[role] = public_key.decode()
        secret[role] = secret_key.decode()
    return {role: Keyring(secret[role], public) for role in roles}
