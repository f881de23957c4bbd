"""The `gp` light map: beams, a learned correction, and how far a live frame strays from both."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.fitting.beams import fit_beams
from vlp_calibration.fitting.coverage import beyond_survey
from vlp_calibration.fitting.process import Process
from vlp_calibration.fitting.sensor import SensorNoise
from vlp_positioning.geometry import ROUNDING, Floats, Site
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid, Raster
from vlp_positioning.survey import Survey

_NODES_PER_HEIGHT = 50
_MOST_NODES = 40_000
_MOST_VALUES = 2_000_000
_NODES_PER_ROUGH_NODE = 6

_MOST_POINTS_TO_REFIT = 12
_ABSURD = 1e3
_RIM_SLOPE = 0.12
_MOST_RIM_SHARE = 0.02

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
    gp = _fit(site, survey, progress)
    if len(survey) > _MOST_POINTS_TO_REFIT:
        return gp
    # So few points leave the beams leaning on each one, and the usual short cut flatters them.
    misses, sd = np.empty((2, *survey.rss.shape))
    for row, point_m in enumerate(survey.points_m[:, None]):
        light = _fit(site, survey.select(np.arange(len(survey)) != row), lambda done: None).light
        misses[row], sd[row] = survey.rss[row] - light.rss.at(point_m), light.sd.at(point_m)
    seen = np.isfinite(gp.left_out.sd)
    left_out = replace(
        gp.left_out,
        misses=np.where(seen, misses, gp.left_out.misses),
        sd=np.where(seen, sd, np.nan),
    )
    return replace(gp, left_out=left_out)


def _fit(site: Site, survey: Survey, progress: Callable[[float], None]) -> GpFit:
    unit, rss, floor = _normalised(site, survey)
    beams = fit_beams(site, survey.points_m, rss, floor)
    beam = beams.at(survey.points_m)
    progress(0.1)

    sensor = SensorNoise.of(site.receiver, survey, unit)
    # A lone row may be one frame or an average of many, so its noise is left to be learned.
    known_share = np.where(survey.frames > 1, 1 / np.maximum(survey.frames, 1), 0.0)[:, None]
    known_variance = sensor.variance(beam) * known_share
    hidden = (rss <= floor) & (beam <= floor)
    process = Process(beams, survey.points_m, rss - beam, hidden, known_variance)
    learned_noise = process.kernel.noise_variance
    progress(0.2)

    grid = raster_grid(site, beams.height_m)
    rough = Grid.over(site.low_m, site.high_m, len(grid) // _NODES_PER_ROUGH_NODE)
    correction, doubt, misses, variance = process.solve(
        grid.nodes_m(), rough.nodes_m(), lambda done: progress(0.2 + 0.8 * done)
    )
    roughness = _Roughness(survey.points_m, misses**2 / variance)

    def live_extra(light: Floats) -> Floats:
        """The variance that a live frame has beyond what the kernel learned from the survey."""
        known = sensor.variance(light)
        return np.maximum(known * np.mean(known_share > 0), known - learned_noise(light))

    lit = np.maximum(beams.at(rough.nodes_m()), floor)
    scatter = (doubt + learned_noise(lit)) * roughness.at(rough.nodes_m()) + live_extra(lit)
    scatter += (_unsurveyed(survey.points_m, rough.nodes_m(), beams.height_m) * lit) ** 2
    dark = np.where(sensor.dark > 0, sensor.dark, learned_noise(np.quantile(beam, 0.25, axis=0)))
    light = Light(
        rss=Raster.of(grid, unit * (beams.at(grid.nodes_m()) + correction)),
        sd=Raster.of(rough, unit * np.sqrt(scatter)),
        noise_sd=unit * np.sqrt(dark),
        drop_m=beams.height_m,
        beams=beams.lamps(unit),
        beyond_survey_m=beyond_survey(survey.points_m, rough, beams.height_m),
    )
    left_out = LeftOut(
        misses=unit * np.where(hidden, 0.0, misses),
        sd=unit * np.sqrt(variance * roughness.at_own_points()),
        extra_sd=unit * np.sqrt(np.maximum(live_extra(beam) - known_variance, 0)),
    )
    sensor_sd = Raster.of(rough, unit * np.sqrt(sensor.variance(lit)))
    return GpFit(light, sensor_sd, left_out, process.kernel.noise_law)


def _unsurveyed(points_m: Floats, nodes_m: Floats, drop_m: float) -> Floats:
    """The share by which light may be off beyond the survey, (nodes, 1). No fit to the points can
    show what happens out there, and close to a wall its reflection changes quickly."""
    inside_m = np.clip(nodes_m, points_m.min(axis=0), points_m.max(axis=0))
    beyond_m = np.linalg.norm(nodes_m - inside_m, axis=1, keepdims=True)
    share: Floats = np.minimum(_RIM_SLOPE * beyond_m / drop_m, _MOST_RIM_SHARE)
    return share


def _normalised(site: Site, survey: Survey) -> tuple[float, Floats, float]:
    """A unit that makes bright readings about 1, so that constants suit every board; then the
    readings and the floor in that unit."""
    brightest = np.nanmax(survey.rss, axis=0)
    unit = float(np.quantile(brightest[brightest > 0], 0.75, method="lower"))
    floor = -np.inf if site.receiver.floor is None else site.receiver.floor / unit
    rss = np.clip(survey.rss / unit, -_ABSURD, _ABSURD)
    rss[np.isclose(rss, floor, rtol=ROUNDING, atol=0) | (rss < floor)] = floor
    return unit, rss, floor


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
