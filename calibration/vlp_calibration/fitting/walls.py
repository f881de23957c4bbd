"""A survey's light split into the lamps' own and what the walls reflect.

The two change differently with height, and reflections make a beam look wider than it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vlp_calibration.fitting.beams import BeamFit
from vlp_calibration.fitting.lamps import fit_beams
from vlp_calibration.fitting.regression import normalised
from vlp_positioning.geometry import Floats, Led, Site
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.survey import Survey

_ROUNDS = 2  # the second has beams that the walls no longer bend
_PATCH_DROPS = 0.05  # in heights of the lamps: fine enough for a point a hand from the wall
_NOISE = 0.003  # of a bright reading, as on the reference board
_WILDEST = 5.0  # times the median miss: more is a misplaced point, not a wall


class Room(NamedTuple):
    """Lamps, and walls of this `reflectance` along the site's outline."""

    site: Site
    beams: Beams
    reflectance: float

    def light(self, points_m: Floats, rise_m: Floats) -> Floats:
        """RSS (points, LEDs), with the photodiode at each point this much above the site's."""
        least_m, most_m = rise_m.min(), rise_m.max()
        walls = _white_walls(self.site, self.beams, points_m, least_m)
        if most_m > least_m:  # Their light changes so slowly that two heights give every other.
            share = (rise_m[:, None] - least_m) / (most_m - least_m)
            walls += share * (_white_walls(self.site, self.beams, points_m, most_m) - walls)
        return self.beams.direct(points_m, rise_m) + self.reflectance * walls


def fit_room(site: Site, survey: Survey) -> Room:
    """Where the site's edges are no walls, the reflectance comes out near zero."""
    unit, rss, floor = normalised(site, survey)
    points_m, reflectance = survey.points_m, 0.0
    fit = fit_beams(site, points_m, rss, floor, find_more=True)
    for _ in range(_ROUNDS):
        walls = _white_walls(site, fit.lamps(1.0), points_m, 0.0) * (rss > floor)
        direct = rss - reflectance * walls
        reflectance = float(np.clip(reflectance + _more(fit, points_m, direct, walls), 0, 1))
        fit = fit_beams(site, points_m, rss - reflectance * walls, floor, find_more=True)
    return Room(site, fit.lamps(unit), reflectance)


def raised(site: Site, rise_m: float) -> Site:
    return replace(site, receiver=replace(site.receiver, height_m=site.receiver.height_m + rise_m))


def _white_walls(site: Site, beams: Beams, points_m: Floats, rise_m: float) -> Floats:
    """What walls that reflect everything would add to these beams."""
    places_m = np.column_stack([beams.centre_m, beams.drop_m + site.receiver.height_m])
    leds = tuple(
        Led(
            led_id,
            positions_m=tuple(map(tuple, places_m[beams.led == led])),
            order=max(float(np.median(beams.order[beams.led == led])), 0.0),
        )
        for led, led_id in enumerate(site.led_ids)
    )
    site, below_m = replace(site, leds=leds), beams.centre_m
    powers = beams.direct(below_m).max(axis=0) / direct_gain(below_m, site).max(axis=0)
    walls = Walls(raised(site, rise_m), 1.0, patch_m=_PATCH_DROPS * float(np.median(beams.drop_m)))
    light: Floats = powers * walls.gain(points_m)
    return light


def _more(fit: BeamFit, points_m: Floats, rss: Floats, walls: Floats) -> float:
    """The reflectance that is still in `rss`, from the part that no change of beam could give."""
    misses = rss - fit.at(points_m).rss
    limit = _WILDEST * np.nanmedian(np.abs(misses))
    seen, expected = 0.0, _NOISE**2
    for led, column in enumerate(np.clip(misses, -limit, limit).T):
        known = np.isfinite(column) & (walls[:, led] > 0)
        if known.any():
            wall = walls[known, led]
            leeway = fit.leeway(np.flatnonzero(fit.led == led), points_m[known])
            normal = leeway.T @ leeway + _NOISE**2 * np.eye(leeway.shape[1])
            own = wall - leeway @ np.linalg.solve(normal, leeway.T @ wall)
            seen, expected = seen + own @ column[known], expected + own @ wall
    return seen / expected
