"""The board that a survey is made with, and what is wrong with it in words."""

from vlp_calibration.walk.board_check import BoardCheck
from vlp_calibration.walk.wording import say_leds
from vlp_daemon.boards.board import Board
from vlp_positioning.geometry import Site
from vlp_protocol.formats import FORMATS
from vlp_protocol.planner import find_flaws
from vlp_protocol.stream import StreamSpec


class BoardWatch:
    """The survey is made with the first board's photodiode. It serves the other boards too."""

    def __init__(self, site: Site, board: Board, check: BoardCheck) -> None:
        self.board = board
        self.check = check
        beating = _beating_leds(board.config.stream)
        self._beating_leds = [led.id for led in site.leds if led.enabled and led.id in beating]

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


def _beating_leds(stream: StreamSpec) -> set[str]:
    """A slow beat looks steady at its crest, so only the frequency plan can tell of it."""
    if not FORMATS[stream.format].bare_adc or stream.sample_rate_hz is None:
        return set()
    plan_hz = {led: hz for led, hz in zip(stream.led_ids, stream.frequencies_hz, strict=True) if hz}
    return {flaw.led for flaw in find_flaws(plan_hz, stream.sample_rate_hz, stream.window_s)}
