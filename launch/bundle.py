"""A bundle: a folder with what one role may know, its key, and where its peers are."""

import hashlib
import ipaddress
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct, structs

from ..attacker.inject import Pass
from ..base.errors import InputError, blaming
from ..base.formats import FORMAT, require_known_format
from ..base.json_text import from_json, to_json
from ..base.reading import read_text
from ..base.writing import write_private, writing
from ..protocol.addresses import Address
from ..protocol.keys import Keyring, make_keyrings
from ..protocol.messages import JAMMER, NODES, OPERATOR, PLANT, VERSION, Hello, Role
from .briefs import Brief, Briefing, references_of, role_of

NODE_FILE = "node.json"
PASS_FILE = "inject.json"
CODE_FILE = "code.json"  # in a local run: the user's modules, with the places that they came from

S = TypeVar("S", bound=Struct)


class Bundle(Struct, frozen=True):
    format: int
    name: str
    role: Role
    bind: Address
    addresses: dict[Role, Address]
    keys: Keyring
    brief: Brief
    # What hello carries. Other languages print floats unlike Python, so they are stored.
    run_digest: str = ""
    coder_digest: str = ""

    def hello(self) -> Hello:
        return Hello(VERSION, self.run_digest, self.coder_digest)


def write_bundles(
    briefing: Briefing,
    folder: Path,
    addresses: Mapping[Role, Address],
    binds: Mapping[Role, Address],
) -> Pass:
    """Write ``folder``/ROLE for each role. Returns the operator's pass, kept in the jammer's."""
    keys = make_keyrings()
    with writing(folder):
        for role, brief in briefing.briefs.items():
            bind = binds.get(role, addresses[role])
            bundle = Bundle(FORMAT, briefing.name, role, bind, dict(addresses), keys[role], brief)
            (folder / role).mkdir(mode=0o700)
            write_json(folder / role / NODE_FILE, _with_digests(bundle, to_json(bundle)))
            briefing.code.needed_by(references_of(brief)).write(folder / role)
            for path in (folder / role).rglob("*"):
                path.chmod(0o700 if path.is_dir() else 0o600)
        holder = Pass(addresses[JAMMER], keys[OPERATOR], briefing.timing.step_seconds)
        write_json(folder / JAMMER / PASS_FILE, holder)
    return holder


def write_json(path: Path, content: Struct) -> None:
    write_private(path, to_json(content) + b"\n")


def read_bundle(folder: Path) -> Bundle:
    if not (folder / NODE_FILE).is_file():
        raise InputError(
            f"{folder} is not a bundle; give one of the four folders that `jamloop deploy` wrote, "
            f"such as {folder / PLANT if (folder / PLANT).is_dir() else 'DIR/plant'}"
        )
    bundle = read_stored(folder / NODE_FILE, Bundle)
    complete = {*NODES, OPERATOR} == bundle.keys.public.keys() and {*NODES} == {*bundle.addresses}
    if not complete or role_of(bundle.brief) != bundle.role:
        raise InputError(f"{folder / NODE_FILE} is damaged: its roles do not add up; deploy again")
    return _with_digests(bundle, read_text(folder / NODE_FILE))  # afresh, so that an edit shows


def _with_digests(bundle: Bundle, text: bytes | str) -> Bundle:
    """Of the values as they are stored, whatever keys a later release may add."""
    brief = from_json(text, dict)["brief"]
    run, coder = (
        hashlib.sha256(to_json(brief[part], sort_keys=True)).hexdigest() if part in brief else ""
        for part in ("timing", "coder")
    )
    return structs.replace(bundle, run_digest=run, coder_digest=coder)


class _Stored(Struct):
    format: int


def read_stored(path: Path, kind: type[S]) -> S:
    with blaming(path):
        text = read_text(path)
        try:
            require_known_format(from_json(text, _Stored).format)
            return from_json(text, kind)
        except msgspec.DecodeError as error:
            raise InputError(f"is damaged ({error}); copy it again, or deploy again") from None


def check_addresses(addresses: Mapping[Role, Address]) -> None:
    if lacking := [role for role in NODES if role not in addresses]:
        raise InputError(f"the {lacking[0]} has no address; add --host {lacking[0]}=HOST:PORT")
    for role, address in addresses.items():
        if address.host in ("*", "0.0.0.0", "::"):
            raise InputError(
                f"--host {role}={address} is no address that others can use; give the machine's "
                f"own, and listen on every interface with --bind {role}={address}"
            )
        if [*addresses.values()].count(address) > 1:
            raise InputError(f"two roles are at {address}; give each its own port")
    local = [role for role, address in addresses.items() if is_loopback(address)]
    if 0 < len(local) < len(addresses):
        raise InputError(
            f"the other machines cannot reach the {local[0]} at {addresses[local[0]]}; give --host "
            "an address that all four can use"
        )


def is_loopback(address: Address) -> bool:
    try:
        return ipaddress.ip_address(address.host).is_loopback
    except ValueError:
        return address.host == "localhost"
