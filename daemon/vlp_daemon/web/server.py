"""uvicorn on a thread of its own, with a limit on its clients."""

import asyncio
import logging
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.routing import BaseRoute, Mount
from starlette.staticfiles import StaticFiles
from uvicorn.protocols.http.h11_impl import H11Protocol

from vlp_daemon.threads import start_thread
from vlp_daemon.web.address import Address
from vlp_daemon.web.guard import Guard

STATIC = Path(__file__).with_name("static")
#: An open page keeps one in use, and up to six while it loads.
MOST_CONNECTIONS = 64
_QUIET_S = 2.0  # An open page asks several times a second.
_LARGEST_HEAD_BYTES = 16_384
_STOP_S = 1
_BUSY = b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class _Connection(H11Protocol):
    """When all places are taken, a newcomer gets that of a quiet client, or else is refused.

    Under uvicorn's own limit, clients that connect and say nothing would keep everybody out.
    """

    heard_s = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.heard_s = time.monotonic()
        # asyncio leaves this to us on a socket that we made. Without it an answer waits 40 ms.
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        ours = [each for each in self.connections if isinstance(each, _Connection)]
        if len(ours) > MOST_CONNECTIONS:
            leaving = min(ours, key=lambda each: each.heard_s)
            if self.heard_s - leaving.heard_s < _QUIET_S:
                leaving = self
                transport.write(_BUSY)
            self.connections.discard(leaving)
            leaving.transport.abort()

    def data_received(self, data: bytes) -> None:
        self.heard_s = time.monotonic()
        super().data_received(data)


@contextmanager
def serving(address: Address, routes: Sequence[BaseRoute]) -> Iterator[None]:
    app = Starlette(routes=[Mount("/static", StaticFiles(directory=STATIC)), *routes])
    config = uvicorn.Config(
        Guard(app, address),
        http=_Connection,
        ws="none",
        loop="asyncio",
        lifespan="off",
        log_config=None,
        log_level=logging.ERROR,  # A stranger's malformed requests must not fill the log.
        access_log=False,  # It would hold the token.
        proxy_headers=False,
        server_header=False,
        h11_max_incomplete_event_size=_LARGEST_HEAD_BYTES,
    )
    server = uvicorn.Server(config)
    thread = start_thread("web", lambda: server.run([address.listener]))
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(_STOP_S)  # A stalled browser is not waited for.
