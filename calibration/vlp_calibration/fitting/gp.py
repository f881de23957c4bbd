"""The `gp` light map: beams, a learned correction, and how far a live frame strays from both."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.fitting.beams import fit_beams
from vlp_calibration.fitting.process import Process
from vlp_calibration.fitting.sensor import SensorNoise
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.light_map import Light
from vlp_positioning.raster import Grid, Raster
from vlp_positioning.reading import ROUNDING
from vlp_positioning.survey import Survey

_NODES_PER_HEIGHT = 50
_MOST_NODES = 40_000
_MOST_VALUES = 2_000_000
_NODES_PER_ROUGH_NODE = 6

_NEIGHBOURS = 12
_TRUST_IN_KERNEL = 6.0  # in neighbours
_TRUST_IN_SIBLINGS = 20.0  # in readings
_WORST_SQUARE = 100.0


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Each survey reading against a map fitted without its point. All are (points, LEDs).

    `misses` should scatter by `sd`. Where a reading is missing both are NaN; where it is at the
    floor as expected, the miss is zero. A live frame, being no average, has `extra_sd` on top.
    """

    misses: Floats
    sd: Floats
    extra_sd: Floats


@dataclass(frozen=True, eq=False)
class GpFit:
    """`sensor_sd` is the part of the light's `sd` that is known to be new in every frame."""

    light: Light
    sensor_sd: Raster
    left_out: LeftOut
    noise_law: str


def raster_grid(site: Site, drop_m: float) -> Grid:
    """Fine enough that interpolation adds no error, within a fixed allowance of memory."""
    wanted = np.prod((site.high_m - site.low_m) * _NODES_PER_HEIGHT / drop_m)
    nodes = np.clip(wanted, 2500, min(_MOST_NODES, _MOST_VALUES // len(site.leds)))
    return Grid.over(site.low_m, site.high_m, int(nodes))


def fit_gp(site: Site, survey: Survey, progress: Callable[[float], None]) -> GpFit:
    # Work in a unit that makes bright readings about 1, so that constants suit every board.
    unit = float(np.quantile(np.nanmax(survey.rss, axis=0), 0.75))
    floor = -np.inf if site.receiver.floor is None else site.receiver.floor / unit
    rss = survey.rss / unit
    rss[np.isclose(rss, floor, rtol=ROUNDING, atol=0) | (rss < floor)] = floor
    beams = fit_beams(site, survey.points_m, rss, floor)
    beam = beams.at(survey.points_m)
    progress(0.1)

    sensor = SensorNoise.of(site.receiver, survey, unit)
    # A lone row may be one frame or an average of many, so its noise is left to be learned.
    known_share = np.where(survey.frames > 1, 1 / np.maximum(survey.frames, 1), 0.0)[:, None]
    misses = np.where((rss > floor) | (beam > floor), rss - beam, np.nan)
    process = Process(beams, survey.points_m, misses, sensor.variance(beam) * known_share)
    progress(0.2)

    grid = raster_grid(site, beams.height_m)
    rough = Grid.over(site.low_m, site.high_m, len(grid) // _NODES_PER_ROUGH_NODE)
    correction, doubt, misses, variance = process.solve(
        grid.nodes_m(), rough.nodes_m(), lambda done: progress(0.2 + 0.8 * done)
    )

    def live_noise(beam: Floats) -> Floats:
        learned, known = process.kernel.noise_variance(beam), sensor.variance(beam)
        return np.maximum(learned + known * np.mean(known_share > 0), known)

    roughness = _Roughness(survey.points_m, misses**2 / variance)
    rough_beam = np.maximum(beams.at(rough.nodes_m()), floor)
    learned = process.kernel.noise_variance(rough_beam)
    rough_variance = (doubt + learned) * roughness.at(rough.nodes_m())
    rough_variance += live_noise(rough_beam) - learned
    survey_noise = process.kernel.noise_variance(beam) + sensor.variance(beam) * known_share
    dim_noise = live_noise(np.quantile(beam, 0.25, axis=0))
    return GpFit(
        Light(
            rss=Raster.of(grid, unit * (beams.at(grid.nodes_m()) + correction)),
            sd=Raster.of(rough, unit * np.sqrt(rough_variance)),
            noise_sd=unit * np.sqrt(np.where(sensor.dark > 0, sensor.dark, dim_noise)),
            drop_m=beams.height_m,
        ),
        Raster.of(rough, unit * np.sqrt(sensor.variance(rough_beam))),
        LeftOut(
            unit * np.where(np.isnan(rss), np.nan, np.nan_to_num(misses)),
            unit * np.sqrt(variance * roughness.at_own_points()),
            unit * np.sqrt(np.maximum(live_noise(beam) - survey_noise, 0)),
        ),
        process.kernel.noise_law,
    )


class _Roughness:
    """A factor on the variance where the kernel's is wrong: a noisy LED, the edge of a shadow.

    `squares` (points, LEDs) are the leave-one-out misses, in squared sigmas.
    """

    def __init__(self, points_m: Floats, squares: Floats) -> None:
        self._points_m, self._tree = points_m, KDTree(points_m)
        self._seen = np.isfinite(squares)
        squares = np.where(self._seen, np.minimum(squares, _WORST_SQUARE), 0.0)
        usual = np.minimum(squares, 9).sum(axis=0) + _TRUST_IN_SIBLINGS
        self._of_led = usual / (self._seen.sum(axis=0) + _TRUST_IN_SIBLINGS)
        self._squares = squares / self._of_led

    def at(self, places_m: Floats, skip: int = 0) -> Floats:
        ranks = np.arange(skip, min(_NEIGHBOURS + skip, len(self._points_m))) + 1
        apart_m, nearest = self._tree.query(places_m, ranks)
        weights = 1 - (apart_m / (apart_m[:, -1:] + 1e-9)) ** 2
        total = np.einsum("nk,nkl->nl", weights, self._squares[nearest]) + _TRUST_IN_KERNEL
        count = np.einsum("nk,nkl->nl", weights, self._seen[nearest]) + _TRUST_IN_KERNEL
        factor: Floats = self._of_led * total / count
        return factor

    def at_own_points(self) -> Floats:
        return self.at(self._points_m, skip=1)
