"""`vlpd web`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.serving import HostOption, PortOption, announce, check_web_options
from vlp_daemon.commands.stopping import until_stopped
from vlp_daemon.site.file import load_site
from vlp_daemon.web.address import listen


def web(
    config: SiteOption = None,
    host: HostOption = None,
    port: PortOption = None,
    token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the token here, so that it outlives a restart."),
    ] = None,
) -> None:
    """Serve a live floor plan of every robot on the broker.

    It only listens, in a process of its own, so it cannot slow the daemon. The page's address is
    the first line printed.
    """
    check_web_options(True, host, port)
    from vlp_daemon.web.live import LOOK_EVERY_S, LivePage
    from vlp_daemon.web.server import serving

    with until_stopped():
        page = LivePage(load_site(config))
        address = listen(host, port, token_file)
        with page, serving(address, page.routes):
            announce(address)
            while True:
                page.refresh()
                time.sleep(LOOK_EVERY_S)
