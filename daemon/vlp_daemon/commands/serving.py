"""For commands that serve a page: their options, and how they say where it is."""

import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from vlp_daemon.logs import is_the_journal
from vlp_daemon.terminal.qr_code import qr_code
from vlp_daemon.web.address import LOOPBACK, USUAL_PORT, Address
from vlp_positioning.errors import InputError

HostOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help=f"Where the page listens; 0.0.0.0 lets a phone in, by a token. Default: {LOOPBACK}.",
    ),
]
PortOption = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        max=65535,
        help=f"The page's port; 0 is any. Default: {USUAL_PORT}, or the next that is free.",
    ),
]


def check_web_options(web: bool, host: str | None, port: int | None) -> None:
    if not web and (host is not None or port is not None):
        raise InputError("--host and --port say where the page is served. Give them with --web.")
    missing = [name for name in ("starlette", "uvicorn", "segno") if web and not find_spec(name)]
    if missing:
        raise InputError(
            f"The page needs the web extra ({', '.join(missing)}), which is not installed. "
            "In your clone of vlpd, run: pip install '.[web]'"
        )


def announce(address: Address, for_a_phone: bool = False) -> None:
    """The address is the first line of standard output."""
    if address.token and is_the_journal(sys.stdout):
        print(address.url(with_token=False))
        print("Add ?token= and the contents of --token-file to that address.", flush=True)
        return
    lines = [address.url()]
    if address.token or for_a_phone:
        lines += ["", *qr_code(address.url()), ""]
    if address.token:
        lines.append("Scan that, or open the address. Whoever has it can use the page.")
        lines += [f"Also at {address.url(host)}" for host in address.hosts[1:]]
    else:
        lines.append("Only this computer can open that. For a phone, add --host 0.0.0.0.")
    print("\n".join([*lines, "Ctrl-C stops."]), flush=True)
