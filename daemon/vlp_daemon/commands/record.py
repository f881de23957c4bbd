"""`vlpd record`: save what the boards send."""

import time
from pathlib import Path
from typing import Annotated

import typer

from vlp_daemon.boards.board import Boards
from vlp_daemon.boards.recording import Recorder
from vlp_daemon.commands.monitor import log_problems
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.stopping import DurationOption, ticks, until_stopped
from vlp_daemon.logs import ChangeLog, log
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
    """Save what the boards send, with its times, for `vlpd replay`."""
    configs = load_site(config).need_boards()
    recorder, changes = Recorder(output, configs), ChangeLog()
    frames = 0
    with until_stopped(), recorder, Boards(configs, tap=recorder.add) as boards:
        log.info("Recording to %s. Ctrl-C stops.", output)
        for now_s in ticks(duration):
            frames += len(boards.poll(_POLL_S))
            log_problems(boards, changes, now_s)
    if not recorder.data_bytes:
        raise InputError(f"No board sent anything, so {output} was not kept. Try `vlpd doctor`.")
    print(
        f"Saved {frames:,} frames ({recorder.data_bytes:,} bytes in "
        f"{time.monotonic() - recorder.started_s:.1f} s) to {output}. `vlpd replay` plays them."
    )
