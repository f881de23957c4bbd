"""Checks of a board's port, and of what comes out of it."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from serial.tools.list_ports import comports

from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.doctor.listening import Heard, find_baud
from vlp_protocol.formats import FORMATS

_STEADY_NAME_FOLDERS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))
_MOST_LOST_SHARE = 0.05
# Two seconds of arrival times cannot tell a rate much better than this.
_MOST_RATE_ERROR = 0.05


def check_port(heard: Heard, daemon_is_up: bool) -> Iterator[Finding]:
    config, error = heard.board.config, heard.board.port_error
    if error is None:
        yield ok("port", f"{config.port} opens, for board {config.id}.")
    elif error.busy and daemon_is_up:
        yield note("port", f"{heard.board.problem} Until then its light cannot be checked here.")
    elif config.is_url or error.busy or heard.data:
        yield fail("port", str(heard.board.problem))
    elif not os.path.lexists(config.port):
        words = f"{config.port} does not exist. Plug board {config.id} in, or correct its port."
        yield fail("port", words, *candidates())
    else:
        yield fail("port", str(heard.board.problem), *candidates())


def check_name(heard: Heard, among_others: bool) -> Iterator[Finding]:
    """The system numbers USB ports in the order that it finds them."""
    port = heard.board.config.port
    if not re.fullmatch(r"/dev/tty(USB|ACM)\d+", port):
        return
    words = f"The name {port} can change at a reboot or a replug."
    if among_others and not heard.hello:
        words += " If two boards exchange names, the heading is reversed, and nothing shows it."
    name = _steady_name(port)
    words += f' Prefer port = "{name}".' if name else " Prefer its name in /dev/serial/by-id."
    if among_others and heard.board.config.stream.format == "text" and not heard.hello:
        words += f" Or have each line begin with board={heard.board.config.id}."
    yield note("port", words)


def check_stream(heard: Heard) -> Iterator[Finding]:
    board, config = heard.board, heard.board.config
    if board.port_error and not heard.data:
        return
    if heard.is_garbage:
        yield _garbage(heard)
    elif board.problem and not board.port_error:
        yield fail("format", board.problem)
    elif not heard.meter.frames:
        yield fail(
            "format",
            f"Board {config.id} sent {len(heard.data)} bytes, but no whole frame. Check its format "
            "and baud, and that the firmware sends at least a frame a second.",
        )
    else:
        yield _frames(heard)
        yield from _sample_rate(heard)
        if board.caution:
            yield note("format", board.caution)


def candidates() -> list[str]:
    """The serial ports that the system lists, USB first. None of them is opened."""
    ports = sorted(comports(), key=lambda port: (port.vid is None, port.device))
    if not ports:
        return ["This computer has no serial port now. Try another cable: some carry only power."]
    lines = ["Serial ports on this computer:"]
    for port in ports:
        kind = port.description if port.vid else "not USB"
        lines.append(f"{_steady_name(port.device) or port.device} ({kind})")
    return lines


def _steady_name(device: str) -> Path | None:
    links = (link for folder in _STEADY_NAME_FOLDERS for link in sorted(folder.glob("*")))
    return next((link for link in links if os.path.realpath(link) == device), None)


def _garbage(heard: Heard) -> Finding:
    config = heard.board.config
    words = f"Board {config.id} sends garbage at {config.baud} baud"
    if baud := find_baud(config):
        return fail("baud", f"{words}, but is readable at {baud}. Set baud = {baud}.")
    return fail("baud", f"{words}. Set baud to the firmware's; if it is right, check the wiring.")


def _frames(heard: Heard) -> Finding:
    config, counts, frames = heard.board.config, heard.board.counts, len(heard.meter.frames)
    rate = f", {heard.meter.rate_hz:.3g} a second" if heard.meter.rate_hz > 0 else ""
    words = f"{frames} {config.stream.format} frames at {config.baud} baud{rate}"
    spoiled = max(counts["damaged"], counts["lost"])
    if counts["resets"]:
        return fail("format", f"{words}, but the board restarted. Check its power supply.")
    if spoiled > max(_MOST_LOST_SHARE * frames, 2):  # A boot banner is a damaged line or two.
        return fail(
            "format",
            f"{words}, but {counts['damaged']} damaged and {counts['lost']} lost. Check the cable, "
            "keep it away from motors, and check that the baud rate can carry this much.",
        )
    return ok("format", f"{words}.")


def _sample_rate(heard: Heard) -> Iterator[Finding]:
    """A wrong rate moves every frequency. Only a note, since a replay keeps a pace of its own."""
    spec, frames = heard.board.config.stream, heard.meter.frames
    first, last = frames[0], frames[-1]
    span_s = last.arrived_monotonic_s - first.arrived_monotonic_s
    if not FORMATS[spec.format].bare_adc or not spec.sample_rate_hz or span_s < 1:
        return
    pace = ((last.frame.board_time_us or 0) - (first.frame.board_time_us or 0)) / 1e6 / span_s
    if abs(pace - 1) > _MOST_RATE_ERROR:
        yield note(
            "format",
            f"About {round(pace * spec.sample_rate_hz, -1):g} samples come a second, but "
            f"sample_rate_hz is {spec.sample_rate_hz:g}, so no LED is found at its frequency. "
            "Give the firmware's exact rate, and check that the baud rate can carry it.",
        )
