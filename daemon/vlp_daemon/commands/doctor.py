"""`vlpd doctor`: check the set-up, from the site file to the broker."""

from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import typer

from vlp_daemon.commands.options import SiteOption
from vlp_daemon.doctor import host, light, ports
from vlp_daemon.doctor.finding import Finding, Grade, fail, ok
from vlp_daemon.doctor.listening import listen
from vlp_daemon.mqtt.pose_feed import PoseFeed
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.terminal.display import Display
from vlp_daemon.terminal.glyphs import wrap
from vlp_positioning.errors import InputError

_COLOURS = {"^ok": "green", "^note": "yellow", "^FAIL": "bold red"}
_INDENT = " " * len("FAIL  frequencies  ")


def doctor(config: SiteOption = None) -> None:
    """Check the set-up, and say how to mend each fault.

    Looks at the site file, ports, boards, LEDs, map and broker, and changes nothing.
    Exits with 1 if a check fails.
    """
    display = Display(_COLOURS)
    grades: Counter[Grade] = Counter()
    for finding in _examine(config):
        grades[finding.grade] += 1
        for line in _lines(finding, display.size[0] if display.live else None):
            display.say(line)
    display.say()
    if failures := grades[Grade.FAIL]:
        display.say(f"{failures} of {grades.total()} checks failed. Start with the first.")
        raise typer.Exit(1)
    display.say("All is well." if not grades[Grade.NOTE] else "No check failed.")


def _examine(config: Path | None) -> Iterator[Finding]:
    try:
        site_file = load_site(config)
    except InputError as error:
        yield fail("site file", str(error))
        return
    site, mqtt = site_file.site, site_file.mqtt
    x_m, y_m = site.high_m - site.low_m
    yield ok("site file", f"{site_file.path}: {x_m:g} × {y_m:g} m, {len(site.leds)} LEDs.")
    if not site_file.boards:
        yield fail("site file", "It names no board. Add a [[board]] with its id and port.")
    if not mqtt:
        yield fail("site file", "It names no broker. Add [mqtt] with its host and robot.")
    yield from host.check_permissions(site_file)
    with PoseFeed(mqtt) if mqtt else nullcontext() as feed:
        if feed:
            host.ask_broker(feed)
        yield from _examine_light(site_file, host.daemon_is_up(feed))
        if mqtt and feed:
            yield from host.check_broker(mqtt, feed)


def _examine_light(site_file: SiteFile, daemon_is_up: bool) -> Iterator[Finding]:
    configs = site_file.boards
    heard, paired = listen(configs, site_file.site.receiver) if configs else ([], [])
    of_map = list(light.check_map(site_file, paired))
    map_agrees = (Grade.OK, "agreement") in [(found.grade, found.subject) for found in of_map]
    for each in heard:
        yield from ports.check_port(each, daemon_is_up)
        yield from ports.check_stream(each)
        yield from light.check_leds(site_file.site, each, map_agrees)
    # Boards that sample alike would say the same.
    yield from dict.fromkeys(found for each in heard for found in light.check_frequencies(each))
    yield from of_map


def _lines(finding: Finding, width: int | None) -> list[str]:
    """Without a width nothing is wrapped, so that a sentence can be searched for."""
    paragraphs = [finding.words, *finding.details]
    if width:
        paragraphs = [line for words in paragraphs for line in wrap(words, width - len(_INDENT))]
    first, *rest = paragraphs
    head = f"{finding.grade:<6}{finding.subject}".ljust(len(_INDENT))
    return [head + first, *(_INDENT + line for line in rest)]
