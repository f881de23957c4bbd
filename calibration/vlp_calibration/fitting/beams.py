"""Physics first: a Lambertian beam fitted to each LED's readings.

A beam is `peak × ((1 + d²/height²)^-falloff + glow)`, where d is the distance along the floor
from its centre. `falloff` is (order + 3) / 2, and `glow` stands for light scattered by the room.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from vlp_positioning.geometry import Floats, Led, Site
from vlp_positioning.maps.beams import Beams

# The columns of a beam's parameters. Those that must stay positive are logarithms.
PEAK, FALLOFF, X, Y, HEIGHT, GLOW = range(6)
_SHAPE = [FALLOFF, HEIGHT, GLOW]

# How far a beam may lie from what the site file says, if it gives a position and if not; and
# how far its shape may then lie from that of the other LEDs, which are mostly of one make.
# Those of x and y are in heights.
_PLACED_SD = np.array([3.0, 0.5, 0.045, 0.045, 0.05, 0.05])
_UNPLACED_SD = np.array([3.0, 0.3, 0.7, 0.7, 0.5, 0.05])
_SIBLING_SD = np.array([0.1, 0.05, 0.005])

_USUAL_HEIGHT_M = 2.2
_HEIGHTS_M = (0.1, 40.0)  # one given outside these is a slip of the pen
_PASSES = 3
_MOST_POINTS = 1000
_DIM = 0.01  # of the brightest readings: below this, noise no longer shrinks with the signal


@dataclass(frozen=True, eq=False)
class BeamFit:
    """`parameters` and their prior `sd` are (LEDs, 6)."""

    parameters: Floats
    sd: Floats

    @property
    def peaks(self) -> Floats:
        return np.exp(self.parameters[:, PEAK])

    @property
    def height_m(self) -> float:
        """The usual height above the receiver, which sets the scale of every feature of the map."""
        return float(np.exp(np.median(self.parameters[:, HEIGHT])))

    def lamps(self, unit: float) -> Beams:
        """The direct light alone, in the board's units of RSS."""
        leds = len(self.parameters)
        falloff, drop_m = np.exp(self.parameters[:, [FALLOFF, HEIGHT]]).T
        centre_m = self.parameters[:, [X, Y]]
        return Beams(leds, np.arange(leds), centre_m, drop_m, 2 * falloff - 3, unit * self.peaks)

    def at(self, points_m: Floats) -> Floats:
        """RSS, shape (points, LEDs)."""
        return np.column_stack([beam_with_slopes(beam, points_m)[0] for beam in self.parameters])

    def with_leeway(self, led: int, points_m: Floats) -> tuple[Floats, Floats]:
        """One LED's RSS, and how it moves with one prior sd of each parameter: (points, 6)."""
        rss, slopes = beam_with_slopes(self.parameters[led], points_m)
        return rss, slopes * self.sd[led]


def fit_beams(site: Site, points_m: Floats, rss: Floats, floor: float) -> BeamFit:
    """`rss` is NaN where missing, and like `floor` in a unit that makes bright readings about 1."""
    chosen = np.random.default_rng(0).permutation(len(points_m))[:_MOST_POINTS]
    readings = []
    for column in rss.T:
        known = np.isfinite(column)
        rows = chosen[known[chosen]] if known[chosen].any() else np.flatnonzero(known)
        readings.append(_Readings(points_m[rows], column[rows], floor))

    guesses = [each.guess(led, site) for each, led in zip(readings, site.leds, strict=True)]
    given, sd = (np.array(part) for part in zip(*guesses, strict=True))
    means, beams, scatter = given.copy(), given.copy(), 0.03
    for _ in range(_PASSES):
        for led, each in enumerate(readings):
            beams[led] = each.fit(beams[led], means[led], sd[led], scatter)
        misses = np.concatenate(
            [each.lit_misses(b) for each, b in zip(readings, beams, strict=True)]
        )
        scatter = max(1.7 * float(np.median(np.abs(misses))), 1e-3)
        means[:, _SHAPE] = given[:, _SHAPE] + np.median((beams - given)[:, _SHAPE], axis=0)
        sd[:, _SHAPE] = _SIBLING_SD
    return BeamFit(beams, np.minimum(sd, 0.5))


