"""Locates survey points as if they had been left out, and learns from that what to trust."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from vlp_calibration.fitting.gp import FittedLight
from vlp_positioning.fix import as_pair
from vlp_positioning.geometry import Floats
from vlp_positioning.integrity.conditions import KNOWN_AS_SURVEYED
from vlp_positioning.integrity.residuals import check_residuals
from vlp_positioning.light_map import Trust
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.maps.raster import Indices, Raster
from vlp_positioning.solver.gauss_newton import refine
from vlp_positioning.solver.observation import Observer
from vlp_positioning.solver.swarm_search import SwarmSearch
from vlp_positioning.survey import Survey

_MOST_TRIALS = 1000  # these give the median to within 4%

_ELLIPSE_95 = -2 * math.log(0.05)
_ELLIPSE_999 = -2 * math.log(0.001)
_ERROR_FREEDOM = 6.0  # of Student's t, which fits the errors in real rooms
# How far the scale and the error floor may be from the solver's own covariance, as logarithms.
_SCALE_SD, _FLOOR_SD = 0.5, 1.5
_TRUST_IN_TAIL = 20.0  # in survey points: fewer cannot show a 95th percentile
_WORST_TAIL = 2.0  # times Student's: more comes from misplaced points

_TRUST_IN_SOLVER = 40.0  # in survey points
_REDUCED_CHI2 = (0.5, 4.0)  # the least for a map, and the most that one point counts for

# A survey shows its noise fairly, but flatters the map: a robot also goes where no point was, and
# the beams and the kernel were learned from the very points left out. These widen the variance.
_MAP_MARGIN = 0.6  # if the misses are all the map's, and none of them noise
_OVERFIT_POINTS = 8.0  # for each of an LED's beams

_MOST_NOISE_SHARE = 0.9  # so that no time spent standing makes a fix exact
_NODES_AT_ONCE = 20_000  # bounds the memory of temporary arrays


@dataclass(frozen=True, eq=False)
class Trials:
    """For each point tried: how far the best place anywhere is from it. Then, for the best place
    near it, the error (2,), the solver's covariance (2, 2) and the reduced χ².

    That is NaN where so few LEDs are above the floor that any frame fits.
    """

    distances_m: Floats
    errors_m: Floats
    covs_m2: Floats
    reduced_chi2: Floats


def rows_to_try(survey: Survey) -> Indices:
    """A place that an earlier map gave agrees with the light by construction, and is no test."""
    telling = np.isfinite(survey.rss).any(axis=1)
    if survey.located is not None and (telling & ~survey.located).any():
        telling &= ~survey.located
    rows = np.flatnonzero(telling)
    return np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_TRIALS])


def locate_left_out(
    fitted: FittedLight,
    points_m: Floats,
    rows: Indices,
    floor: float | None,
    progress: Callable[[float], None],
) -> Trials:
    """Leaving a point out moves the map near it by that point's miss.

    So the miss is added to the full map's light there, and the frame that makes is located in
    the full map, with the variance that the map would have had. No map has to be fitted again.
    """
    light, left_out, points_m = fitted.light, fitted.left_out, points_m[rows]
    sd, extra_sd = left_out.sd[rows], left_out.extra_sd[rows]
    noise = extra_sd * np.random.default_rng(0).standard_normal(sd.shape)
    frames = light.rss.at(points_m) + left_out.misses[rows] + noise
    factors = np.nan_to_num((sd**2 + extra_sd**2) / light.sd.at(points_m) ** 2, nan=1.0)
    model = MeasurementModel(light)
    observer, search = Observer(model, floor), SwarmSearch(model)
    trials = []
    for point_m, rss, factor in zip(points_m, frames, np.maximum(factors, 1), strict=True):
        seen = observer.observe(rss, np.isfinite(rss), factor)
        starts_m = [model.clamp(*as_pair(point_m)), *search.anywhere(seen, 1.0)]
        found = [
            refine(model, seen, KNOWN_AS_SURVEYED, start_m, bounded=True) for start_m in starts_m
        ]
        # In the dark every place fits alike, and the true one must not win for having been tried.
        best = min(found[seen.visible < 2 :], key=lambda each: each.cost_nats)
        # The estimator has its own answer to a distant place that looks alike.
        near = best if math.dist(best.place_m, point_m) < light.drop_m else found[0]
        test = check_residuals(seen, near)
        # A robot is nearer to the survey than a point left out, yet often no less wrong,
        # so its errors are set against a variance half way between the two.
        halfway = seen._replace(variance_factor=np.sqrt(factor))
        cov_m2 = refine(model, halfway, KNOWN_AS_SURVEYED, near.place_m, bounded=True).cov_m2
        reduced_chi2 = test.reduced_chi2 if test.redundancy > 0 else math.nan
        trials.append(
            (math.dist(best.place_m, point_m), near.place_m - point_m, cov_m2.rows(), reduced_chi2)
        )
        progress(len(trials) / len(rows))
    return Trials(*map(np.array, zip(*trials, strict=True)))


def learn_trust(trials: Trials, fitted: FittedLight, place_sd_m: float) -> Trust:
    """The covariance's shape by likelihood, then its size so that the 95% ellipse holds 95%.

    `place_sd_m` is the error that the survey's places share, which no trial can show.
    """
    variances_m2, axes = np.linalg.eigh(trials.covs_m2)
    squares_m2 = np.einsum("nij,ni->nj", axes, trials.errors_m) ** 2
    usual_m2 = float(np.median(variances_m2))

    def cost(logs: Floats) -> float:
        widened_m2 = np.exp(logs[0]) * variances_m2 + np.exp(logs[1]) * usual_m2
        chi2 = (squares_m2 / widened_m2).sum(axis=1)
        misses = (_ERROR_FREEDOM / 2 + 1) * np.log1p(chi2 / _ERROR_FREEDOM).sum()
        prior = (logs[0] / _SCALE_SD) ** 2 + (logs[1] / _FLOOR_SD) ** 2
        return float(misses + (np.log(widened_m2).sum() + prior) / 2)

    scale, floor = np.exp(minimize(cost, np.array([0.0, -1.0]), method="Nelder-Mead").x)
    chi2 = (squares_m2 / (scale * variances_m2 + floor * usual_m2)).sum(axis=1)
    light = fitted.light
    beams_per_led = len(light.beams.led) / light.beams.leds if light.beams else 1.0
    margin = _MAP_MARGIN * fitted.left_out.map_share + _OVERFIT_POINTS * beams_per_led / len(chi2)
    size = _size(chi2) * (1 + margin)
    # A handful of points can all agree and still have missed how the light falls between them.
    between_m = light.drop_m / len(squares_m2) ** 2
    floor_m = math.hypot(math.sqrt(size * floor * usual_m2), between_m, place_sd_m)
    return Trust(float(size * scale), floor_m, _usual_chi2(trials.reduced_chi2))


def _size(chi2: Floats) -> float:
    """The factor on a covariance that gave errors of these squared sigmas."""
    tail = _ERROR_FREEDOM * (0.05 ** (-2 / _ERROR_FREEDOM) - 1)
    # Where errors have a long tail, the 99.9% ellipse must still hold nearly all of them.
    longest = max(np.quantile(chi2, 0.95), np.quantile(chi2, 0.99) * _ELLIPSE_95 / _ELLIPSE_999)
    shown = min(float(longest), _WORST_TAIL * tail)
    likely = (len(chi2) * shown + _TRUST_IN_TAIL * tail) / (len(chi2) + _TRUST_IN_TAIL)
    return float(likely / _ELLIPSE_95)


def _usual_chi2(reduced_chi2: Floats) -> float:
    least, most = _REDUCED_CHI2
    shown = np.minimum(reduced_chi2[np.isfinite(reduced_chi2)], most)
    return max(float(shown.sum() + _TRUST_IN_SOLVER) / (len(shown) + _TRUST_IN_SOLVER), least)


def predicted_error(light: Light, sensor_sd: Raster, trust: Trust, floor: float | None) -> Raster:
    """Across the map: the median error to expect, and the share of its variance that is noise."""
    grid = sensor_sd.grid
    parts_m = np.array_split(grid.nodes_m(), math.ceil(len(grid) / _NODES_AT_ONCE))
    total_m2, noise_m2 = np.hstack([_variances_m2(light, sensor_sd, floor, at) for at in parts_m])
    # For a round Gaussian error, the median distance is √(ln 2) of the root mean square.
    median_m = np.sqrt(math.log(2) * (trust.scale * total_m2 + 2 * trust.error_floor_m**2))
    share = np.minimum(noise_m2 / total_m2, _MOST_NOISE_SHARE)
    return Raster.of(grid, np.column_stack([median_m, share]))


def _variances_m2(light: Light, sensor_sd: Raster, floor: float | None, places_m: Floats) -> Floats:
    """The trace of the Cramér-Rao bound, and the part of it that is the sensor's: (2, places)."""
    fine, sd = light.rss.grid, light.sd.at(places_m)
    slopes = np.stack(
        [
            (light.rss.at(places_m + step_m) - light.rss.at(places_m - step_m)) / (2 * step_m.sum())
            for step_m in np.diag(fine.step_m)
        ],
        axis=1,
    )
    on_edge = (np.isclose(places_m, fine.low_m) | np.isclose(places_m, fine.high_m))[..., None]
    slopes *= (1 + on_edge) / sd[:, None]
    if floor is not None:
        slopes *= light.rss.at(places_m)[:, None] > floor
    anywhere = np.diag(4 / (fine.high_m - fine.low_m) ** 2)
    covs_m2 = np.linalg.inv(slopes @ slopes.transpose(0, 2, 1) + anywhere)
    of_noise_m = covs_m2 @ slopes * (sensor_sd.at(places_m) / sd)[:, None]
    return np.array([np.trace(covs_m2, axis1=1, axis2=2), np.square(of_noise_m).sum(axis=(1, 2))])
