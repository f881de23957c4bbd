"""Where the server listens, the address to open, and the token that this may need."""

import errno
import fcntl
import ipaddress
import os
import re
import secrets
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from vlp_calibration.text_files import read_text
from vlp_positioning.errors import InputError

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8570
_SPARE_PORTS = 10  # so that the live page and a calibration can run side by side
_TOKEN_BYTES = 16
_TOKEN = re.compile(r"[A-Za-z0-9_-]{16,200}")
_LARGEST_TOKEN_FILE_BYTES = 1000
_SIOCGIFADDR = 0x8915  # Linux: the IPv4 address of a network interface


@dataclass(frozen=True)
class Address:
    """`hosts` lead to the listening socket, the likeliest first. Only loopback has no `token`."""

    listener: socket.socket
    hosts: tuple[str, ...]
    port: int
    token: str | None

    def url(self, host: str | None = None, with_token: bool = True) -> str:
        host = host or self.hosts[0]
        query = f"?token={self.token}" if self.token and with_token else ""
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/{query}"


def listen(host: str | None, port: int | None, token_file: Path | None = None) -> Address:
    """With no `port`, the usual one or the next that is free. Port 0 is any that is free."""
    host = (host or LOOPBACK).strip("[]").lower()
    token = _kept_token(token_file) if token_file else None
    listener = _bound(host, port)
    bound, port = listener.getsockname()[:2]
    if bound not in (LOOPBACK, "::1"):
        token = token or secrets.token_urlsafe(_TOKEN_BYTES)
    hosts = _own_hosts() if ipaddress.ip_address(bound).is_unspecified else (host,)
    return Address(listener, hosts, int(port or 0), token)


def own_names() -> tuple[str, str]:
    """This computer's name under mDNS, and its bare name."""
    name = socket.gethostname().lower()
    return f"{name.partition('.')[0]}.local", name


def _bound(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    both = host == "::" and socket.has_dualstack_ipv6()
    for each in range(USUAL_PORT, USUAL_PORT + _SPARE_PORTS) if port is None else [port]:
        try:
            return socket.create_server((host, each), family=family, dualstack_ipv6=both)
        except (OSError, TypeError) as error:  # A TypeError is a name that cannot be encoded.
            cause = getattr(error, "errno", None)
            if cause == errno.EACCES:
                raise InputError(f"Only root may use port {each}. Give one over 1023.") from None
            if cause != errno.EADDRINUSE:
                raise InputError(
                    f"Cannot listen on --host {host}. Give an address of this computer, with no "
                    "port, or 0.0.0.0 for all of them."
                ) from None
    raise InputError(f"Port {port or USUAL_PORT} is in use. Give another with --port.")


def _own_hosts() -> tuple[str, ...]:
    """Wi-Fi before cable, since a phone is on Wi-Fi, and both before bridges and tunnels."""
    found = []
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):  # It has no address, or this is not Linux.
                answer = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", os.fsencode(name)))
                address = ipaddress.IPv4Address(answer[20:24])
                rank = 0 if name.startswith("wl") else 1 if name.startswith("e") else 2
                found.append((address.is_loopback, rank, str(address)))
    outward = [address for is_loopback, _, address in sorted(found) if not is_loopback]
    return (*(outward or [LOOPBACK] * bool(found)), own_names()[0])


def _kept_token(path: Path) -> str:
    """A token that outlives a restart, so that a wall screen goes on by itself."""
    if not path.exists() or not path.stat().st_size:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:
            file.write(f"{secrets.token_urlsafe(_TOKEN_BYTES)}\n")
    with suppress(InputError):  # The reader's own message could quote the contents.
        if _TOKEN.fullmatch(token := read_text(path, _LARGEST_TOKEN_FILE_BYTES).strip()):
            return token
    raise InputError(
        f"{path} cannot be read as a token: 16 to 200 letters, digits, - and _. "
        "Name a file that does not exist, and vlpd writes a random token there."
    )
