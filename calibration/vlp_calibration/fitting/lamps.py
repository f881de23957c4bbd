"""Fits the lamps' beams to a survey, and finds lamps that the site file does not list."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import KDTree

from vlp_calibration.fitting.beams import (
    FALLOFF,
    GLOW,
    HEIGHT,
    PEAK,
    BeamFit,
    X,
    Y,
    beam_with_slopes,
    shared_light,
    shared_with_slopes,
)
from vlp_positioning.geometry import Floats, Led, Site
from vlp_positioning.maps.raster import Indices

_SHAPE = [FALLOFF, HEIGHT, GLOW]

# How far a beam may lie from what the site file says, if it gives a position and if not; and
# how far its shape may then lie from that of the other lamps, which are mostly of one make.
# Those of x and y are in heights.
_PLACED_SD = np.array([3.0, 0.5, 0.045, 0.045, 0.05, 0.05])
_UNPLACED_SD = np.array([3.0, 0.3, 0.7, 0.7, 0.5, 0.05])
_SIBLING_SD = np.array([0.1, 0.05, 0.005])
_SHARED_PEAK_SD = 0.4  # among many lamps, one far from every point is about as bright as the rest
_NO_GLOW_SD = 1e-9
_WIDEST_SD = 0.5  # beyond this a beam is no longer linear in its parameters

_USUAL_HEIGHT_M = 2.2  # a ceiling over a floor robot
_HEIGHTS_M = (0.1, 40.0)  # one given outside these is a slip of the pen
_PASSES = 3  # for the shape that the beams share to settle
_MOST_POINTS = 1000  # more add time, and nothing to a few beams
_MOST_STEPS = 40  # a sound fit takes under ten
_CAUCHY_SIGMAS = 2.5  # keeps 95% of the efficiency of least squares
_DIM = 0.01  # of the brightest readings: below this, noise no longer shrinks with the signal
_FIRST_SCATTER, _LEAST_SCATTER = 0.03, 1e-3  # of the root of a bright reading
_SD_PER_MEDIAN = 1.7  # 1.48 for a normal scatter, and more since the fit has absorbed some

# In heights of the lamps: a beam has fallen to 1% at the first, and two overlap within the second.
_TELLING_DROPS = 3.0
_OVERLAP_DROPS = 2.0

# Another lamp shows as readings over twice the beams', and by this share of a bright reading,
# at this many neighbouring points. Fewer may be points that were entered in the wrong place.
_UNEXPLAINED = 0.05
_WITNESSES = 3
_LAMP_NATS = 10.0  # what a lamp must gain, well above what three free parameters gain by chance


def fit_beams(
    site: Site, points_m: Floats, rss: Floats, floor: float, find_more: bool = False
) -> BeamFit:
    """`rss` is NaN where missing, and like `floor` in a unit that makes bright readings about 1.

    There is a beam for each lamp of the site. With `find_more`, an LED that has no position gets
    as many as its readings show.
    """
    shuffled = np.random.default_rng(0).permutation(len(points_m))
    readings = []
    for column in rss.T:
        rows = shuffled[np.isfinite(column[shuffled])]
        readings.append(_Readings(points_m[rows], column[rows], floor))
    fits = [_LedFit(site, led, each) for led, each in zip(site.leds, readings, strict=True)]

    shift, scatter = np.zeros(6), _FIRST_SCATTER
    for _ in range(_PASSES):
        for fit in fits:
            fit.improve(shift, scatter, find_more)
        misses = np.concatenate([fit.lit_misses() for fit in fits])
        scatter = max(_SD_PER_MEDIAN * float(np.median(np.abs(misses))), _LEAST_SCATTER)
        moved = np.vstack([fit.beams - fit.guesses for fit in fits])
        shift[_SHAPE] = np.median(moved[:, _SHAPE], axis=0)
        for fit in fits:
            fit.sd[:, _SHAPE] = _SIBLING_SD
    sd = np.vstack([fit.prior(shift)[1] for fit in fits])
    leds = np.repeat(np.arange(len(fits)), [len(fit.beams) for fit in fits])
    return BeamFit(np.vstack([fit.beams for fit in fits]), np.minimum(sd, _WIDEST_SD), leds)


@dataclass(frozen=True, eq=False)
class _Readings:
    """Some of one LED's column of the survey, in random order."""

    points_m: Floats
    rss: Floats
    floor: float

    def select(self, rows: Indices) -> "_Readings":
        return _Readings(self.points_m[rows], self.rss[rows], self.floor)

    def misses(self, expected: Floats) -> tuple[Floats, Floats]:
        """And their slopes by the light. Roots suit constant and proportional noise passably."""
        lowest = max(self.floor, -_DIM / 2)
        telling = (self.rss > lowest) | (expected > lowest)
        root = np.sqrt(np.maximum(expected, -_DIM / 2) + _DIM)
        return (root - np.sqrt(np.maximum(self.rss, lowest) + _DIM)) * telling, telling / (2 * root)

    def brightest_m(self) -> Floats:
        """The middle of the brightest hundredth."""
        rows = np.argsort(self.rss)[-max(3, len(self.rss) // 100) :]
        weights = np.maximum(self.rss[rows], _DIM / 10) ** 2
        centre_m: Floats = weights @ self.points_m[rows] / weights.sum()
        return centre_m


class _LedFit:
    """One LED's `beams` as fitted, their first `guesses`, and the `sd` of those. All (lamps, 6).

    A `shift` is how the shape of all the site's lamps differs from their guesses.
    """

    def __init__(self, site: Site, led: Led, readings: _Readings) -> None:
        self._readings, self._tree = readings, KDTree(readings.points_m)
        given = led.places_m
        self._listed = bool(given)
        places_m = np.array(given or [(*readings.brightest_m(), math.nan)])
        heights_m = places_m[:, 2] - site.receiver.height_m
        placed = (_HEIGHTS_M[0] < heights_m) & (heights_m < _HEIGHTS_M[1])
        heights_m[~placed] = min(_USUAL_HEIGHT_M, max(site.high_m - site.low_m))
        self.sd = np.where(placed[:, None], _PLACED_SD, _UNPLACED_SD)
        self.sd[:, [X, Y]] *= heights_m[:, None]
        self.guesses = np.zeros_like(self.sd)
        self.guesses[:, FALLOFF] = math.log(((1.0 if led.order is None else led.order) + 3) / 2)
        self.guesses[:, [X, Y]], self.guesses[:, HEIGHT] = places_m[:, :2], np.log(heights_m)
        if len(given) > 1:
            self.sd[:, PEAK] = _SHARED_PEAK_SD
        else:
            self.guesses[:, PEAK] = math.log(max(readings.rss.max(), _DIM / 10))
        self.beams = self.guesses.copy()

    def prior(self, shift: Floats) -> tuple[Floats, Floats]:
        mean, sd = self.guesses + shift, self.sd.copy()
        if len(self.beams) > 1:
            mean[:, GLOW], sd[:, GLOW] = 0, _NO_GLOW_SD
        return mean, sd

    def improve(self, shift: Floats, scatter: float, find_more: bool) -> None:
        if len(self.beams) == 1:
            self._improve_only_lamp(shift, scatter)
        else:
            waiting = np.ones(len(self.beams), dtype=bool)
            while waiting.any():
                group = self._overlapping(self.beams[waiting.argmax()])
                self.beams = self._solved(group, self._near(group), shift, scatter)[1]
                waiting[group] = False
        if find_more and not self._listed:
            self._find_more(shift, scatter)

    def lit_misses(self) -> Floats:
        readings = self._readings
        some = readings.select(np.arange(min(len(readings.rss), _MOST_POINTS)))
        return some.misses(self._expected(some.points_m))[0][some.rss > some.floor]

    def _improve_only_lamp(self, shift: Floats, scatter: float) -> None:
        only = np.array([0])
        readings, brightest_m = self._near(only), self._readings.brightest_m()
        fits = [self._solved(only, readings, shift, scatter)]
        if math.dist(self.beams[0, [X, Y]], brightest_m) > math.exp(self.beams[0, HEIGHT]) / 2:
            # The site file's position may be wrong.
            self.beams = self.guesses + shift
            self.beams[0, [X, Y]] = brightest_m
            fits.append(self._solved(only, readings, shift, scatter))
        self.beams = min(fits, key=lambda fit: fit[0])[1]

    def _find_more(self, shift: Floats, scatter: float) -> None:
        """Tries a beam over each patch of light that is not explained, the brightest first."""
        points_m, rss = self._readings.points_m, self._readings.rss
        neighbours = self._tree.query(points_m, np.arange(min(2 * _WITNESSES, len(rss))) + 1)[1]
        untried = np.ones(len(rss), dtype=bool)
        expected = self._expected(points_m)
        while True:
            excess = rss - np.maximum(expected, self._readings.floor)
            unexplained = excess > np.maximum(expected, _UNEXPLAINED)
            unexplained &= untried & (unexplained[neighbours].sum(axis=1) >= _WITNESSES)
            if not unexplained.any():
                return
            point = np.where(unexplained, excess, 0).argmax()
            guess = self.guesses[0].copy()
            guess[[PEAK, X, Y]] = math.log(excess[point]), *points_m[point]
            drop_m = math.exp(guess[HEIGHT] + shift[HEIGHT])
            untried[self._tree.query_ball_point(points_m[point], drop_m / 2)] = False
            if self._try_lamp(guess, shift, scatter):
                near = np.hypot(*(points_m - points_m[point]).T) < 2 * _TELLING_DROPS * drop_m
                # With its second lamp an LED loses its glow, everywhere.
                rows = near | (len(self.beams) == 2)
                expected[rows] = self._expected(points_m[rows])

    def _try_lamp(self, guess: Floats, shift: Floats, scatter: float) -> bool:
        """Keeps it if it explains the readings clearly better."""
        more = copy.copy(self)
        more.guesses, more.sd = np.vstack([self.guesses, guess]), np.vstack([self.sd, self.sd[0]])
        more.beams = np.vstack([self.beams, guess + shift])
        more.beams[:, GLOW] = 0
        group = more._overlapping(more.beams[-1])
        readings = more._near(group)
        nats, beams = more._solved(group, readings, shift, scatter)
        if nats > self._nats(group[:-1], readings, shift, scatter) - _LAMP_NATS:
            return False
        self.beams, self.guesses, self.sd = beams, more.guesses, more.sd
        return True

    def _nats(self, group: Indices, readings: _Readings, shift: Floats, scatter: float) -> float:
        """The cost that `_solved` minimises, with the beams as they are."""
        mean, sd = self.prior(shift)
        misses = readings.misses(self._expected(readings.points_m))[0] / scatter
        sigmas = np.append(misses, ((self.beams - mean) / sd)[group])
        return float(_CAUCHY_SIGMAS**2 / 2 * np.log1p(np.square(sigmas / _CAUCHY_SIGMAS)).sum())

    def _overlapping(self, beam: Floats) -> Indices:
        apart_m = np.hypot(*(self.beams[:, [X, Y]] - beam[[X, Y]]).T)
        return np.flatnonzero(apart_m <= _OVERLAP_DROPS * self._drop_m())

    def _drop_m(self) -> float:
        return math.exp(np.median(self.beams[:, HEIGHT]))

    def _near(self, group: Indices) -> _Readings:
        """The readings that tell of these beams. All tell of a lone lamp, by its glow."""
        rows = np.arange(len(self._readings.rss))
        if len(self.beams) > 1:
            reach_m = _TELLING_DROPS * self._drop_m()
            each = self._tree.query_ball_point(self.beams[group][:, [X, Y]], reach_m)
            rows = np.unique(np.concatenate([[0], *each]).astype(np.intp))
        return self._readings.select(rows[:_MOST_POINTS])

    def _expected(self, points_m: Floats) -> Floats:
        one_led = np.zeros(len(self.beams), dtype=np.intp)
        return BeamFit(self.beams, self.sd, one_led).at(points_m).rss[:, 0]

    def _solved(
        self, group: Indices, readings: _Readings, shift: Floats, scatter: float
    ) -> tuple[float, Floats]:
        """The cost, and all the beams with this group fitted anew.

        The loss has heavy tails, which lets a beam leave a wrong guess.
        """
        mean, sd = (part[group].ravel() for part in self.prior(shift))
        points_m = readings.points_m
        others = shared_light(np.delete(self.beams, group, axis=0), points_m).sum(axis=0)

        def light(beams: Floats) -> tuple[Floats, Floats]:
            if len(self.beams) == 1:
                return beam_with_slopes(beams, points_m)
            rss, slopes = shared_with_slopes(beams.reshape(-1, 6), points_m)
            return rss + others, slopes

        def misses(beams: Floats) -> Floats:
            return np.append(readings.misses(light(beams)[0])[0] / scatter, (beams - mean) / sd)

        def jacobian(beams: Floats) -> Floats:
            rss, slopes = light(beams)
            return np.vstack([slopes * readings.misses(rss)[1][:, None] / scatter, np.diag(1 / sd)])

        fit = least_squares(
            misses,
            self.beams[group].ravel(),
            jacobian,
            loss="cauchy",
            f_scale=_CAUCHY_SIGMAS,
            x_scale=sd,
            ftol=1e-3,
            max_nfev=_MOST_STEPS,
        )
        beams = self.beams.copy()
        beams[group] = fit.x.reshape(-1, 6)
        return fit.cost, beams
