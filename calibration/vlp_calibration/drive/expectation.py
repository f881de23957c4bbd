"""What the site file lets one expect of the lamps, before any drive."""

import numpy as np

from vlp_calibration.review.words import place_in_words
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.raster import Indices

_NOWHERE = (np.nan, np.nan, np.nan)
_USUAL_DROP_M = 2.2
_DROPS_M = (0.1, 40.0)  # one given outside these is a slip of the pen


def lamp_leds(site: Site) -> Indices:
    """Each lamp's column among the readings. An LED with no given place counts as one lamp."""
    return np.repeat(np.arange(len(site.leds)), [len(led.places_m) or 1 for led in site.leds])


def shares_frequencies(site: Site) -> bool:
    return any(led.enabled and len(led.places_m) > 1 for led in site.leds)


def lamp_names(site: Site) -> list[str]:
    """An LED's id, and the lamp's place too if the LED has several."""
    return [
        f"{led.id} at {place_in_words(place_m[:2])}" if len(led.places_m) > 1 else led.id
        for led in site.leds
        for place_m in led.places_m or [_NOWHERE]
    ]


def given_places_m(site: Site) -> Floats:
    """Each lamp's x, y and drop to the photodiode, with NaN for what the site file does not say."""
    places_m = [place_m for led in site.leds for place_m in led.places_m or [_NOWHERE]]
    given_m: Floats = np.array(places_m) - [0, 0, site.receiver.height_m]
    given_m[~((given_m[:, 2] > _DROPS_M[0]) & (given_m[:, 2] < _DROPS_M[1])), 2] = np.nan
    return given_m


def expected_drop_m(site: Site) -> float:
    drops_m = given_places_m(site)[:, 2]
    if np.isfinite(drops_m).any():
        return float(np.nanmedian(drops_m))
    return float(min(_USUAL_DROP_M, max(site.high_m - site.low_m)))


def length_scale_m(site: Site) -> float:
    """What a drive is short or narrow against: the lamps' drop, or a smaller site's width."""
    return float(min(expected_drop_m(site), *(site.high_m - site.low_m)))
