"""The hall of `vlpd demo --web`: three simulated robots with a daemon each, and their mishaps."""

import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

from vlp_calibration.fitting import fit
from vlp_calibration.store import SurveyStore
from vlp_daemon.commands.demo.stage import Daemon, leds_as_toml
from vlp_daemon.commands.playback import OdometrySender
from vlp_daemon.commands.simulate import survey_on_a_grid
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import install_map
from vlp_daemon.web.address import LOOPBACK
from vlp_positioning.geometry import Pair
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.paths import lap
from vlp_simulation.robot import SimulatedRobot
from vlp_simulation.room import Room
from vlp_simulation.wheels import WheelErrors, Wheels

_SITE = """\
receiver = {{ height_m = 0.2 }}
led = [{leds}]
board = [{{ id = "top", port = "{robot}-board" }}]
mqtt = {{ host = "{host}", port = {port}, robot = "{robot}" }}
odometry = {{}}

[site]
name = "Demo hall (simulated)"
x_m = [0, 10]
y_m = [0, 6]
outline_m = [[0, 0], [10, 0], [10, 4], [7.5, 4], [7.5, 6], [0, 6]]
"""
_LED_PLACES_M = list(product((1.25, 3.75, 6.25, 8.75), (1.0, 3.0, 5.0), (2.8,)))[:-1]
_RATE_HZ = 10.0
_SURVEY_POINTS_PER_SIDE = 8
_ROUND_S = 30.0  # after which the mishaps come again


class _Part(NamedTuple):
    """A robot laps this part of the hall, and has its mishap for `mishap_s` of each round."""

    x_m: Pair
    y_m: Pair
    speed_m_s: float
    mishap_s: Pair


_PARTS = {
    "rover": _Part((0.7, 6.8), (0.7, 5.3), 0.55, (11.5, 15.0)),
    "tug": _Part((2.0, 5.4), (1.9, 4.1), 0.35, (10.0, 15.0)),
    "cart": _Part((7.5, 9.4), (0.7, 3.3), 0.25, (20.0, 27.0)),
}
STORY = (
    f"Every {_ROUND_S:g} s, somebody shades one of rover's lamps, tug passes under a table and "
    "coasts, and cart's board is unplugged."
)


def write_sites(folder: Path, port: int) -> list[SiteFile]:
    """One for each robot. They share their state folder, and so their map."""
    leds = leds_as_toml(_LED_PLACES_M)
    for robot in _PARTS:
        text = _SITE.format(leds=leds, host=LOOPBACK, port=port, robot=robot)
        (folder / f"{robot}.toml").write_text(text)
    return [load_site(folder / f"{robot}.toml") for robot in _PARTS]


def survey_and_fit(site_file: SiteFile) -> None:
    site = site_file.site
    survey = survey_on_a_grid(Room(site), _SURVEY_POINTS_PER_SIDE)
    with SurveyStore(site_file.state_dir) as store:
        survey_id = store.add(site, survey, "demo")
    install_map(site_file, fit(site, survey, site_file.settings), survey_id, survey)


class DemoFleet:
    """Runs until the stack is closed."""

    def __init__(self, stack: ExitStack, site_files: list[SiteFile]) -> None:
        self._daemons = [stack.enter_context(Daemon(site_file)) for site_file in site_files]
        self._robots = {
            site_file.need_mqtt().robot: _set_off(stack, site_file, seed)
            for seed, site_file in enumerate(site_files)
        }
        self._unplugged = False
        self._began_s = time.monotonic()

    def play(self) -> None:
        """Begins and ends the mishaps that are due."""
        if stopped := next((each for each in self._daemons if not each.running), None):
            raise stopped.failure("stopped")
        now_s = time.monotonic()
        within_s = (now_s - self._began_s) % _ROUND_S
        due = {
            name: part.mishap_s[0] < within_s < part.mishap_s[1] for name, part in _PARTS.items()
        }
        rover, tug, cart = (self._robots[name] for name in ("rover", "tug", "cart"))
        led_ids = rover.room.site.led_ids
        light = rover.room.mean_rss([rover.place_at(now_s).position_m])[0]
        for led_id, rss in zip(led_ids, light, strict=True):
            rover.shade(led_id, 0.1 if due["rover"] and rss == light.max() else 1.0)
            tug.shade(led_id, 0.0 if due["tug"] else 1.0)
        if due["cart"] != self._unplugged:
            self._unplugged = due["cart"]
            (cart.boards[0].unplug if self._unplugged else cart.boards[0].plug)()


def _set_off(stack: ExitStack, site_file: SiteFile, seed: int) -> SimulatedRobot:
    site, config, mqtt = site_file.site, site_file.boards[0], site_file.need_mqtt()
    board, part = SimulatedBoard(config.port, config.stream), _PARTS[mqtt.robot]
    robot = SimulatedRobot(Room(site, seed=seed), [board], rate_hz=_RATE_HZ)
    sender = OdometrySender(stack.enter_context(BrokerLink(mqtt)), site_file)
    robot.add_wheels(Wheels(WheelErrors.drawn(seed), seed), sender.send_pose, _RATE_HZ)
    robot.drive(lap(replace(site, x_m=part.x_m, y_m=part.y_m, outline_m=()), part.speed_m_s, 1.0))
    return stack.enter_context(robot)
