"""What the demo shows: a picture that is redrawn at a terminal, and plain lines anywhere else."""

import math
import time
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vlp_daemon.mqtt.payloads import Pose
from vlp_daemon.mqtt.pose_feed import position_m
from vlp_daemon.terminal.bars import bar, rss_bars
from vlp_daemon.terminal.display import Display
from vlp_daemon.terminal.floor_plan import Mark, arrow, beside, floor_plan, led_marks
from vlp_daemon.terminal.glyphs import wrap
from vlp_positioning.geometry import Site
from vlp_simulation.paths import Place, Route

COLOURS = {
    "^vlpd demo": "bold",
    "•": "cyan",
    "[●→↗↑↖←↙↓↘▶]": "bold magenta",
    r"(?<=fix )good": "green",
    r"(?<=fix )(degraded|none).*": "yellow",
    r"median error \S+ cm": "bold green",
    r"vlpd (init|calibrate|doctor|run)( --\w+)?|source .*": "bold",
}
_STAGES = ("Survey", "Fit", "Drive")
_PANEL_WIDTH = 29
# The title and the key, and room below for the last words: all of it fits 80 × 24.
_LINES_AROUND_PLAN = 8
_WIDEST, _TALLEST = 110, 32
_CLOSE_UP_CM = 10.0
_REDRAW_S = 0.07
_PLAIN_LINE_S = 0.75


@dataclass(frozen=True)
class Sample:
    """A pose, and where the robot really was when its light was measured."""

    driven_s: float
    truth: Place
    pose: Pose

    @property
    def error_m(self) -> float:
        found_m = position_m(self.pose)
        return math.dist(found_m, self.truth.position_m) if found_m else math.inf

    @property
    def heading_error_rad(self) -> float:
        found_rad = self.pose["heading"]
        if found_rad is None:
            return math.inf
        return abs(math.remainder(found_rad - self.truth.heading_rad, math.tau))

    @property
    def heading(self) -> str:
        if (found_rad := self.pose["heading"]) is None:
            return "no heading yet"
        off_deg = math.degrees(self.heading_error_rad)
        return f"heading {math.degrees(found_rad):4.0f} deg, {off_deg:.1f} off"

    @property
    def verdict(self) -> str:
        if self.pose["coasting"]:
            return f"fix {self.pose['fix']}, coasting"
        rejected = ",".join(self.pose["leds_rejected"])
        return f"fix {self.pose['fix']}" + (f", {rejected} rejected" if rejected else "")


