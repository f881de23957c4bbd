"""A stand-in for the site and its robot, for `vlpd calibrate --practice`."""

import math
import tempfile
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from vlp_calibration.legs import Start
from vlp_daemon.site.file import BoardConfig, SiteFile, load_site, site_file_is_there
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Settings
from vlp_positioning.tracking.odometry import Odometry
from vlp_protocol.stream import StreamSpec
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import sweep
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site
from vlp_simulation.wheels import Pose, WheelErrors, Wheels

_SPEED_M_S = 1.0  # brisk, so that a room takes about half a minute
_LANES_APART_M = 0.9
_FEWEST_LANES = 4


class PracticeOdometry:
    """The simulated wheels' reports, which need no broker."""

    problem = None

    def __init__(self) -> None:
        self._reports: deque[Odometry] = deque()

    def report(self, monotonic_s: float, pose: Pose) -> None:
        self._reports.append(Odometry(monotonic_s, *pose))

    def poll(self) -> list[Odometry]:
        return [self._reports.popleft() for _ in range(len(self._reports))]


@dataclass(frozen=True)
class Practice:
    """A site file whose board and state are temporary, and its robot."""

    site_file: SiteFile
    robot: SimulatedRobot
    odometry: PracticeOdometry

    def set_off(self) -> Start:
        """Has the robot sweep the floor, and gives the pose that it starts from."""
        site = self.site_file.site
        lanes = math.ceil(max(site.high_m - site.low_m) / _LANES_APART_M)
        route = sweep(site, _SPEED_M_S, max(lanes, _FEWEST_LANES))
        self.robot.drive(route)
        return route.at(0.0).pose


@contextmanager
def practising(config: Path | None, drive: bool) -> Iterator[Practice]:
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
        # On a walk it is the photodiode that is put on each mark.
        offsets_m = [offset_m] if drive else None
        robot = SimulatedRobot(room, [SimulatedBoard(board.port, stream)], offsets_m)
        odometry = PracticeOdometry()
        if drive:
            robot.add_wheels(Wheels(WheelErrors.drawn(seed=0)), odometry.report)
        with robot:
            yield Practice(site_file, robot, odometry)


def _own_site(config: Path | None) -> SiteFile | None:
    return load_site(config) if site_file_is_there(config) else None
