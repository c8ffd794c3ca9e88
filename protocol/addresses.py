"""Where a node listens."""

import re
import socket
from typing import Annotated, Self

from msgspec import Meta, Struct

from ..base.errors import RunError

_HOST_AND_PORT = re.compile(
    r"""
    (?: \[ (?P<ipv6> [0-9A-Fa-f:.]+ (?:%[\w.-]+)? ) \]  # perhaps with an interface after the %
      | (?P<name> [\w.-]+ | \* )                        # or an IPv4 address; * is every interface
    )
    : (?P<port> [0-9]{1,5} )
    """,
    re.VERBOSE,
)


class Address(Struct, frozen=True):
    host: str
    port: Annotated[int, Meta(ge=0, le=65535)]

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _HOST_AND_PORT.fullmatch(text)
        if not match or not 0 < int(match["port"]) < 65536:
            raise ValueError(
                f"{text!r} is not HOST:PORT with a port from 1 to 65535; "
                "write an IPv6 address in brackets, as in [fd00::1]:5601"
            )
        return cls(match["ipv6"] or match["name"], int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"

    def resolve(self) -> "Address":
        """The numeric address. IPv4 comes first, so that both ends of a link pick the same one."""
        if self.host == "*":
            return Address("0.0.0.0", self.port)
        if ":" in self.host:
            return self
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise RunError(f"cannot find the host {self.host!r} ({error})") from None
        hosts = [str(place[0]) for *_, place in found]
        ipv4_hosts = [host for host in hosts if ":" not in host]
        return Address((ipv4_hosts or hosts)[0], self.port)
