"""A stand-in for the site and its robot, for `vlpd calibrate --practice`."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from vlp_daemon.site.file import USUAL_PATHS, BoardConfig, SiteFile, load_site
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair, Settings
from vlp_protocol.stream import StreamSpec
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site


@contextmanager
def practice_site(config: Path | None) -> Iterator[tuple[SiteFile, Callable[[Pair], None]]]:
    """A site file whose board and state are temporary, and a way to carry its robot."""
    with tempfile.TemporaryDirectory(prefix="vlpd-practice-") as name:
        folder = Path(name)
        site_file = _own_site(config) or SiteFile(
            folder, paper_site(), Settings(), "map", folder, boards=(), mqtt=None
        )
        try:
            room = Room(site_file.site)
        except InputError:  # It does not say where its LEDs are.
            room = Room(paper_site())
        led_ids = room.site.led_ids
        stream = StreamSpec("text", "practice", led_ids, (None,) * len(led_ids))
        offset_m = site_file.boards[0].offset_m if site_file.boards else (0.0, 0.0)
        board = BoardConfig("practice", str(folder / "board"), 115200, offset_m, stream)
        site_file = replace(site_file, site=room.site, state_dir=folder, boards=(board,))
        with SimulatedRobot(room, [SimulatedBoard(board.port, stream)]) as robot:
            yield site_file, robot.move_to


def _own_site(config: Path | None) -> SiteFile | None:
    named = config or os.environ.get("VLPD_CONFIG")
    return load_site(config) if named or any(map(os.path.exists, USUAL_PATHS)) else None
