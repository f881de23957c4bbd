"""Holds one survey point against the others: do its readings belong where it was entered?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from vlp_calibration.review.patch import Patch
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey

_PATCH_POINTS = 50
_SHORTLIST = 6
_MOST_ALIKE = 5
# Under this share of a usual strongest reading, differences count as they are, not as ratios.
_DIM_SHARE = 0.05
# LEDs err together (a slip, a tilt), so many are no more evidence than this many.
_MOST_INDEPENDENT_LEDS = 6
_STUDENT_FREEDOM = 8
_SEARCH_STEPS = 40

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Comparison:
    """A point's readings against what the other points predict.

    At the entered place they are off by `surprise` standard deviations, and each LED by a factor
    of `ratios`. They fit best at `best_m`, `slip_m` away and exp(`log_odds`) times as likely.
    """

    point: int
    surprise: float
    ratios: Floats
    best_m: Floats
    slip_m: float
    surprise_at_best: float
    log_odds: float


class Neighbours:
    """Every step looks at a patch of points only, so the work grows in line with the survey."""

    def __init__(self, site: Site, survey: Survey) -> None:
        self._site = site
        self._points_m = survey.points_m
        self._read = survey.rss < (site.receiver.ceiling or np.inf)
        rss = np.maximum(np.nan_to_num(survey.rss), 0)
        dim = _DIM_SHARE * np.median(rss.max(axis=1)) or 1.0
        self._levels = np.log1p(rss / dim)
        self._trusted = np.asarray(self._read.any(axis=1))
        # Negative until a patch has looked at the point.
        self._surprises, self._misses = np.full((2, len(survey)), -1.0)
        self._fill_missing()

    @property
    def trusted_count(self) -> int:
        return int(self._trusted.sum())

    def distrust(self, point: int) -> None:
        """Leave a point out of all later comparisons."""
        affected = [point, *self._nearest(point, self._trusted)]
        self._surprises[affected] = self._misses[affected] = -1.0
        self._trusted[point] = False

    def shortlist(self, also: list[int]) -> list[int]:
        """The points that stand out most, in standard deviations or in size, and `also`."""
        surprises, misses = self._surprises, self._misses
        for point in np.flatnonzero(self._trusted):
            if misses[point] < 0:
                near = self._nearest(point, self._trusted)
                patch = self._patch(near)
                # Points on a patch's rim wait for one that has them nearer its middle.
                inner = slice(None if len(near) < _PATCH_POINTS else _PATCH_POINTS // 2)
                surprises[near[inner]] = patch.surprises[inner]
                misses[near[inner]] = patch.misses[inner]
        worst = {*np.argsort(-surprises)[:_SHORTLIST], *np.argsort(-misses)[:_SHORTLIST], *also}
        return [int(point) for point in worst if self._trusted[point]]

    def compare(self, point: int) -> Comparison:
        others = self._trusted.copy()
        others[point] = False
        here = self._patch(self._nearest(point, others))
        place_m = self._points_m[[point]]
        cost, surprise = self._costs(point, here, place_m)
        ratios = np.exp(self._levels[point] - here.predict(place_m)[0][0])

        there = self._patch(self._nearest(self._alike(point, others), others))
        places_m = self._places_in(there)
        costs, surprises = self._costs(point, there, places_m)
        best = costs.argmin()
        return Comparison(
            point,
            float(surprise[0]),
            np.where(self._read[point], ratios, 1.0),
            places_m[best],
            float(np.linalg.norm(places_m[best] - place_m)),
            float(surprises[best]),
            float(cost[0] - costs[best]),
        )

    def _alike(self, point: int, among: NDArray[np.bool_]) -> int:
        """The middle one of the points that read most like this: one alone may be wrong too."""
        unlike = np.sum((self._levels - self._levels[point]) ** 2, axis=1, where=self._read[point])
        alike = np.argsort(np.where(among, unlike, np.inf))[:_MOST_ALIKE]
        apart_m = cdist(self._points_m[alike], self._points_m[alike])
        return int(alike[apart_m.sum(axis=1).argmin()])

    def _costs(self, point: int, patch: Patch, places_m: Floats) -> tuple[Floats, Floats]:
        """Minus the log likelihood of a point's readings at each place, and the surprise."""
        levels, variances = patch.predict(places_m)
        read = self._read[point]
        squares = np.mean((self._levels[point] - levels)[:, read] ** 2, axis=1) / variances
        count = min(read.sum(), _MOST_INDEPENDENT_LEDS)
        misfit = (_STUDENT_FREEDOM + count) * np.log1p(count * squares / _STUDENT_FREEDOM)
        return (count * np.log(variances) + misfit) / 2, np.sqrt(squares)

    def _places_in(self, patch: Patch) -> Floats:
        pad_m = np.ptp(patch.points_m, axis=0).max() / 4
        corners_m = [patch.points_m.min(axis=0) - pad_m, patch.points_m.max(axis=0) + pad_m]
        low_m, high_m = np.clip(corners_m, self._site.low_m, self._site.high_m)
        along_m = np.linspace(low_m, high_m, _SEARCH_STEPS)
        return np.stack(np.meshgrid(*along_m.T), axis=-1).reshape(-1, 2)

    def _fill_missing(self) -> None:
        """A patch needs every LED at every point. A guess serves the neighbours, never itself."""
        for led in np.flatnonzero(self._read.any(axis=0)):
            waiting = ~self._read[:, led]
            while waiting.any():
                point = int(waiting.argmax())
                known = self._nearest(point, self._read[:, led])
                patch = Patch(self._points_m[known], self._levels[known][:, [led]])
                filled = self._nearest(point, waiting)
                self._levels[filled, led] = patch.predict(self._points_m[filled])[0][:, 0]
                waiting[filled] = False

    def _nearest(self, point: int | np.intp, among: NDArray[np.bool_]) -> Indices:
        candidates = np.flatnonzero(among)
        apart_m = np.hypot(*(self._points_m[candidates] - self._points_m[point]).T)
        return candidates[np.argsort(apart_m, kind="stable")[:_PATCH_POINTS]]

    def _patch(self, points: Indices) -> Patch:
        return Patch(self._points_m[points], self._levels[points])
