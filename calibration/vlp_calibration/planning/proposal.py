"""From a site, with or without lamps, to its LEDs: the layout, the sharing, then the forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vlp_calibration.planning.forecast import Forecast
from vlp_calibration.planning.layout import Layout
from vlp_calibration.planning.sharing import shared_leds
from vlp_positioning.geometry import Floats, Led, Site

_TOLERATED_SHARE = 0.01  # of the floor, blind or like another place, before anything else is tried
_MORE_LAMPS = (1.5, 2.0)  # times as many. They are taken if they halve that share
_MOST_LAMPS_RETRIED = 100  # each try of more would take a long time

Foretell = Callable[[Site], Forecast]


@dataclass(frozen=True)
class Proposal:
    site: Site
    expected: Forecast


def lamp_counts(site: Site, ceiling_m: float, frequencies: int) -> list[int]:
    """The numbers of lamps worth trying, the least first."""
    if len(site.lamps_m):
        return [sum(max(len(led.places_m), 1) for led in site.leds)]
    count = Layout(site, ceiling_m).lamps_wanted(frequencies)
    more = [round(factor * count) for factor in _MORE_LAMPS]
    return [count, *(each for each in more if each <= _MOST_LAMPS_RETRIED)]


def propose(
    site: Site, ceiling_m: float, frequencies: int, counts: Sequence[int], foretell: Foretell
) -> Proposal:
    """The fewest lamps among `counts` that do well. Those that the site places stay."""
    tried = []
    for count in counts:
        lamps_m = Layout(site, ceiling_m).propose(count, site.lamps_m)
        tried.append(_best_sharing(site, lamps_m, frequencies, foretell))
        if tried[-1].expected.poor_share <= _TOLERATED_SHARE:
            break
    least = min(each.expected.poor_share for each in tried)
    return next(each for each in tried if each.expected.poor_share <= 2 * least)


def _best_sharing(site: Site, lamps_m: Floats, frequencies: int, foretell: Foretell) -> Proposal:
    """The site's own LEDs stay, unless sharing anew halves a large share of look-alikes."""
    kept = None
    if own := _own_leds(site, lamps_m, frequencies):
        kept = Proposal(replace(site, leds=own), foretell(replace(site, leds=own)))
        if not kept.site.shares_frequencies or kept.expected.alike.mean() <= _TOLERATED_SHARE:
            return kept
    shared = replace(site, leds=_like(site.leds, shared_leds(site, lamps_m, frequencies)))
    anew = Proposal(shared, foretell(shared))
    return kept if kept and kept.expected.alike.sum() <= 2 * anew.expected.alike.sum() else anew


def _own_leds(site: Site, lamps_m: Floats, frequencies: int) -> tuple[Led, ...]:
    """With a new lamp for each that had none. Empty unless that uses every lamp and frequency."""
    new_m = lamps_m[len(site.lamps_m) :].tolist()
    unplaced = sum(not led.places_m for led in site.leds)
    if len(new_m) != unplaced or len(site.leds) != min(frequencies, len(lamps_m)):
        return ()
    return tuple(
        led if led.places_m else replace(led, positions_m=(new_m.pop(0),)) for led in site.leds
    )


def _like(given: Sequence[Led], shared: Sequence[Led]) -> tuple[Led, ...]:
    """New LEDs with the usual optics of those given. If as many, also their ids and frequencies."""
    powers_w = [led.power_w for led in given if led.power_w]
    orders = [led.order for led in given if led.order is not None]
    namesakes = given if len(given) == len(shared) else shared
    return tuple(
        replace(
            led,
            id=namesake.id,
            frequency_hz=namesake.frequency_hz,
            power_w=float(np.median(powers_w)) if powers_w else None,
            order=float(np.median(orders)) if orders else None,
        )
        for led, namesake in zip(shared, namesakes, strict=True)
    )
