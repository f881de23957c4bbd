"""Checks of each LED's readings."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from vlp_daemon.boards.meter import Ailment
from vlp_daemon.doctor.finding import Finding, fail, note, ok
from vlp_daemon.doctor.listening import Heard
from vlp_daemon.terminal.bars import rss_text
from vlp_positioning.geometry import Site

# With this many LEDs in sight, the others may well be out of range, as they are in a large room.
_ENOUGH_LEDS = 6
_UNSEEN = "Check that it is on and flickers at its frequency, or try again underneath it."
_REMEDIES = {
    Ailment.SATURATED: "is saturated. Lower the amplifier's gain, or shut out sunlight.",
    Ailment.MISSING: "is missing from the frames. Check that the firmware measures it.",
    Ailment.AT_FLOOR: f"is not seen: it reads the floor. {_UNSEEN}",
    Ailment.WEAK: f"is not seen: it is lost in its noise. {_UNSEEN}",
}


def check_leds(site: Site, heard: Heard, map_agrees: bool) -> Iterator[Finding]:
    """An LED out of sight is no fault where the map expects just that."""
    meter = heard.meter
    if not meter.frames:
        return
    readings = zip(site.leds, meter.mean_rss(), meter.noise_sd(), meter.ailments(), strict=True)
    levels, ailing = [], defaultdict(list)
    for led, rss, noise_sd, ailment in readings:
        if led.enabled and ailment:
            ailing[ailment].append(led.id)
        elif led.enabled:
            noise = "" if np.isnan(noise_sd) else f" ± {noise_sd:.2g}"
            levels.append(f"{led.id} {rss_text(rss)}{noise}")
    if levels:
        ignored = ", ".join(led.id for led in site.leds if not led.enabled)
        yield ok("LEDs", ", ".join(levels) + (f". Not enabled: {ignored}." if ignored else "."))
    may_be_out_of_range = map_agrees or len(levels) >= _ENOUGH_LEDS
    for ailment, remedy in _REMEDIES.items():
        if leds := ailing[ailment]:
            excused = ailment in (Ailment.AT_FLOOR, Ailment.WEAK) and may_be_out_of_range
            names = f"Each of {', '.join(leds)}" if leds[1:] else leds[0]
            yield (note if excused else fail)("LEDs", f"{names} {remedy}")
