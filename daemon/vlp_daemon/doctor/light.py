"""Checks of the LEDs: their frequencies, their readings, and their agreement with the map."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from vlp_daemon.boards.meter import Ailment
from vlp_daemon.boards.pairing import PairedFrames
from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.doctor.listening import Heard
from vlp_daemon.locator import Locator
from vlp_daemon.site.file import SiteFile
from vlp_daemon.site.state import open_map
from vlp_daemon.terminal.bars import rss_text
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap
from vlp_protocol import planner
from vlp_protocol.formats import FORMATS

_MOST_FLAWS_LISTED = 6
_LEAST_GOOD_SHARE = 0.7
# With this many LEDs in sight, the others may well be out of range, as they are in a large room.
_ENOUGH_LEDS = 6
_UNSEEN = "Check that it is on and flickers at its frequency, or try again underneath it."
_REMEDIES = {
    Ailment.SATURATED: "is saturated. Lower the amplifier's gain, or shut out sunlight.",
    Ailment.MISSING: "is missing from the frames. Check that the firmware measures it.",
    Ailment.AT_FLOOR: f"is not seen: it reads the floor. {_UNSEEN}",
    Ailment.WEAK: f"is not seen: it is lost in its noise. {_UNSEEN}",
}


def check_frequencies(heard: Heard) -> Iterator[Finding]:
    """The plan, for the sampling that the site file or the board's hello states."""
    spec, hello = heard.board.config.stream, heard.hello
    frequencies_hz = spec.frequencies_hz
    if hello and not any(frequencies_hz) and len(hello.frequencies_hz) == len(frequencies_hz):
        frequencies_hz = hello.frequencies_hz
    plan_hz = {led: hz for led, hz in zip(spec.led_ids, frequencies_hz, strict=True) if hz}
    if not plan_hz:
        return
    sampling = spec if FORMATS[spec.format].bare_adc else hello
    if sampling and sampling.sample_rate_hz and sampling.window_s:
        rate_hz, window_s, guess = sampling.sample_rate_hz, sampling.window_s, ""
    else:
        rate_hz, window_s = planner.REFERENCE_SAMPLE_RATE_HZ, planner.REFERENCE_WINDOW_S
        guess = ", as in the reference firmware"
    how = f"at {rate_hz:g} samples a second and a {window_s:g} s window{guess}"
    flaws = [str(flaw) for flaw in planner.find_flaws(plan_hz, rate_hz, window_s)]
    if not flaws:
        yield ok("frequencies", f"They keep clear of one another and of the mains, {how}.")
        return
    if len(flaws) > _MOST_FLAWS_LISTED:
        flaws[_MOST_FLAWS_LISTED:] = [f"And {len(flaws) - _MOST_FLAWS_LISTED} more."]
    remedy = _better_plan(len(spec.led_ids), rate_hz, window_s)
    yield (note if guess else fail)("frequencies", f"The plan has flaws {how}.", *flaws, remedy)


def _better_plan(leds: int, rate_hz: float, window_s: float) -> str:
    try:
        proposal_hz = planner.propose_frequencies(leds, rate_hz, window_s)
    except ValueError as error:
        return str(error)
    if planner.find_flaws({f"{hz:g}": hz for hz in proposal_hz}, rate_hz, window_s):
        return "The band is too crowded for a clean plan. Sample faster, or lengthen the window."
    return f"Set the LEDs and frequency_hz to {', '.join(f'{hz:g}' for hz in proposal_hz)} Hz."


def check_leds(site: Site, heard: Heard, map_agrees: bool) -> Iterator[Finding]:
    """An LED out of sight is no fault where the map expects just that."""
    meter = heard.meter
    if not meter.frames:
        return
    ailments = meter.ailments()
    levels = [
        f"{led} {rss_text(rss)}" + ("" if np.isnan(noise_sd) else f" ± {noise_sd:.2g}")
        for led, rss, noise_sd, ailment in zip(
            site.led_ids, meter.mean_rss(), meter.noise_sd(), ailments, strict=True
        )
        if ailment is None
    ]
    if levels:
        yield ok("LEDs", ", ".join(levels) + ".")
    may_be_out_of_range = map_agrees or len(levels) >= _ENOUGH_LEDS
    for ailment, remedy in _REMEDIES.items():
        if leds := [led for led, its in zip(site.led_ids, ailments, strict=True) if its is ailment]:
            excused = ailment in (Ailment.AT_FLOOR, Ailment.WEAK) and may_be_out_of_range
            names = f"Each of {', '.join(leds)}" if leds[1:] else leds[0]
            yield (note if excused else fail)("LEDs", f"{names} {remedy}")


def check_map(site_file: SiteFile, paired: Sequence[PairedFrames]) -> Iterator[Finding]:
    try:
        in_use = open_map(site_file)
    except InputError as error:
        yield fail("map", str(error))
        return
    light_map = in_use.light_map
    words = f"{light_map.method} with the model {light_map.model}"
    if validation := light_map.validation:
        words += f", cross-validated median error {100 * validation.median_m:.1f} cm"
    yield ok("map", f"{words}.")
    if in_use.stale_warning:
        yield note("map", in_use.stale_warning)
    if paired:
        yield _agreement(site_file, light_map, paired)


def _agreement(site_file: SiteFile, light_map: LightMap, paired: Sequence[PairedFrames]) -> Finding:
    locator = Locator(site_file, light_map, [board.offset_m for board in site_file.boards])
    fixes = [locator.locate(seen.rss, seen.monotonic_s, seen.saturated)[0] for seen in paired]
    good = [fix.position_m for fix in fixes if fix.quality == "good" and fix.position_m]
    count = f"{len(good)} of {len(fixes)} live frames agree with the map"
    if len(good) >= _LEAST_GOOD_SHARE * len(fixes):
        return ok("agreement", f"{count}. The robot is at ({good[-1][0]:.2f}, {good[-1][1]:.2f}).")
    rejected = Counter(led for fix in fixes for led in fix.leds_rejected)
    often = [led for led, times in rejected.items() if times > len(fixes) / 4]
    suspects = ", ".join(dict.fromkeys([*often, *locator.estimator.suspect_leds]))
    return fail(
        "agreement",
        f"{count}{f'; suspect: {suspects}' if suspects else ''}. Check that the robot is in "
        "the site, that nothing shades the photodiode, and that the LEDs are in the site file's "
        "order. If the lights or the room have changed, run `vlpd calibrate`.",
    )
