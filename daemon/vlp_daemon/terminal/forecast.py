"""A plan's forecast, as a picture and in words."""

from collections.abc import Iterator

import numpy as np

from vlp_calibration.planning.forecast import BLIND_M, FEWEST_LEDS, Forecast
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_daemon.terminal.floor_plan import Mark, floor_legend, floor_plan, led_marks
from vlp_positioning.geometry import Floats, Mask, Site

WIDTH, _HEIGHT = 78, 26  # with the sign of a comment, it fits a terminal
_SHADES = {0.02: "·", 0.05: ":", 0.15: "+"}  # for errors over so many metres
_ALIKE, _BLIND = "?", "X"
_MOST_LABELS = 40


def forecast_picture(site: Site, expected: Forecast) -> list[str]:
    def shading(points_m: Floats) -> list[str]:
        errors_m = np.nan_to_num(expected.errors_at_m(points_m))
        return [[" ", *_SHADES.values()][at] for at in np.searchsorted(list(_SHADES), errors_m)]

    marks = [Mark(place_m, _ALIKE) for place_m in expected.places_m[expected.alike]]
    marks += [Mark(place_m, _BLIND) for place_m in expected.places_m[expected.blind]]
    lamps = led_marks(site)
    if 0 < len(lamps) <= _MOST_LABELS:
        named = zip(lamps, site.lamp_leds, strict=True)
        lamps = [Mark(place_m, symbol + site.leds[led].id) for (place_m, symbol), led in named]
    errors = [f"{symbol} over {100 * bound_m:g} cm" for bound_m, symbol in _SHADES.items()]
    others = [f"{_ALIKE} looks like another place", f"{_BLIND} blind spot", *floor_legend(site)]
    return [
        *floor_plan(site, marks + lamps, WIDTH, _HEIGHT, shading),
        "  ".join([f"Error: blank under {100 * min(_SHADES):g} cm", *errors]),
        "  ".join(others + ["☼ lamp"] * bool(lamps)),
    ]


def forecast_sentences(expected: Forecast) -> Iterator[str]:
    yield (
        f"Expect a median error of {length_in_words(expected.median_m)}, and nine fixes in ten "
        f"within {length_in_words(expected.p90_m)}. That is for single frames after the usual "
        "survey, in an empty room: tilt and shadows add to it."
    )
    if expected.beating_median_m is not None:
        yield (
            "It needs the lamps of each frequency switched by one signal. On separate crystals "
            f"they beat, and the median is about {length_in_words(expected.beating_median_m)}."
        )
    if expected.blind.any():
        yield (
            f"Blind spots: {_extent(expected, expected.blind)}. Fewer than {FEWEST_LEDS} LEDs can "
            f"be read there, or the error is over {length_in_words(BLIND_M)}. Add lamps with "
            "--lamps, or use brighter ones."
        )
    if expected.alike.any():
        yield (
            f"Like another place: {_extent(expected, expected.alike)}. A robot that starts there "
            "must move before it is found. More --frequencies would help."
        )
    if not (expected.blind | expected.alike).any():
        yield "There is no blind spot, and no two places look alike."


def _extent(expected: Forecast, places: Mask) -> str:
    places_m = expected.places_m[places]
    middle_m = places_m[np.hypot(*(places_m - np.median(places_m, axis=0)).T).argmin()]
    share = f"{places.mean():.0%}" if places.mean() >= 0.01 else "under 1%"
    return f"{share} of the floor, as at {place_in_words(middle_m)}"
