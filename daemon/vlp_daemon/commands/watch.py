"""`vlpd watch`: draw the poses that reach the broker."""

import dataclasses
import logging
import math
from collections import deque
from typing import Annotated

import typer

from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.stopping import DurationOption, ticks, until_stopped
from vlp_daemon.logs import ChangeLog
from vlp_daemon.mqtt.client import broker_name
from vlp_daemon.mqtt.payloads import Pose
from vlp_daemon.mqtt.pose_feed import PoseFeed, position_m, radius95_m
from vlp_daemon.site.file import MqttConfig, load_site
from vlp_daemon.site.schema import MqttSection
from vlp_daemon.terminal.display import Display
from vlp_daemon.terminal.floor_plan import Mark, arrow, beside, floor_plan, led_marks
from vlp_daemon.terminal.glyphs import printable, wrap
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site

_REDRAW_S = 0.1
_TRAIL_S = 20.0
_OLD_AFTER_S = 2.0
_MOST_POSES = 2000
_PANEL_WIDTH = 30
_COLOURS = {
    "•": "cyan",
    "○": "yellow",
    "[●→↗↑↖←↙↓↘]": "bold green",
    r"\b(good|locating)\b": "green",
    r"\b(degraded|coasting|calibrating)\b": "yellow",
    r"\b(none|offline|no-fix|no-board|no-map)\b": "red",
}


def watch(
    config: SiteOption = None,
    robot: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the site file's robot.")
    ] = None,
    duration: DurationOption = None,
) -> None:
    """Draw the robot's poses from the broker on a floor plan. Prints a line each when piped."""
    site_file = load_site(config)
    mqtt = site_file.need_mqtt()
    if robot:
        try:
            mqtt = dataclasses.replace(mqtt, robot=MqttSection(host=mqtt.host, robot=robot).robot)
        except ValueError:
            raise InputError(
                f"--robot {robot!r} is no robot's name. Leave out /, + and #."
            ) from None
    with until_stopped(), PoseFeed(mqtt) as feed, Display(_COLOURS) as display:
        if display.live:
            _draw(feed, display, _View(site_file.site, mqtt), duration)
        else:
            _print_lines(feed, mqtt, duration)


def _print_lines(feed: PoseFeed, mqtt: MqttConfig, duration_s: float | None) -> None:
    changes = ChangeLog()
    for now_s in ticks(duration_s):
        for pose in feed.poll(_REDRAW_S):
            facts = "  ".join(f"{name} {value}" for name, value in _facts(pose).items())
            print(printable(f"{pose['time']:.3f}  {facts}"), flush=True)
        level = logging.WARNING if feed.link.problem else logging.INFO
        changes.note("status", printable(_news(feed, mqtt)), now_s, level)
        changes.summarise(now_s)


def _draw(feed: PoseFeed, display: Display, view: "_View", duration_s: float | None) -> None:
    shown_s = -math.inf
    for now_s in ticks(duration_s):
        view.poses.extend((now_s, pose) for pose in feed.poll(_REDRAW_S))
        if now_s - shown_s >= _REDRAW_S:
            shown_s = now_s
            display.show(view.lines(feed, now_s, *display.size))


class _View:
    def __init__(self, site: Site, mqtt: MqttConfig) -> None:
        self.poses: deque[tuple[float, Pose]] = deque(maxlen=_MOST_POSES)
        self._site = site
        self._mqtt = mqtt

    def lines(self, feed: PoseFeed, now_s: float, width: int, height: int) -> list[str]:
        marks = []
        for arrived_s, pose in self.poses:
            if now_s - arrived_s < _TRAIL_S and (place_m := position_m(pose)):
                marks.append(Mark(place_m, "○" if pose["coasting"] else "•"))
        marks += led_marks(self._site)
        panel = []
        if self.poses:
            arrived_s, pose = self.poses[-1]
            # An old pose is never shown as where the robot is.
            if now_s - arrived_s > _OLD_AFTER_S:
                panel = [f"No pose for {now_s - arrived_s:.0f} s.", ""]
            else:
                facts = _facts(pose) | {"rate": f"{self._rate_hz(now_s):.0f} poses/s"}
                panel = [*(f"{name:<9}{value}" for name, value in facts.items()), ""]
                if place_m := position_m(pose):
                    heading_rad = pose["heading"]
                    marks.append(Mark(place_m, "●" if heading_rad is None else arrow(heading_rad)))
        plan = floor_plan(self._site, marks, width - _PANEL_WIDTH - 2, height - 2)
        panel += wrap(_news(feed, self._mqtt), width - len(plan[0]) - 2)
        title = f"{self._mqtt.robot} in {self._site.name}. Ctrl-C stops."
        return [title, "", *beside(plan, panel)][:height]

    def _rate_hz(self, now_s: float) -> float:
        return sum(now_s - arrived_s < _OLD_AFTER_S for arrived_s, _ in self.poses) / _OLD_AFTER_S


def _facts(pose: Pose) -> dict[str, str]:
    facts: dict[str, str] = {"fix": pose["fix"]}
    if place_m := position_m(pose):
        facts["x"], facts["y"] = (f"{along_m:.3f} m" for along_m in place_m)
        facts["within"] = f"{100 * radius95_m(pose):.1f} cm (95%)"
    if pose["heading"] is not None:
        facts["heading"] = f"{math.degrees(pose['heading']):.0f} deg"
    if pose["coasting"]:
        facts["coasting"] = "on odometry"
    facts["LEDs"] = str(pose["leds_used"])
    if pose["leds_rejected"]:
        facts["rejected"] = ",".join(pose["leds_rejected"])
    return facts


def _news(feed: PoseFeed, mqtt: MqttConfig) -> str:
    if not feed.link.connected:
        return feed.link.problem or f"Connecting to {broker_name(mqtt)}."
    if feed.status is None:
        news = f"No status on {mqtt.topic('status')} yet. Is `vlpd run` running?"
    else:
        news = str(feed.status)
    return news + " Some messages there are not vlpd's." if feed.unreadable else news
