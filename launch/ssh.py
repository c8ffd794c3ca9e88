"""Reaches another machine through the system's ``ssh``, with the user's own settings.

Nothing that the user typed is ever read by a shell or taken for an option. A host is checked
against a strict pattern and follows ``--``, a path is quoted, and all else goes by standard input.
"""

import ipaddress
import re
import shlex
import socket
import subprocess
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Final, Self

import msgspec
from msgspec import Struct

from ..base.errors import InputError, RunError
from ..base.json_text import from_json
from ..protocol.addresses import Address
from ..protocol.messages import NODES, VERSION, Role

_NAME = r"[A-Za-z0-9_][\w.-]*"
_DESTINATION = re.compile(
    rf"""
    (?P<user> (?:{_NAME}@)? )
    (?: (?P<name>{_NAME}) | \[ (?P<ipv6>[0-9A-Fa-f:.]+) \] )
    (?: : (?P<port>\d{{1,5}}) )?
    """,
    re.ASCII | re.VERBOSE,
)
_LOOPBACK: Final = "127.0.0.1"
_ANSWER_SECONDS: Final = 30
_SSH_FAILED: Final = 255


class Host(Struct, frozen=True):
    """Where a role runs."""

    destination: str  # as ssh takes it
    port: int = 0  # the node's own, and not ssh's; 0 has one chosen
    jamloop: str = "jamloop"  # the command there
    address: str | None = None  # at which the other nodes reach it, if not that of its ssh server

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _DESTINATION.fullmatch(text)
        if not match or int(match["port"] or 0) > 65535:
            raise InputError(
                f"{text!r} is not [USER@]HOST[:PORT]; for anything else, give the machine a name "
                "in your ssh config"
            )
        machine = match["name"] or match["ipv6"]
        return cls(match["user"] + machine, int(match["port"] or 0))

    def command(self, *arguments: str) -> list[str]:
        """The command that runs jamloop there. No option touches the checking of host keys."""
        # Quoted, ~ would not be expanded. But a remote command starts in the home folder anyway.
        path = re.sub(r"^~/", "./", self.jamloop)
        if path.startswith("-"):
            path = f"./{path}"
        remote = shlex.join([path, *arguments])
        options = ["-T", "-o", "ServerAliveInterval=5", "-o", "ConnectTimeout=15"]
        return ["ssh", *options, "--", self.destination, remote]


class Greeting(Struct, frozen=True):
    """What a machine says of itself."""

    version: str
    protocol: int
    address: str  # that its ssh server was reached at


def find_addresses(hosts: Mapping[Role, Host], version: str) -> dict[Role, Address]:
    """Where each of the four roles is to listen, once every host has answered as it should."""
    with ThreadPoolExecutor() as pool:
        greetings = {role: pool.submit(_greet, role, host, version) for role, host in hosts.items()}
    remote = {}
    for role, host in hosts.items():
        greeting = greetings[role].result()
        remote[role] = Address(host.address or greeting.address, host.port).resolve()
    if len(remote) == len(NODES):
        return remote

    ours = _LOOPBACK
    for role, address in remote.items():
        if not ipaddress.ip_address(address.host).is_loopback:
            ours = _our_address_towards(role, address)
            break
    return dict.fromkeys(NODES, Address(ours, 0)) | remote


def _greet(role: Role, host: Host, version: str) -> Greeting:
    """Ask a host for its version and its address. Raises an error if it cannot take the role."""
    place = f"{host.destination}, the {role}'s host,"
    try:
        answer = subprocess.run(
            host.command("agent", "--greet"),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,  # as for the nodes, which can ask for no password either
        )
    except FileNotFoundError:
        raise InputError("--host needs the ssh command; install an OpenSSH client") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{place} did not answer within {_ANSWER_SECONDS} s") from None
    said = " ".join(answer.stderr.decode(errors="replace").split())[-300:]
    if answer.returncode == _SSH_FAILED:
        raise RunError(
            f"{place} cannot be reached ({said}); see that `ssh {host.destination}` logs in with "
            "no question asked"
        )
    remedy = (
        f"install jamloop {version} there, with `pip install .` in a clone, and name its command "
        f"with --jamloop {role}=PATH"
    )
    try:  # a login script may print lines of its own first
        greeting = from_json(answer.stdout.splitlines()[-1], Greeting)
    except (IndexError, msgspec.DecodeError):
        raise InputError(f"{place} has no jamloop that can be used ({said}); {remedy}") from None
    if (greeting.version, greeting.protocol) != (version, VERSION):
        raise InputError(f"{place} has jamloop {greeting.version}; {remedy}")
    return greeting


def _our_address_towards(role: Role, theirs: Address) -> str:
    """The system says which address it would send from. Nothing is sent."""
    family = socket.AF_INET6 if ":" in theirs.host else socket.AF_INET
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((theirs.host, 9))
            return str(probe.getsockname()[0])
    except OSError as error:
        raise RunError(
            f"this machine cannot reach the {role} at {theirs.host} ({error.strerror}); "
            f"give its address with --address {role}=ADDRESS, or give every role a --host"
        ) from None
