"""The demo's lap: the daemon locates the robot, and its poses are held against the truth."""

import time
from dataclasses import dataclass

import numpy as np

from vlp_daemon.commands.demo.show import Sample, Show
from vlp_daemon.commands.demo.stage import Daemon
from vlp_daemon.commands.playback import OdometrySender
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.mqtt.pose_feed import PoseFeed
from vlp_daemon.site.file import SiteFile
from vlp_positioning.scoring import percentile
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import Route, lap
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.wheels import Wheels

_RATE_HZ = 30.0
_ODOMETRY_RATE_HZ = 50.0
_SPEED_M_S = 1.7
_REACH = 0.8
_POLL_S = 0.05
_PATIENCE_S = 20.0
_SHADED_LED = "L3"
_SHADED_LAP_SHARES = (0.4, 0.6)
_DARK_LAP_SHARES = (0.78, 0.9)
_DRIVING = (
    "One photodiode sends frames over a serial port, and the wheels send odometry. From both, "
    "the daemon finds the position and the heading, and publishes them over MQTT."
)
_SHADED = f"Now somebody stands in the light of {_SHADED_LED}. The daemon has to notice by itself."
_DARK = "Now the lights go out. The pose coasts on the wheels, and says so."


@dataclass(frozen=True)
class Score:
    """Over every pose of the lap. One with no fix is infinitely wrong."""

    poses: int
    median_m: float
    p90_m: float
    median_heading_rad: float


def drive_lap(site_file: SiteFile, room: Room, show: Show) -> Score:
    configs, route = site_file.boards, lap(site_file.site, _SPEED_M_S, _REACH)
    boards = [SimulatedBoard(config.port, config.stream) for config in configs]
    robot = SimulatedRobot(room, boards, [config.offset_m for config in configs], _RATE_HZ)
    start = route.at(0.0)
    robot.move_to(start.position_m, start.heading_rad)
    show.begin("Drive", _DRIVING)
    show.driving(route, [], 0.0, ())
    link = BrokerLink(site_file.need_mqtt())
    robot.add_wheels(Wheels(), OdometrySender(link, site_file).send_pose, _ODOMETRY_RATE_HZ)
    with link, robot, PoseFeed(site_file.need_mqtt()) as feed, Daemon(site_file) as daemon:
        deadline_s = time.monotonic() + _PATIENCE_S
        while not (feed.poll(_POLL_S) and all(board.has_reader() for board in boards)):
            if not daemon.running or time.monotonic() > deadline_s:
                raise daemon.failure("sent no pose")
        samples = _follow(robot, route, feed, show)
        if not daemon.running or not samples:
            raise daemon.failure("stopped during the lap")
    show.end(f"{route.length_m:.0f} m lap")
    errors_m = np.array([sample.error_m for sample in samples])
    errors_rad = np.array([sample.heading_error_rad for sample in samples])
    return Score(
        len(samples), percentile(errors_m, 50), percentile(errors_m, 90), percentile(errors_rad, 50)
    )


def _follow(robot: SimulatedRobot, route: Route, feed: PoseFeed, show: Show) -> list[Sample]:
    samples: list[Sample] = []
    robot.drive(route)
    set_off_s, set_off_unix_s = time.monotonic(), time.time()
    while (share := (time.monotonic() - set_off_s) / route.duration_s) < 1:
        caption, let_through = _scene(share, robot.room.site.led_ids)
        for led_id in robot.room.site.led_ids:
            robot.shade(led_id, let_through.get(led_id, 1.0))
        show.explain(caption)
        for pose in feed.poll(_POLL_S):
            # The truth at the pose's own time, so a wrong stamp counts as an error too.
            if (driven_s := pose["time"] - set_off_unix_s) >= 0:
                samples.append(Sample(driven_s, route.at(driven_s), pose))
        show.driving(route, samples, share, let_through.keys())
    return samples


def _scene(lap_share: float, led_ids: tuple[str, ...]) -> tuple[str, dict[str, float]]:
    """The caption, and the share of its light that each dimmed LED has left."""
    if _SHADED_LAP_SHARES[0] < lap_share < _SHADED_LAP_SHARES[1]:
        return _SHADED, {_SHADED_LED: 0.1}
    if _DARK_LAP_SHARES[0] < lap_share < _DARK_LAP_SHARES[1]:
        return _DARK, dict.fromkeys(led_ids, 0.0)
    return _DRIVING, {}
