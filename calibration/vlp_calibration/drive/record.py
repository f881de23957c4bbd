"""A drive as the solver is given it."""

import math
from dataclasses import dataclass

import numpy as np

from vlp_calibration.legs import Leg, Start
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Pair


@dataclass(frozen=True, eq=False)
class Drive:
    """`start` is the robot's pose in the site as the first leg begins, if the user gave it.

    `offset_m` is the photodiode's place, as (forward, left) of the robot's origin.
    """

    legs: tuple[Leg, ...]
    start: Start | None = None
    offset_m: Pair = (0.0, 0.0)

    @property
    def timed(self) -> bool:
        """False for a table with no times, whose rows' numbers stand in for them."""
        return not all(
            np.array_equal(leg.frame_times_s, np.arange(len(leg.rss))) for leg in self.legs
        )


def leg_of_rows(rss: Floats, odometry: Floats | None, times_s: Floats | None = None) -> Leg:
    """A table's rows as a leg. `odometry` is (rows, 3), with NaN in a row that has none."""
    times_s = _spread(np.zeros(len(rss)) if times_s is None else times_s)
    if odometry is None:
        odometry = np.full((len(rss), 3), np.nan)
    known = np.isfinite(odometry).all(axis=1)
    no_attitude = np.full((known.sum(), 2), np.nan)
    unsaturated = np.zeros(rss.shape, dtype=bool)
    return Leg(times_s, rss, unsaturated, times_s[known], odometry[known], no_attitude)


def _spread(times_s: Floats) -> Floats:
    """Times that rise with every row. Rows that share a stamp are spread up to the next one, and
    where the clock goes back, time goes on by its usual step."""
    rows = np.flatnonzero(np.diff(times_s, prepend=-np.inf) != 0)
    if len(rows) < 2:
        return np.arange(len(times_s), dtype=float)
    steps_s = np.diff(times_s[rows]) / np.diff(rows)
    usual_s = np.median(np.abs(steps_s))
    steps_s = np.append(np.where(steps_s > 0, steps_s, usual_s), usual_s)
    each_s = np.repeat(steps_s, np.diff(rows, append=len(times_s)))
    return np.append(0.0, np.cumsum(each_s[:-1]))


def parse_start(text: str) -> Start:
    """`X,Y,HEADING` in metres and radians. The heading may end in `deg` or `°` instead."""
    plain = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    numbers = plain.removesuffix("deg").removesuffix("°")
    try:
        x_m, y_m, heading = map(float, numbers.split(","))
    except ValueError:
        x_m = y_m = heading = math.nan
    if not math.isfinite(x_m + y_m + heading):
        raise InputError(
            f"--start is {text!r}. Give X,Y,HEADING in metres and radians, such as 1.5,0.5,1.57, "
            "or end the heading in deg: 1.5,0.5,90deg."
        )
    if numbers == plain and abs(heading) > math.tau:
        raise InputError(
            f"--start has a heading of {heading:g} radians, which is more than a whole turn. "
            f"For degrees, write {heading:g}deg."
        )
    return x_m, y_m, heading if numbers == plain else math.radians(heading)
