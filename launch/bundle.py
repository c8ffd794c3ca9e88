"""A bundle: a folder with what one role may know, its key, and where its peers are."""

import hashlib
import ipaddress
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import msgspec
from msgspec import Struct, field, structs

from ..attacker.inject import InjectionKey
from ..base.errors import InputError, errors_at
from ..base.formats import FORMAT, require_known_format
from ..base.json_text import from_json, to_json
from ..base.own_code import OwnCode
from ..base.reading import read_text
from ..base.writing import write_private, writing
from ..protocol.addresses import Address
from ..protocol.keys import Keyring, make_keyrings
from ..protocol.messages import JAMMER, NODES, OPERATOR, PLANT, VERSION, Hello, Role
from .config import NodeConfig, RunConfig, references_of, role_of

NODE_FILE = "node.json"
INJECTION_KEY_FILE = "inject.json"
CODE_FILE = "code.json"  # in a local run: the user's modules, with the places that they came from

S = TypeVar("S", bound=Struct)


class Bundle(Struct, frozen=True):
    format: int
    name: str
    role: Role
    bind: Address
    addresses: dict[Role, Address]
    keys: Keyring
    config: NodeConfig = field(name="brief")  # its key in every stored bundle
    # What hello carries. Other languages print floats unlike Python, so they are stored.
    run_digest: str = ""
    coder_digest: str = ""

    def hello(self) -> Hello:
        return Hello(VERSION, self.run_digest, self.coder_digest)


def write_bundles(
    run_config: RunConfig,
    folder: Path,
    addresses: Mapping[Role, Address],
    binds: Mapping[Role, Address],
) -> InjectionKey:
    """Write ``folder``/ROLE for each role. Returns the operator's key, kept in the jammer's."""
    keys = make_keyrings()
    with writing(folder):
        for role, config in run_config.configs.items():
            bind = binds.get(role, addresses[role])
            bundle = Bundle(
                FORMAT, run_config.name, role, bind, dict(addresses), keys[role], config
            )
            _write_bundle(folder / role, bundle, run_config.code)
        injection_key = InjectionKey(
            addresses[JAMMER], keys[OPERATOR], run_config.timing.step_seconds
        )
        write_json(folder / JAMMER / INJECTION_KEY_FILE, injection_key)
    return injection_key


def _write_bundle(folder: Path, bundle: Bundle, code: OwnCode) -> None:
    """With the user's modules that this role needs. Only the owner can read any of it."""
    folder.mkdir(mode=0o700)
    write_json(folder / NODE_FILE, _with_digests(bundle, to_json(bundle)))
    code.needed_by(references_of(bundle.config)).write(folder)
    for path in folder.rglob("*"):
        path.chmod(0o700 if path.is_dir() else 0o600)


def write_json(path: Path, content: Struct) -> None:
    write_private(path, to_json(content) + b"\n")


def read_bundle(folder: Path) -> Bundle:
    path = folder / NODE_FILE
    if not path.is_file():
        example = folder / PLANT if (folder / PLANT).is_dir() else "DIR/plant"
        raise InputError(
            f"{folder} is not a bundle; give one of the four folders that `jamloop deploy` wrote, "
            f"such as {example}"
        )
    bundle = read_stored(path, Bundle)
    has_all_keys = set(bundle.keys.public) == {*NODES, OPERATOR}
    has_all_addresses = set(bundle.addresses) == set(NODES)
    if not (has_all_keys and has_all_addresses and role_of(bundle.config) == bundle.role):
        raise InputError(f"{path} is damaged: its roles do not add up; deploy again")
    return _with_digests(bundle, read_text(path))  # afresh, so that an edit shows


def _with_digests(bundle: Bundle, text: bytes | str) -> Bundle:
    """The digests are of the values in ``text``, whatever keys a later release may add."""
    config = from_json(text, dict)["brief"]
    coder_digest = _digest(config["coder"]) if "coder" in config else ""
    return structs.replace(bundle, run_digest=_digest(config["timing"]), coder_digest=coder_digest)


def _digest(values: object) -> str:
    return hashlib.sha256(to_json(values, sort_keys=True)).hexdigest()


class _Stored(Struct):
    format: int


def read_stored(path: Path, kind: type[S]) -> S:
    """Read a JSON file of a bundle. Its format is checked first, as a later one may not parse."""
    with errors_at(path):
        text = read_text(path)
        try:
            require_known_format(from_json(text, _Stored).format)
            return from_json(text, kind)
        except msgspec.DecodeError as error:
            raise InputError(f"is damaged ({error}); copy it again, or deploy again") from None


def check_addresses(addresses: Mapping[Role, Address]) -> None:
    """Raise an InputError unless each node has an address of its own that the others can reach."""
    for role in NODES:
        if role not in addresses:
            raise InputError(f"the {role} has no address; add --host {role}=HOST:PORT")
    for role, address in addresses.items():
        if address.host in ("*", "0.0.0.0", "::"):
            raise InputError(
                f"--host {role}={address} is no address that others can use; give the machine's "
                f"own, and listen on every interface with --bind {role}={address}"
            )
        if list(addresses.values()).count(address) > 1:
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