@dataclass(frozen=True, eq=False)
class _Readings:
    """One LED's column of the survey."""

    points_m: Floats
    rss: Floats
    floor: float

    def guess(self, led: Led, site: Site) -> tuple[Floats, Floats]:
        """A beam from the site file and the brightest readings, and how far off it may be."""
        peak = math.log(max(self.rss.max(), _DIM / 10))
        falloff = math.log(((1.0 if led.order is None else led.order) + 3) / 2)
        x_m, y_m, z_m = led.position_m or (*self._brightest_m(), math.nan)
        height_m, sd = z_m - site.receiver.height_m, _PLACED_SD.copy()
        if not _HEIGHTS_M[0] < height_m < _HEIGHTS_M[1]:
            height_m, sd = min(_USUAL_HEIGHT_M, max(site.high_m - site.low_m)), _UNPLACED_SD.copy()
        sd[[X, Y]] *= height_m
        return np.array([peak, falloff, x_m, y_m, math.log(height_m), 0]), sd

    def fit(self, start: Floats, mean: Floats, sd: Floats, scatter: float) -> Floats:
        """The beam under a heavy-tailed loss, which also lets it leave a wrongly given position."""

        def misses(beam: Floats) -> Floats:
            return np.concatenate([self._misses(beam)[0] / scatter, (beam - mean) / sd])

        def slopes(beam: Floats) -> Floats:
            return np.vstack([self._misses(beam)[1] / scatter, np.diag(1 / sd)])

        starts = [start]
        if math.dist(start[[X, Y]], self._brightest_m()) > math.exp(start[HEIGHT]) / 2:
            starts.append(mean.copy())
            starts[1][[X, Y]] = self._brightest_m()
        fits = [
            least_squares(
                misses, each, slopes, loss="cauchy", f_scale=2.5, x_scale=sd, ftol=1e-3, max_nfev=40
            )
            for each in starts
        ]
        best: Floats = min(fits, key=lambda fit: fit.cost).x
        return best

    def lit_misses(self, beam: Floats) -> Floats:
        return self._misses(beam)[0][self.rss > self.floor]

    def _misses(self, beam: Floats) -> tuple[Floats, Floats]:
        """Compared as square roots, which suits constant and proportional noise passably."""
        expected, slopes = beam_with_slopes(beam, self.points_m)
        lowest = max(self.floor, -_DIM / 2)
        hidden = (self.rss <= lowest) & (expected <= lowest)
        root = np.sqrt(np.maximum(expected, -_DIM / 2) + _DIM)
        misses = root - np.sqrt(np.maximum(self.rss, lowest) + _DIM)
        return misses * ~hidden, slopes * (~hidden / (2 * root))[:, None]

    def _brightest_m(self) -> Floats:
        rows = np.argsort(self.rss)[-max(3, len(self.rss) // 100) :]
        weights = np.maximum(self.rss[rows], _DIM / 10) ** 2
        centre_m: Floats = weights @ self.points_m[rows] / weights.sum()
        return centre_m


def beam_with_slopes(beam: Floats, points_m: Floats) -> tuple[Floats, Floats]:
    """RSS (points,) and its slopes by the parameters (points, 6)."""
    peak, falloff, height_m = np.exp(np.clip(beam[[PEAK, FALLOFF, HEIGHT]], -20, 20))
    along_x, along_y = ((points_m - beam[[X, Y]]) / height_m).T
    reach = along_x**2 + along_y**2
    direct = peak * (1 + reach) ** -falloff
    rss = direct + peak * beam[GLOW]
    steepness = 2 * falloff * direct / (1 + reach)
    slopes = [
        rss,
        -falloff * np.log1p(reach) * direct,
        steepness * along_x / height_m,
        steepness * along_y / height_m,
        steepness * reach,
        np.full_like(rss, peak),
    ]
    return rss, np.array(slopes).T
