"""The board that a survey is made with, its light now, and what is wrong with it in words."""

import math
from typing import NamedTuple

from vlp_calibration.walk.board_check import BoardCheck
from vlp_calibration.walk.sampler import saturating
from vlp_calibration.walk.wording import say_leds
from vlp_daemon.boards.board import Board
from vlp_positioning.geometry import Site
from vlp_protocol.formats import FORMATS
from vlp_protocol.planner import find_flaws
from vlp_protocol.stream import StreamSpec


class Reading(NamedTuple):
    """`note` is empty unless something is wrong with it."""

    led_id: str
    rss: float
    note: str


class BoardWatch:
    """The survey is made with the first board's photodiode. It serves the other boards too."""

    def __init__(self, site: Site, board: Board, check: BoardCheck) -> None:
        self.board = board
        self.check = check
        self._site = site
        beating = _beating_leds(board.config.stream)
        self._beating_leds = [led.id for led in site.leds if led.enabled and led.id in beating]

    def readings(self, now_s: float) -> list[Reading]:
        """Of the enabled LEDs. Empty while the board is silent."""
        if (frame := self.check.newest_frame(now_s)) is None:
            return []
        unseen = self.check.unseen_leds if self.check.done else []
        ceiling = saturating(self._site.receiver)

        def note(led_id: str, saturated: bool) -> str:
            return "saturated" if saturated else "not seen" if led_id in unseen else ""

        return [
            Reading(led.id, float(rss), note(led.id, flag or rss >= ceiling))
            for led, rss, flag in zip(self._site.leds, frame.rss, frame.saturated, strict=True)
            if led.enabled
        ]

    def trouble(self, begun: bool) -> str | None:
        """Once the survey has `begun`, it is too late to advise other frequencies."""
        if self.board.problem:
            return self.board.problem
        if not self.check.done:
            return f"Checking that board {self.board.config.id} sends, and sees every LED."
        if unseen := self.check.unseen_leds:
            return f"Not seen so far: {say_leds(unseen)}. Check the lamp, unless it is far away."
        if self._beating_leds and not begun:
            return (
                f"The readings of {say_leds(self._beating_leds)} may waver, since frequencies "
                "clash. Best run `vlpd doctor`, and change them before the survey."
            )
        return None


def brightest(readings: list[Reading], count: int) -> list[Reading]:
    """In their own order. In a hall, the LEDs overhead matter."""
    ranked = sorted(readings, key=lambda each: 0.0 if math.isnan(each.rss) else -each.rss)
    chosen = {each.led_id for each in ranked[:count]}
    return [each for each in readings if each.led_id in chosen]


def _beating_leds(stream: StreamSpec) -> set[str]:
    """A slow beat looks steady at its crest, so only the frequency plan can tell of it."""
    if not FORMATS[stream.format].bare_adc or stream.sample_rate_hz is None:
        return set()
    plan_hz = {led: hz for led, hz in zip(stream.led_ids, stream.frequencies_hz, strict=True) if hz}
    return {flaw.led for flaw in find_flaws(plan_hz, stream.sample_rate_hz, stream.window_s)}