class Show:
    def __init__(self, site: Site, display: Display) -> None:
        self._site = site
        self._display = display
        self._outcomes: list[str] = []
        self._share = 0.0
        self._caption = ""
        self._told: set[str] = set()
        self._marks: list[Mark] = []
        self._key = ""
        self._rss: Sequence[float] | None = None
        self._samples: Sequence[Sample] = ()
        self._drawn_s = self._printed_s = -math.inf
        x_m, y_m = site.high_m - site.low_m
        self._title = (
            f"vlpd demo: a simulated room, {x_m:g} × {y_m:g} m, under {len(site.leds)} LEDs"
        )
        if not display.live:
            display.say(self._title)

    def begin(self, stage: str, caption: str) -> None:
        if not self._display.live:
            self._display.say()
            self._display.say(f"{len(self._outcomes) + 1}. {stage}")
        self._share = 0.0
        self.explain(caption)
        self._draw(at_once=True)

    def explain(self, caption: str) -> None:
        self._caption = caption
        if caption not in self._told:
            self._told.add(caption)
            self._say(*wrap(caption, 76))

    def end(self, outcome: str) -> None:
        self._outcomes.append(outcome)
        self._caption = ""
        self._say(f"Done: {outcome}.")
        self._draw(at_once=True)

    def linger(self, duration_s: float) -> None:
        """Leave time to look, if anybody is looking."""
        if self._display.live:
            time.sleep(max(duration_s, 0.0))

    def progress(self, share: float) -> None:
        self._share = share
        self._draw()

    def surveying(
        self, places_m: Sequence[tuple[float, float]], done: int, rss: Sequence[float] | None
    ) -> None:
        symbols = ["✓"] * done + ["●"] + ["○"] * len(places_m)
        self._marks = [*led_marks(self._site), *map(Mark, places_m, symbols)]
        self._key = "☼ LED   ✓ measured   ● robot   ○ to do"
        self._rss = rss
        self.progress(done / len(places_m))

    def driving(
        self, route: Route, samples: Sequence[Sample], share: float, dimmed_leds: Container[str]
    ) -> None:
        self._rss, self._samples = None, samples
        self._marks = [Mark(point_m, "·") for point_m in route.waypoints_m]
        self._marks += [Mark(at_m, "•") for each in samples if (at_m := position_m(each.pose))]
        for led_id, mark in zip(self._site.led_ids, led_marks(self._site), strict=True):
            self._marks.append(Mark(mark.point_m, "✗") if led_id in dimmed_leds else mark)
        self._key = "☼ LED   · true path   • estimates   → pose and heading"
        if samples and (at_m := position_m(samples[-1].pose)):
            heading_rad = samples[-1].pose["heading"]
            self._marks.append(Mark(at_m, "●" if heading_rad is None else arrow(heading_rad)))
        if samples and samples[-1].driven_s - self._printed_s >= _PLAIN_LINE_S:
            self._printed_s = samples[-1].driven_s
            self._say(_plain_line(samples[-1]))
        self.progress(share)

    def _say(self, *lines: str) -> None:
        if not self._display.live:
            for line in lines:
                self._display.say(f"   {line}")

    def _draw(self, at_once: bool = False) -> None:
        if not self._display.live or not (at_once or time.monotonic() - self._drawn_s > _REDRAW_S):
            return
        self._drawn_s = time.monotonic()
        width, height = map(min, self._display.size, (_WIDEST, _TALLEST))
        plan = floor_plan(
            self._site, self._marks, width - _PANEL_WIDTH - 2, height - _LINES_AROUND_PLAN
        )
        panel = [*self._stage_lines(), ""]
        panel += self._detail(len(plan) + 1 - len(panel))
        body = beside([*plan, ""], panel)
        caption = ["", *wrap(self._caption, width - 1)] if self._caption else []
        self._display.show([self._title, *body, f"  {self._key}", *caption])

    def _stage_lines(self) -> list[str]:
        states = [("✓", outcome) for outcome in self._outcomes]
        states += [("▶", bar(self._share, _PANEL_WIDTH - len("▶ Survey  ")))]
        states += [(" ", "")] * len(_STAGES)
        return [
            f"{sign} {stage:<8}{words}"
            for stage, (sign, words) in zip(_STAGES, states, strict=False)
        ]

    def _detail(self, height: int) -> list[str]:
        if self._rss:
            bars = rss_bars(self._site.led_ids, self._rss, _PANEL_WIDTH, height - 1)
            return ["Each LED's light here:", *bars]
        if not self._samples:
            return []
        title = "Close-up in cm, + is true:"
        newest = self._samples[-1]
        close_up = _close_up(self._site, self._samples, height - 3)
        return [title, *close_up, newest.heading, newest.verdict]


def _close_up(site: Site, samples: Sequence[Sample], height: int) -> list[str]:
    """Each estimate around its own truth, since on the floor plan the two share a character."""
    marks = [
        Mark((100 * np.subtract(at_m, each.truth.position_m)).tolist(), "•")
        for each in samples
        if (at_m := position_m(each.pose))
    ]
    newest = [Mark(mark.point_m, "●") for mark in marks[-1:]]
    span_cm = (-_CLOSE_UP_CM, _CLOSE_UP_CM)
    around = replace(site, x_m=span_cm, y_m=span_cm)
    return floor_plan(around, [*marks, Mark((0, 0), "+"), *newest], _PANEL_WIDTH, height)


def _plain_line(sample: Sample) -> str:
    parts = []
    if found_m := position_m(sample.pose):
        parts = [
            "estimate ({:.2f}, {:.2f})".format(*found_m),
            f"{100 * sample.error_m:4.1f} cm off",
        ]
        if (heading_rad := sample.pose["heading"]) is not None:
            parts.append(f"heading {math.degrees(heading_rad):4.0f} deg")
    return "  ".join([*parts, sample.verdict])
