"""`vlpd firmware`: the commands that flash a site's boards. It runs none of them."""

import re
import shlex
from collections.abc import Iterator
from typing import Annotated

import typer
from typer import Option

from vlp_daemon.commands.options import SiteOption
from vlp_daemon.site.file import BoardConfig, SiteFile, load_site
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led
from vlp_protocol.flicker import HAZARD_UNDER_HZ, flicker_warning
from vlp_protocol.planner import REFERENCE_MOST_LEDS

_USUAL_PORT = "/dev/ttyACM0"


def firmware(
    config: SiteOption = None,
    arduino: Annotated[
        bool, Option("--arduino", help="Print the lines for the Arduino sketches instead.")
    ] = False,
    lamp_port: Annotated[
        str, Option(metavar="PORT", help="Where each lamp's board is plugged in to be flashed.")
    ] = _USUAL_PORT,
) -> None:
    """Print the commands that flash the site's boards and lamps."""
    site_file = load_site(config)
    plan_hz = _plan_hz(site_file)
    if warning := flicker_warning(plan_hz):
        if min(plan_hz.values()) < HAZARD_UNDER_HZ:
            raise InputError(f"{site_file.path}: {warning}")
        typer.echo(warning, err=True)
    lamps = {led.id: _lamps_of(led) for led in site_file.site.leds}
    if site_file.site.shares_frequencies:
        typer.echo(
            "Lamps of one frequency beat if each has a board of its own. Where they are in view "
            'together, switch them from one board: see "Sharing frequencies" in docs/building.md.',
            err=True,
        )
    receivers = list(_receivers(site_file))
    if arduino:
        print(*_sketch_lines(receivers, plan_hz, lamps), sep="\n")
    else:
        print(*_make_commands(receivers, plan_hz, lamps, lamp_port), sep="\n")


def _plan_hz(site_file: SiteFile) -> dict[str, float]:
    """Disabled LEDs too, since the board still sends them."""
    leds = site_file.site.leds
    if untuned := [led.id for led in leds if led.frequency_hz is None]:
        raise InputError(
            f"{site_file.path}: the firmware needs every LED's frequency_hz. "
            f"Add it to {', '.join(untuned)}; `vlpd init -c other.toml` proposes a plan."
        )
    return {led.id: led.frequency_hz for led in leds if led.frequency_hz}


def _lamps_of(led: Led) -> str:
    return f"the {len(led.positions_m)} lamps of {led.id}" if led.positions_m else f"lamp {led.id}"


def _receivers(site_file: SiteFile) -> Iterator[BoardConfig]:
    """The boards that the reference firmware can serve. Says why it leaves out any other."""
    for board in site_file.boards:
        if (board.stream.format, board.baud) != ("binary", 115200):
            limit = 'sends format = "binary" at baud = 115200'
        elif len(board.stream.led_ids) > REFERENCE_MOST_LEDS:
            limit = f"takes at most {REFERENCE_MOST_LEDS} LEDs"
        else:
            yield board
            continue
        typer.echo(
            f"Board {board.id!r} is left out, since the reference firmware {limit}. "
            'See "Bringing your own board" in docs/hardware.md.',
            err=True,
        )


def _make_commands(
    receivers: list[BoardConfig], plan_hz: dict[str, float], lamps: dict[str, str], lamp_port: str
) -> Iterator[str]:
    yield "# Run these in firmware_protocol/firmware of vlpd's source, one at a time,"
    yield "# each with the board that it names plugged in."
    frequencies = " ".join(f"{hz:.7g}" for hz in plan_hz.values())
    for board in receivers:
        name = _c_string(board.id)
        yield f"\n# The robot's board {name}"
        settings = f"FREQUENCIES='{frequencies}' BOARD_NAME={shlex.quote(name)}"
        yield f"make flash-receiver {settings} PORT={_flashing_port(board.port)}"
    for led, hz in plan_hz.items():
        yield f"\n# The board of {lamps[led]}"
        yield f"make flash-flicker FREQUENCY={hz:.7g} PORT={_flashing_port(lamp_port)}"


def _sketch_lines(
    receivers: list[BoardConfig], plan_hz: dict[str, float], lamps: dict[str, str]
) -> Iterator[str]:
    yield "// Put these in place of the same lines in the Vlpd library's examples."
    for board in receivers:
        yield "\n// Receiver.ino"
        yield f'const char BOARD_NAME[] = "{_c_string(board.id)}";'
        frequencies = ", ".join(f"{hz:.7g}" for hz in plan_hz.values())
        yield f"const float FREQUENCIES_HZ[] = {{{frequencies}}};"
    for led, hz in plan_hz.items():
        yield f"\n// Lamp.ino, for {lamps[led]}"
        yield f"const float FREQUENCY_HZ = {hz:.7g};"


def _c_string(text: str) -> str:
    """With octal escapes, which mean nothing to make or to the shell that it starts."""
    escaped = re.sub(rb"[^\w .-]", lambda found: b"\\%03o" % found[0][0], text.encode())
    return escaped.decode()


def _flashing_port(port: str) -> str:
    """No board is flashed over a network, and make would expand the signs in an odd name."""
    if "://" not in port and re.fullmatch(r"[\w/.:+@=,-]+", port):
        return port
    typer.echo(f"Cannot flash through {port!r}, so PORT is {_USUAL_PORT}. Check that.", err=True)
    return _USUAL_PORT
