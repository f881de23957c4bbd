"""Locates each survey point as if it had been left out, and learns from that what to trust."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from vlp_calibration.fitting.gp import GpFit
from vlp_positioning.geometry import Floats
from vlp_positioning.integrity.conditions import KNOWN_AS_SURVEYED
from vlp_positioning.integrity.residuals import check_residuals
from vlp_positioning.light_map import Trust
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.maps.raster import Grid, Raster
from vlp_positioning.solver.gauss_newton import refine
from vlp_positioning.solver.observation import Observer
from vlp_positioning.solver.swarm_search import SwarmSearch

_ELLIPSE_95 = -2 * math.log(0.05)
_ERROR_FREEDOM = 6.0
_TRUST_IN_SOLVER = 40.0  # in survey points
_TRUST_IN_TAIL = 50.0
_LEAST_MISFIT = 0.5

# A survey flatters itself: its points share a day, a heading and a distance from the walls, and
# the kernel was learned from the very points left out. These widen the variance for both.
_MARGIN = 1.3
_OVERFIT_POINTS = 5.0

_OUTLOOK_NODES = 1600
_MOST_NOISE_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Trials:
    """For each survey point: the error (2,), the solver's covariance (2, 2) and the misfit.

    The misfit is NaN where so few LEDs are above the floor that any frame fits.
    """

    errors_m: Floats
    covs_m2: Floats
    misfits: Floats


def locate_left_out(
    gp: GpFit, points_m: Floats, floor: float | None, progress: Callable[[float], None]
) -> Trials:
    """Leaving a point out moves the map near it by that point's leave-one-out miss.

    So the miss is added to the full map's light there, and the frame that makes is located in
    the full map, with the variance that the map would have had. No map has to be fitted again.
    """
    light, left_out = gp.light, gp.left_out
    noise = left_out.extra_sd * np.random.default_rng(0).standard_normal(left_out.misses.shape)
    frames = light.rss.at(points_m) + left_out.misses + noise
    variance = light.sd.at(points_m) ** 2
    ratios = np.nan_to_num((left_out.sd**2 + left_out.extra_sd**2) / variance, nan=1.0)
    model = MeasurementModel(light)
    search, observer = SwarmSearch(model), Observer(model, floor)
    found_m, covs_m2, misfits = [], [], []
    for number, (rss, ratio) in enumerate(zip(frames, ratios, strict=True), start=1):
        seen = observer.observe(rss, np.isfinite(rss), np.maximum(ratio, 1))
        solutions = [
            refine(model, seen, KNOWN_AS_SURVEYED, start_m, bounded=True)
            for start_m in search.anywhere(seen, 1.0)
        ]
        best = min(solutions, key=lambda each: each.cost_nats)
        found_m.append(best.place_m)
        # A robot is nearer to the survey than a point left out, yet often no less wrong,
        # so its errors are set against a variance half way between the two.
        usual = seen._replace(variance_factor=np.minimum(ratio, np.sqrt(ratio)))
        there = refine(model, usual, KNOWN_AS_SURVEYED, best.place_m, bounded=True)
        covs_m2.append(there.cov_m2.rows())
        test = check_residuals(seen, best)
        misfits.append(test.reduced_chi2 if test.redundancy > 0 else np.nan)
        progress(number / len(frames))
    return Trials(np.array(found_m) - points_m, np.array(covs_m2), np.array(misfits))


def learn_trust(trials: Trials, drop_m: float) -> Trust:
    """The covariance's shape by likelihood, then its size so that the 95% ellipse holds 95%."""
    variances_m2, axes = np.linalg.eigh(trials.covs_m2)
    squares_m2 = np.einsum("nij,ni->nj", axes, trials.errors_m) ** 2
    usual_m2 = float(np.median(variances_m2))

    def cost(logs: Floats) -> float:
        widened_m2 = np.exp(logs[0]) * variances_m2 + np.exp(logs[1]) * usual_m2
        distances = (squares_m2 / widened_m2).sum(axis=1)
        misses = (_ERROR_FREEDOM / 2 + 1) * np.log1p(distances / _ERROR_FREEDOM).sum()
        prior = (logs[0] / 0.5) ** 2 + (logs[1] / 1.5) ** 2
        return float(misses + (np.log(widened_m2).sum() + prior) / 2)

    scale, slip = np.exp(minimize(cost, np.array([0.0, -1.0]), method="Nelder-Mead").x)
    distances = (squares_m2 / (scale * variances_m2 + slip * usual_m2)).sum(axis=1)
    count = len(distances)
    # A small survey cannot show its own tail, so there the tail of Student's t stands in.
    tail = _ERROR_FREEDOM * (0.05 ** (-2 / _ERROR_FREEDOM) - 1)
    shown = min(float(np.quantile(distances, 0.95)), 2 * tail)
    size = (
        (count * shown + _TRUST_IN_TAIL * tail)
        / (count + _TRUST_IN_TAIL)
        / _ELLIPSE_95
        * (_MARGIN + _OVERFIT_POINTS / count)
    )
    misfits = np.minimum(trials.misfits[np.isfinite(trials.misfits)], 4)
    misfit = max(
        (misfits.sum() + _TRUST_IN_SOLVER) / (len(misfits) + _TRUST_IN_SOLVER), _LEAST_MISFIT
    )
    # A handful of points can all agree and still have missed how the light falls between them.
    slip_m = math.hypot(math.sqrt(size * slip * usual_m2), drop_m / count**2)
    return Trust(float(size * scale), slip_m, float(misfit))


def outlook(light: Light, sensor_sd: Raster, trust: Trust, floor: float | None) -> Raster:
    """Across the site: the median error to expect, and the share of its variance that is noise."""
    fine = light.rss.grid
    grid = Grid.over(fine.low_m, fine.high_m, _OUTLOOK_NODES)
    nodes_m = grid.nodes_m()
    sd = light.sd.at(nodes_m)
    slopes = np.stack(
        [
            (light.rss.at(nodes_m + step_m) - light.rss.at(nodes_m - step_m)) / (2 * step_m.sum())
            for step_m in np.diag(fine.step_m)
        ],
        axis=1,
    )
    on_edge = (np.isclose(nodes_m, fine.low_m) | np.isclose(nodes_m, fine.high_m))[..., None]
    slopes *= (1 + on_edge) / sd[:, None]
    if floor is not None:
        slopes *= light.rss.at(nodes_m)[:, None] > floor
    anywhere = np.diag(4 / (fine.high_m - fine.low_m) ** 2)
    covs_m2 = np.linalg.inv(slopes @ slopes.transpose(0, 2, 1) + anywhere)
    total_m2 = np.trace(covs_m2, axis1=1, axis2=2)
    noise_m2 = np.square(covs_m2 @ slopes * (sensor_sd.at(nodes_m) / sd)[:, None]).sum(axis=(1, 2))
    # For a round Gaussian error, the median distance is √(ln 2) of the root mean square.
    median_m = np.sqrt(
        math.log(2) * (trust.scale * total_m2 + 2 * trust.error_floor_m**2) / _MARGIN
    )
    share = np.minimum(noise_m2 / total_m2, _MOST_NOISE_SHARE)
    return Raster.of(grid, np.column_stack([median_m, share]))
