"""`vlpd doctor`: check the set-up, from the site file to the broker."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

import typer

from vlp_calibration.review.words import lamps_in_words
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.doctor import host, light, ports
from vlp_daemon.doctor.finding import Finding, Grade, fail, note, ok
from vlp_daemon.doctor.frequencies import check_frequencies
from vlp_daemon.doctor.listening import Heard, listen
from vlp_daemon.doctor.trial import Trial
from vlp_daemon.doctor.wheels import WheelWatch
from vlp_daemon.mqtt.odometry import OdometryFeed
from vlp_daemon.mqtt.pose_feed import PoseFeed
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.terminal.display import Display
from vlp_daemon.terminal.glyphs import wrap
from vlp_positioning.errors import InputError

_COLOURS = {"^ok": "green", "^note": "yellow", "^FAIL": "bold red"}
_INDENT = " " * len("FAIL  frequencies  ")


def doctor(config: SiteOption = None) -> None:
    """Check the set-up, and say how to mend each fault.

    Looks at the site file, ports, boards, LEDs, map, broker and odometry, and changes nothing.
    While the robot drives, it listens for 15 s to check the odometry against the light.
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
    yield ok("site file", f"{site_file.path}: {x_m:g} × {y_m:g} m, {lamps_in_words(site)}.")
    if not site_file.boards:
        yield fail("site file", "It names no board. Add a [[board]] with its id and port.")
    if not mqtt:
        yield fail("site file", "It names no broker. Add [mqtt] with its host and robot.")
    yield from host.check_permissions(site_file)
    with PoseFeed(mqtt) if mqtt else nullcontext() as feed:
        wheels = None
        if feed:
            host.ask_broker(feed)
            if site_file.odometry:
                wheels = WheelWatch(OdometryFeed(feed.link, site_file.odometry_topic))
        trial = Trial(site_file, wheels)
        yield from _examine_light(site_file, trial, host.daemon_is_up(feed))
        if mqtt and feed:
            yield from host.check_broker(mqtt, feed)
        yield from _examine_odometry(site_file, wheels, trial, feed)
        if mqtt and feed:
            yield from host.check_daemon(mqtt, feed, trial.uncalibrated)


def _examine_light(site_file: SiteFile, trial: Trial, daemon_is_up: bool) -> Iterator[Finding]:
    site, configs = site_file.site, site_file.boards
    heard = listen(configs, site.receiver, trial.take) if configs else []
    for each in heard:
        yield from ports.check_port(each, daemon_is_up)
        yield from ports.check_name(each, among_others=len(heard) > 1)
        yield from ports.check_stream(each)
        yield from light.check_leds(site, each, trial.map_agrees)
    # Boards that sample alike would say the same.
    boards: Sequence[Heard | None] = heard or [None]
    plans = [check_frequencies(site, each, trial.mapped_ids) for each in boards]
    yield from dict.fromkeys(chain.from_iterable(plans))
    yield from trial.findings()


def _examine_odometry(
    site_file: SiteFile, wheels: WheelWatch | None, trial: Trial, feed: PoseFeed | None
) -> Iterator[Finding]:
    if wheels is None or feed is None:
        return
    # A running daemon holds the ports, and has seen more driving than a trial could.
    of_daemon = feed.status.odometry_problems if feed.status else []
    yield from wheels.findings([*trial.odometry_problems, *of_daemon], trial.odometry_fits)
    if not site_file.settings.tracking:
        yield note("odometry", "It is not fused while tracking is false under [positioning].")


def _lines(finding: Finding, width: int | None) -> list[str]:
    """Without a width nothing is wrapped, so that a sentence can be searched for."""
    paragraphs = [finding.words, *finding.details]
    if width:
        paragraphs = [line for words in paragraphs for line in wrap(words, width - len(_INDENT))]
    first, *rest = paragraphs
    head = f"{finding.grade:<6}{finding.subject}".ljust(len(_INDENT))
    return [head + first, *(_INDENT + line for line in rest)]
