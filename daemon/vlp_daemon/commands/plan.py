"""`vlpd plan`: lamps, frequencies and the error to expect, before anything is bought."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from vlp_calibration.planning.forecast import FEWEST_LEDS, Forecast, forecast
from vlp_calibration.planning.proposal import lamp_counts, propose
from vlp_calibration.review.words import lamps_in_words
from vlp_daemon.commands.options import SiteOption, need_matplotlib, parse_size
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site, parse_site, site_file_is_there
from vlp_daemon.site.schema import MOST_LAMPS
from vlp_daemon.site.template import CEILING_M, HEIGHT_M, led_entry
from vlp_daemon.terminal.forecast import WIDTH, forecast_picture, forecast_sentences
from vlp_daemon.terminal.glyphs import for_terminal, printable, wrap
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Led, Site
from vlp_protocol import planner
from vlp_protocol.flicker import flicker_warning
from vlp_protocol.formats import FORMATS
from vlp_protocol.stream import MAX_LEDS
from vlp_simulation.room import Room

_LEAST_DROP_M, _MOST_DROP_M = 0.1, 50.0


def plan(
    config: SiteOption = None,
    size: Annotated[
        str | None, Option(metavar="XxY", help="A room in metres, in place of a site file.")
    ] = None,
    ceiling: Annotated[
        float | None,
        Option(metavar="M", help=f"The z of new lamps. Default: as those given, or {CEILING_M}."),
    ] = None,
    frequencies: Annotated[
        int | None,
        Option(
            metavar="N",
            min=FEWEST_LEDS,
            max=MAX_LEDS,
            help="How many the board tells apart. Default: as the site file has LEDs, or 8.",
        ),
    ] = None,
    lamps: Annotated[
        int | None,
        Option(metavar="N", min=FEWEST_LEDS, help="How many in all, with those that are given."),
    ] = None,
    afresh: Annotated[
        bool, Option("--afresh", help="Ignore the lamps' places in the site file.")
    ] = False,
    reflectance: Annotated[float, Option(metavar="SHARE", help="Of the walls, from 0 to 1.")] = 0.8,
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE.png", help="Also draw a picture.")
    ] = None,
) -> None:
    """Propose lamps and frequencies for the site, and foretell the error.

    Lamps that the site file places are kept. It needs no [[led]] yet, and is not changed: the
    entries for it are printed, and then the forecast.
    """
    if output:
        _check_output(output)
    site_file = _site_file(config, size)
    site = site_file.site.without_disabled()
    if afresh:
        site = replace(site, leds=tuple(_unplaced(led) for led in site.leds))
    usual = len(site.leds) if len(site.leds) >= FEWEST_LEDS else planner.REFERENCE_MOST_LEDS
    frequencies, ceiling_m = frequencies or usual, _ceiling_m(site, ceiling)
    counts = [lamps] if lamps else lamp_counts(site, ceiling_m, frequencies)
    _check_count(site, counts[0])
    proposal = propose(site, ceiling_m, frequencies, counts, partial(_foretell, reflectance))
    leds = _tuned(proposal.site.leds, *_sampling(site_file))
    planned, expected = replace(proposal.site, leds=leds), proposal.expected
    if output:
        from vlp_calibration.report import pictures

        output.write_bytes(pictures.forecast(planned, expected))
        log.info("Wrote %s.", output)
    sentences = [
        *_summary(site, planned),
        *forecast_sentences(expected),
        *_caveats(site_file, planned),
    ]
    comments = [line for sentence in sentences for line in wrap(printable(sentence), WIDTH)]
    print("", *map(led_entry, planned.leds), sep="\n")
    for line in [*forecast_picture(planned, expected), "", *comments]:
        print(for_terminal(f"# {line}".rstrip()))


def _check_output(output: Path) -> None:
    need_matplotlib("The picture")
    if output.suffix.lower() != ".png" or not output.parent.is_dir():
        raise InputError(f"{output}: give -o a name that ends in .png, in a folder that exists.")


def _site_file(config: Path | None, size: str | None) -> SiteFile:
    if size is None:
        if not site_file_is_there(config):
            raise InputError("Give the room as --size 6x4.5, or a site file as -c FILE.")
        return load_site(config, draft=True)
    if config:
        raise InputError("Give either --size or a site file, not both.")
    width_m, depth_m = parse_size(size)
    text = (
        f'site = {{name = "Room", x_m = [0, {width_m}], y_m = [0, {depth_m}]}}\n'
        f"receiver = {{height_m = {HEIGHT_M}}}"
    )
    return parse_site(text, Path("--size"), draft=True)


def _unplaced(led: Led) -> Led:
    return replace(led, position_m=None, positions_m=())


def _ceiling_m(site: Site, ceiling_m: float | None) -> float:
    given_m, height_m = site.lamps_m, site.receiver.height_m
    if ceiling_m is None:
        ceiling_m = float(np.median(given_m[:, 2])) if len(given_m) else CEILING_M
    if not _LEAST_DROP_M <= ceiling_m - height_m <= _MOST_DROP_M:
        raise InputError(
            f"A ceiling at z = {ceiling_m:g} m is not {_LEAST_DROP_M:g} to {_MOST_DROP_M:g} m "
            f"above the photodiode at {height_m:g} m. Give --ceiling in metres, as its z."
        )
    return ceiling_m


def _check_count(site: Site, count: int) -> None:
    if count < (given := len(site.lamps_m)):
        raise InputError(f"The site file places {given} lamps. For fewer, add --afresh.")
    if count > MOST_LAMPS:
        raise InputError(
            f"That makes {count:,} lamps, and the limit is {MOST_LAMPS:,}. "
            "Check --ceiling, ask for fewer --lamps, or divide the building into several sites."
        )
    log.info("Planning, with %d lamps.", count)


def _foretell(reflectance: float, site: Site) -> Forecast:
    room = Room(site, reflectance)
    return forecast(site, room.mean_rss, Room(site, 0).mean_rss, room.noise_sd)


def _sampling(site_file: SiteFile) -> tuple[float, float]:
    """The sample rate and window: the site's own for a bare ADC, else the reference firmware's."""
    for spec in (board.stream for board in site_file.boards):
        if FORMATS[spec.format].bare_adc and spec.sample_rate_hz:
            return spec.sample_rate_hz, spec.window_s
    return planner.REFERENCE_SAMPLE_RATE_HZ, planner.REFERENCE_WINDOW_S


def _tuned(leds: Sequence[Led], rate_hz: float, window_s: float) -> tuple[Led, ...]:
    """The frequencies given stay if all are there, safe for people and clear of each other."""
    given_hz = {led.id: led.frequency_hz for led in leds if led.frequency_hz}
    flawed = flicker_warning(given_hz) or planner.find_flaws(given_hz, rate_hz, window_s)
    if len(given_hz) == len(leds) and not flawed:
        return tuple(leds)
    try:
        plan_hz = planner.propose_frequencies(len(leds), rate_hz, window_s)
    except ValueError as error:
        raise InputError(f"{error} Or ask for fewer --frequencies.") from None
    return tuple(replace(led, frequency_hz=hz) for led, hz in zip(leds, plan_hz, strict=True))


def _summary(given: Site, planned: Site) -> Iterator[str]:
    new_m = list({*map(tuple, planned.lamps_m)} - {*map(tuple, given.lamps_m)})
    origin = "The site file places them."
    if new_m:
        which = f"{len(new_m)} of them are" if len(given.lamps_m) else "They are"
        origin = f"{which} proposed, at z = {new_m[0][2]:g} m."
    yield f"{planned.name}: {lamps_in_words(planned)}. {origin}"
    now = {place_m: led for led in planned.leds for place_m in led.places_m}
    changed = sum(
        now[at_m].frequency_hz != led.frequency_hz if led.frequency_hz else now[at_m].id != led.id
        for led in given.leds
        for at_m in led.places_m
    )
    if changed:
        yield f"Lamps that get another frequency or LED than in the site file: {changed}."


def _caveats(site_file: SiteFile, planned: Site) -> Iterator[str]:
    rate_hz, window_s = _sampling(site_file)
    plan_hz = {led.id: led.frequency_hz for led in planned.leds if led.frequency_hz}
    if note := planner.undersampling_note(list(plan_hz.values()), rate_hz):
        yield note
    if flaws := planner.find_flaws(plan_hz, rate_hz, window_s):
        yield f"The band is crowded, and even these frequencies have flaws, such as: {flaws[0]}"
    if len(plan_hz) > planner.REFERENCE_MOST_LEDS:
        yield f"For the reference firmware, give --frequencies {planner.REFERENCE_MOST_LEDS}."
    if not site_file.site.enabled.all():
        yield "LEDs with enabled = false are left out."
    yield "Put the entries above in place of the site file's own. `vlpd init` writes such a file."
