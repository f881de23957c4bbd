"""`vlpd demo`: the whole system at work. Only the light is simulated."""

import math
import shlex
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from vlp_daemon.commands.demo import stage
from vlp_daemon.commands.demo.calibration import fit_map, walk_survey
from vlp_daemon.commands.demo.drive import Score, drive_lap
from vlp_daemon.commands.demo.show import COLOURS, Show
from vlp_daemon.commands.serving import HostOption, PortOption, check_web_options
from vlp_daemon.commands.stopping import until_stopped
from vlp_daemon.terminal.display import Display
from vlp_daemon.web.address import listen
from vlp_simulation.room import Room


def demo(
    web: Annotated[
        bool, typer.Option("--web", help="Show three robots in a browser instead, until Ctrl-C.")
    ] = False,
    host: HostOption = None,
    port: PortOption = None,
) -> None:
    """Survey a simulated room, fit its map, and drive a lap. Takes about 15 seconds.

    The serial port, the daemon and the MQTT broker are real. Nothing is left behind.
    """
    check_web_options(web, host, port)
    if web:
        from vlp_daemon.commands.demo.pages import show_in_a_browser

        with until_stopped():
            show_in_a_browser(listen(host, port))
        return
    display, score = Display(COLOURS), None
    with until_stopped(), ExitStack() as stack:
        site_file = stack.enter_context(stage.site_with_broker())
        room = Room(site_file.site)
        show = Show(site_file.site, stack.enter_context(display))
        walk_survey(site_file, room, show)
        fit_map(site_file, show)
        score = drive_lap(site_file, room, show)
    if score is None:
        raise typer.Exit(130)
    for line in ["", _result(score), *_next_steps()]:
        display.say(line)


def _result(score: Score) -> str:
    return (
        f"Measured on {score.poses} poses: median error {100 * score.median_m:.1f} cm and "
        f"{math.degrees(score.median_heading_rad):.1f} deg; "
        f"90% within {100 * score.p90_m:.1f} cm."
    )


def _next_steps() -> list[str]:
    lines = [
        "Next, with no hardware:  vlpd demo --web, vlpd calibrate --practice",
        "Next, with a board:      vlpd init, vlpd doctor, vlpd calibrate, vlpd run",
    ]
    activate = Path(sys.executable).with_name("activate")
    if shutil.which("vlpd") is None and activate.is_file():  # As under `make demo`.
        if activate.is_relative_to(Path.cwd()):
            activate = activate.relative_to(Path.cwd())
        lines.append(f"To get the command:      source {shlex.quote(str(activate))}")
    return lines
