"""`vlpd record`: save what the boards send."""

import logging
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from vlp_daemon.boards.board import Boards
from vlp_daemon.boards.recording import Recorder
from vlp_daemon.commands.monitor import log_problems
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.stopping import DurationOption, ticks, until_stopped
from vlp_daemon.logs import ChangeLog, log
from vlp_daemon.mqtt.odometry import listening_for_odometry
from vlp_daemon.site.file import load_site
from vlp_positioning.errors import InputError

_POLL_S = 0.1


def record(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A file that does not exist yet.")
    ],
    config: SiteOption = None,
    duration: DurationOption = None,
) -> None:
    """Save what the boards send, with its times, for `vlpd replay`.

    If the site file has [odometry], the robot's odometry is saved too.
    """
    site_file = load_site(config)
    configs = site_file.need_boards()
    recorder, changes = Recorder(output, configs, bool(site_file.odometry)), ChangeLog()
    frames, wheels = 0, None

    def add_in_order(board: int, data: bytes, monotonic_s: float) -> None:
        if wheels:
            wheels.poll()
        recorder.add(board, data, monotonic_s)

    with until_stopped(), recorder, ExitStack() as stack:
        if site_file.odometry:
            feed = listening_for_odometry(site_file, tap=lambda got: recorder.add_odometry(*got))
            wheels = stack.enter_context(feed)
        boards = stack.enter_context(Boards(configs, tap=add_in_order))
        log.info("Recording to %s. Ctrl-C stops.", output)
        for now_s in ticks(duration):
            frames += len(boards.poll(_POLL_S))
            log_problems(boards, changes, now_s)
            if wheels:
                wheels.poll()
                problem = wheels.link.problem or wheels.problem
                changes.note("[odometry]", problem, now_s, logging.WARNING)
    if not recorder.data_bytes:
        raise InputError(f"No board sent anything, so {output} was not kept. Try `vlpd doctor`.")
    odometry = f" and {wheels.received:,} odometry messages" if wheels else ""
    print(
        f"Saved {frames:,} frames ({recorder.data_bytes:,} bytes in "
        f"{time.monotonic() - recorder.started_s:.1f} s){odometry} to {output}. "
        "`vlpd replay` plays them."
    )
