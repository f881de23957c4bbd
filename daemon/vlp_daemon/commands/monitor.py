"""`vlpd monitor`: what the boards send, with no map or broker."""

import json
import logging
import math
import time
from typing import Annotated

import numpy as np
import typer

from vlp_daemon.boards.board import Board, Boards, StampedFrame
from vlp_daemon.boards.meter import Ailment, Meter
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.stopping import DurationOption, ticks, until_stopped
from vlp_daemon.logs import ChangeLog
from vlp_daemon.site.file import BoardConfig, load_site
from vlp_daemon.terminal.bars import rss_bars, rss_text
from vlp_daemon.terminal.display import Display
from vlp_daemon.terminal.glyphs import wrap
from vlp_positioning.geometry import Site
from vlp_protocol.formats import FORMATS

_POLL_S = 0.05
_REDRAW_S = 0.1
_PLAIN_LINE_S = 1.0
_COLOURS = {
    r"^Board \S+(?=  )": "bold",
    "|".join(Ailment): "bold yellow",
    r"(damaged|lost|refused|resets|reopened) [1-9]\d*": "yellow",
}


def monitor(
    config: SiteOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a line for every frame.")] = False,
    duration: DurationOption = None,
) -> None:
    """Show live RSS and noise, and each board's rate and errors."""
    site_file = load_site(config)
    with until_stopped(), Boards(site_file.need_boards()) as boards:
        if as_json:
            _print_frames(boards, duration)
        else:
            _show_meters(boards, site_file.site, duration)


def log_problems(boards: Boards, changes: ChangeLog, now_s: float) -> None:
    for board in boards.each:
        if problem := board.problem or board.caution:
            changes.note(board.config.id, problem, now_s, logging.WARNING)
        elif board.sending:
            changes.note(board.config.id, f"Board {board.config.id} is sending.", now_s)
    changes.summarise(now_s)


def _print_frames(boards: Boards, duration_s: float | None) -> None:
    changes, started_s = ChangeLog(), time.monotonic()
    for now_s in ticks(duration_s):
        lines = [
            _json_line(stamped, boards.each[stamped.board].config, started_s)
            for stamped in boards.poll(_POLL_S)
        ]
        print("".join(lines), end="", flush=True)
        log_problems(boards, changes, now_s)


def _json_line(stamped: StampedFrame, config: BoardConfig, started_s: float) -> str:
    frame, led_ids = stamped.frame, config.stream.led_ids
    if FORMATS[config.stream.format].bare_adc and frame.board_time_us is not None:
        time_s = frame.board_time_us / 1e6
    else:
        time_s = stamped.monotonic_s - started_s
    # Seven digits are all that the binary format carries.
    rss = [float(f"{value:.7g}") if math.isfinite(value) else None for value in frame.rss]
    record = {
        "board": config.id,
        "t": round(time_s, 6),
        "rss": dict(zip(led_ids, rss, strict=True)),
        "saturated": [led for led, flag in zip(led_ids, frame.saturated, strict=True) if flag],
    }
    return json.dumps(record) + "\n"


def _show_meters(boards: Boards, site: Site, duration_s: float | None) -> None:
    panels = [_Panel(board, site) for board in boards.each]
    changes, shown_s = ChangeLog(), time.monotonic()
    with Display(_COLOURS) as display:
        for now_s in ticks(duration_s):
            for stamped in boards.poll(_POLL_S):
                panels[stamped.board].meter.add(stamped)
            if not display.live:
                log_problems(boards, changes, now_s)
            if now_s - shown_s < (_REDRAW_S if display.live else _PLAIN_LINE_S):
                continue
            shown_s = now_s
            if display.live:
                display.show(_screen(site, panels, *display.size))
            else:
                for panel in [panel for panel in panels if panel.board.sending]:
                    display.say(panel.plain_line())


class _Panel:
    """One board's part of the screen."""

    def __init__(self, board: Board, site: Site) -> None:
        self.board = board
        self.meter = Meter(board.config.stream, site.receiver)
        self._led_ids = site.led_ids
        self._enabled = site.enabled
        self._ceiling = site.receiver.ceiling

    def lines(self, width: int, height: int) -> list[str]:
        config = self.board.config
        title = f"Board {config.id}  {config.stream.format}  "
        if self.board.problem or not self.board.sending:
            words = self.board.problem or f"Waiting for the first frame from {config.port}."
            return [title + self._errors(), *wrap(words, width)][:height]
        notes = [
            f"{_noise_text(noise_sd)} {ailment:<{len(Ailment.SATURATED)}}"
            for noise_sd, ailment in zip(self.meter.noise_sd(), self._remarks(), strict=True)
        ]
        rss = self.meter.frames[-1].frame.rss
        caution = wrap(self.board.caution or "", width)
        room = max(height - 1 - len(caution), 1)
        bars = rss_bars(self._led_ids, rss, width, room, self._full_scale(), notes)
        return [f"{title}{self._rate()}  {self._errors()}", *caution, *bars]

    def plain_line(self) -> str:
        levels = zip(self.meter.frames[-1].frame.rss, self.meter.noise_sd(), strict=True)
        leds = [
            " ".join(filter(None, [led, rss_text(rss), _noise_text(noise_sd).strip(), ailment]))
            for led, (rss, noise_sd), ailment in zip(
                self._led_ids, levels, self._remarks(), strict=True
            )
        ]
        return f"{self.board.config.id}: {self._rate()}; {', '.join(leds)}; {self._errors()}"

    def _remarks(self) -> list[str]:
        ailments = zip(self.meter.ailments(), self._enabled, strict=True)
        return [(ailment or "") if enabled else "ignored" for ailment, enabled in ailments]

    def _full_scale(self) -> float | None:
        """The recent peak, so that a shadow shortens every bar and not just the weaker ones."""
        rss = np.array([stamped.frame.rss for stamped in self.meter.frames])
        return self._ceiling or float(np.max(rss, initial=0.0, where=np.isfinite(rss))) or None

    def _rate(self) -> str:
        rate_hz = self.meter.rate_hz
        return f"{'…' if math.isnan(rate_hz) else f'{rate_hz:.1f}'} frames/s"

    def _errors(self) -> str:
        counts = [f"{name} {count}" for name, count in self.board.counts.items() if count]
        return ", ".join(counts) or "no errors"


def _screen(site: Site, panels: list[_Panel], width: int, height: int) -> list[str]:
    lines = [f"{site.name}: each LED's RSS ± the noise of one frame. Ctrl-C stops."]
    for panel in panels:
        lines += ["", *panel.lines(width, max((height - 1) // len(panels) - 1, 2))]
    return lines


def _noise_text(noise_sd: float) -> str:
    return ("" if math.isnan(noise_sd) else f"± {noise_sd:.2g}").ljust(len("± 1.2e-06"))
