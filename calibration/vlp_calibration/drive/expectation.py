"""What the site file lets one expect of the lamps, before any drive."""

import numpy as np

from vlp_positioning.geometry import Floats, Site

_USUAL_DROP_M = 2.2
_DROPS_M = (0.1, 40.0)  # one given outside these is a slip of the pen


def given_places_m(site: Site) -> Floats:
    """Each lamp's x, y and drop to the photodiode, with NaN for what the site file does not say."""
    given_m = site.led_positions_m - [0, 0, site.receiver.height_m]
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
