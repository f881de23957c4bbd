"""Carries a survey to another height of the photodiode.

The change in the light of lamps and walls is added to each reading, and the rest is left as it is.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from vlp_calibration.fitting.walls import fit_room, raised
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import ROUNDING, Floats, Site
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.measurement import CARRYING_ERROR
from vlp_positioning.survey import MOST_RISE_M, Survey

SAME_HEIGHT_M = 0.005  # as near as a tape measures
_HIGHEST_DROPS = 0.5  # closer to the lamps, they light quite another part of the floor


def rises_m(site: Site, survey: Survey) -> Floats:
    """How far the site's photodiode is above where it was at each point."""
    if survey.heights_m is None:
        return np.zeros(len(survey))
    rise_m = site.receiver.height_m - survey.heights_m
    return np.where(np.abs(rise_m) > SAME_HEIGHT_M, rise_m, 0.0)


def carried_by_m(site: Site, survey: Survey) -> float:
    """The mean rise of the LED whose readings have furthest to go."""
    read = np.isfinite(survey.rss)
    return float(max(rises_m(site, survey) @ read / read.sum(axis=0), key=abs))


def carried(site: Site, survey: Survey) -> Survey:
    """The survey as it would have been at the site's `height_m`."""
    rise_m = rises_m(site, survey)
    if not rise_m.any():
        return survey
    if np.abs(rise_m).max() > MOST_RISE_M * (1 + ROUNDING):
        raise _too_far(site, rise_m, f"by more than {MOST_RISE_M:g} m")
    # An LED that was learned later may have been read at another height than the rest.
    read = np.isfinite(survey.rss)
    usuals_m = np.array(
        [
            np.quantile(rise_m[each], 0.5, method="lower") if each.any() else np.inf
            for each in read.T
        ]
    )
    then, change = np.zeros((2, *survey.rss.shape))
    for usual_m in np.unique(usuals_m):
        leds = usuals_m == usual_m
        rows = np.flatnonzero(read[:, leds].any(axis=1))
        if not rise_m[rows].any():
            continue
        theirs = replace(site, leds=tuple(compress(site.leds, leds)))
        points = survey.select_leds(leds).select(rows)
        room = fit_room(raised(theirs, -usual_m), _nearest(points, np.abs(rise_m[rows] - usual_m)))
        if usual_m > _HIGHEST_DROPS * np.median(room.beams.drop_m):
            raise _too_far(site, rise_m, "more than half way to the lamps")
        cells = np.ix_(rows, leds)
        then[cells] = room.light(points.points_m, usual_m - rise_m[rows])
        change[cells] = room.light(points.points_m, np.full(len(points), usual_m)) - then[cells]
    rss = survey.rss + change
    if (floor := site.receiver.floor) is not None:
        # Under the floor the light may have been anything, and may now show.
        hidden = survey.rss <= floor * (1 + ROUNDING)
        unknown = np.where((change > 0) & (then + change > floor), np.nan, floor)
        rss = np.where(hidden, unknown, np.maximum(rss, floor))
    return replace(survey, rss=rss, heights_m=None)


def carrying_variance(beams: Beams, points_m: Floats, carried_m: float) -> Floats | float:
    """Of the light at these points, for `beams` fitted after the survey was carried up."""
    if not carried_m:
        return 0.0
    return np.square(CARRYING_ERROR * (beams.direct(points_m) - beams.direct(points_m, -carried_m)))


def _nearest(survey: Survey, apart_m: Floats) -> Survey:
    """The half of the points, or more, that are nearest to some height."""
    return survey.select(apart_m <= np.median(apart_m) + SAME_HEIGHT_M)


def _too_far(site: Site, rise_m: Floats, limit: str) -> InputError:
    height_m = site.receiver.height_m
    return InputError(
        f"The survey was taken at a height of {height_m - rise_m[np.abs(rise_m).argmax()]:g} m, "
        f"and height_m is {height_m:g}. A survey cannot be carried {limit}. "
        "Correct height_m, or survey again with `vlpd calibrate`."
    )
