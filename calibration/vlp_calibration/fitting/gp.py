"""The `gp` light map: beams, a learned correction, and how far a live frame strays from both."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vlp_calibration.fitting.beams import BeamLight
from vlp_calibration.fitting.coverage import beyond_survey
from vlp_calibration.fitting.grids import grids_around, light_raster
from vlp_calibration.fitting.heights import carrying_variance
from vlp_calibration.fitting.pooling import Pools
from vlp_calibration.fitting.process import Prediction
from vlp_calibration.fitting.regression import Regression
from vlp_calibration.fitting.scatter import VarianceFactor
from vlp_positioning.geometry import Floats, Mask, Site
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Raster
from vlp_positioning.survey import Survey

_MOST_POINTS_TO_REFIT = 12  # twice a beam's parameters
# A robot that passes again over a surveyed point does not read the same: its height, tilt and
# shadow differ. So this share of the variance that points had when left out is kept everywhere.
_NUGGET = 0.45
_LEDS_IN_VIEW = 12  # about as many as light any one place
_DIM_QUANTILE = 0.25  # of an LED's readings: their noise is taken for that of the dark

# No fit can show what happens past the outermost points, and near a wall its reflection changes
# quickly. So the light may be off by this share for each height of the lamps, up to a limit.
_RIM_SLOPE = 0.12
_MOST_RIM_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class LeftOut:
    """Each survey reading against a map fitted without the points around it: (points, LEDs).

    `misses` should scatter by `sd`. Where a reading is missing both are NaN; where it is at the
    floor as expected, the miss is zero. A live frame, being no average, has `extra_sd` on top.
    The points of one of the `areas` were left out together. `map_share` is the usual share of a
    miss's variance that is the map's, and not noise.
    """

    misses: Floats
    sd: Floats
    extra_sd: Floats
    areas: Pools
    map_share: float


@dataclass(frozen=True, eq=False)
class FittedLight:
    """`sensor_sd` is the part of the light's `sd` that is known to be new in every frame."""

    light: Light
    sensor_sd: Raster
    left_out: LeftOut
    noise_law: str


def fit_gp(
    site: Site, survey: Survey, carried_m: float, progress: Callable[[float], None]
) -> FittedLight:
    """The survey's readings were carried up by `carried_m` from where they were taken."""
    regression = Regression(site, survey)
    progress(0.2)
    beams, unit, points_m = regression.beams, regression.unit, survey.points_m
    fine, medium, coarse = grids_around(site, points_m, beams.drop_m)
    nodes_m = coarse.nodes_m()
    correction, unknown, predicted = regression.process.solve(
        medium.nodes_m(), nodes_m, lambda done: progress(0.2 + 0.7 * done)
    )
    left_out, factor = _left_out(site, survey, regression, predicted, carried_m)

    at_nodes = beams.at(nodes_m)
    at_nodes = at_nodes._replace(rss=np.maximum(at_nodes.rss, regression.floor))
    unknown += _nugget(
        regression, np.where(np.isnan(left_out.sd), np.nan, predicted.variance), at_nodes
    )
    scatter = (
        (unknown + regression.noise_variance(at_nodes)) * factor.at(nodes_m)
        + regression.live_variance(at_nodes)
        + carrying_variance(beams.lamps(1.0), nodes_m, carried_m)
        + np.square(_rim_share(points_m, nodes_m, beams.drop_m) * at_nodes.rss)
    )
    learned = Raster.of(medium, correction)
    light = Light(
        rss=light_raster(fine, lambda at_m: unit * (beams.at(at_m).rss + learned.at(at_m))),
        sd=Raster.of(coarse, unit * np.sqrt(scatter)),
        noise_sd=unit * np.sqrt(_dark_variance(regression)),
        drop_m=beams.drop_m,
        beams=beams.lamps(unit),
        beyond_survey_m=beyond_survey(points_m, coarse, beams.drop_m),
    )
    sensor_sd = Raster.of(coarse, unit * np.sqrt(regression.sensor.variance(at_nodes)))
    return FittedLight(light, sensor_sd, left_out, regression.process.kernel.noise_law)


def _left_out(
    site: Site, survey: Survey, regression: Regression, predicted: Prediction, carried_m: float
) -> tuple[LeftOut, VarianceFactor]:
    """The survey's misses, and what they say of the kernel's variance."""
    residuals, light, unit = regression.residuals, regression.light, regression.unit
    misses = np.where(residuals.hidden, np.nan, residuals.values - predicted.mean)
    noise = regression.noise_variance(light) + residuals.known_variance
    variance = np.where(np.isnan(misses), np.nan, predicted.variance + noise)
    map_share = float(np.nanmedian(predicted.variance / variance))
    areas = Pools(survey.points_m, regression.process.spacing.buffer_m)
    factor = VarianceFactor(areas, misses**2 / variance)
    variance *= factor.at_own_points()
    if len(survey) <= _MOST_POINTS_TO_REFIT:
        misses, variance = _refitted(site, survey, regression, np.isfinite(variance))
    extra = np.maximum(regression.live_variance(light) - residuals.known_variance, 0)
    extra += carrying_variance(regression.beams.lamps(1.0), survey.points_m, carried_m)
    misses = np.where(residuals.hidden, 0.0, misses)
    sd, extra_sd = np.sqrt(variance), np.sqrt(extra)
    return LeftOut(unit * misses, unit * sd, unit * extra_sd, areas, map_share), factor


def _nugget(regression: Regression, left_out_variance: Floats, light: BeamLight) -> Floats:
    """The variance that stays however near the survey is, where the beams give this light."""
    variance = regression.process.kernel.smooth_variance
    at_points = variance(regression.growth(regression.light))
    # In a hall most readings are dim, and must not speak for the bright ones that fix the place.
    bright = at_points >= np.quantile(at_points, 1 - min(_LEDS_IN_VIEW / at_points.shape[1], 1))
    unlearned = min(float(np.nanmedian((left_out_variance / at_points)[bright])), 1.0)
    return _NUGGET * unlearned * variance(regression.growth(light))


def _refitted(
    site: Site, survey: Survey, whole: Regression, telling: Mask
) -> tuple[Floats, Floats]:
    """The misses and their variance, by a whole fit without each point.

    A few points leave the beams leaning on each one, and the usual short cut would flatter them.
    """
    misses, variance = np.empty((2, *survey.rss.shape))
    for row, point_m in enumerate(survey.points_m[:, None]):
        rest = Regression(site, survey.select(np.arange(len(survey)) != row))
        predicted, ratio = rest.predict(point_m, []), rest.unit / whole.unit
        misses[row] = whole.rss[row] - ratio * predicted.mean
        variance[row] = ratio**2 * predicted.variance
    return np.where(telling, misses, np.nan), np.where(telling, variance, np.nan)


def _dark_variance(regression: Regression) -> Floats:
    dim = np.quantile(regression.light.rss, _DIM_QUANTILE, axis=0)
    learned = regression.process.kernel.noise_variance(BeamLight(dim, np.zeros_like(dim)))
    return np.where(regression.sensor.dark > 0, regression.sensor.dark, learned)


def _rim_share(points_m: Floats, nodes_m: Floats, drop_m: float) -> Floats:
    """Shape (nodes, 1)."""
    inside_m = np.clip(nodes_m, points_m.min(axis=0), points_m.max(axis=0))
    beyond_m = np.linalg.norm(nodes_m - inside_m, axis=1, keepdims=True)
    share: Floats = np.minimum(_RIM_SLOPE * beyond_m / drop_m, _MOST_RIM_SHARE)
    return share
