"""How much of the site a drive has covered so far, and where to drive next. It solves nothing.

The path is the odometry's, held roughly in place by the light where the lamps' places or an earlier
survey allow. It is good enough to steer by, and no more.
"""

import math
from dataclasses import dataclass

import numpy as np

from vlp_calibration.drive.checks import centring_move
from vlp_calibration.drive.planar import Similarity, spreads_m
from vlp_calibration.drive.record import Drive
from vlp_calibration.drive.runs import Run, runs_of
from vlp_calibration.review.words import place_in_words
from vlp_positioning.geometry import Floats, Pair, Site
from vlp_positioning.maps.raster import Grid
from vlp_positioning.survey import Survey

_REACH_M = 0.6  # a place this near the path is covered, so lanes may be about a metre apart
_REACH_SHARE = 0.15  # of the shorter side, in a site so small that this is less
ENOUGH_SHARE = 0.85  # of the site: furniture takes some
# What is left may lie in narrow gaps, which the map bridges, but not in one piece.
_WIDE_GAP_REACHES, _MOST_IN_WIDE_GAPS = 1.5, 0.02
_LEAST_LENGTH = 0.7  # of the lanes that would cover the site
_CELLS = 400
_AREA_NODES = 2500
_MOST_POINTS = 2000  # of the path
_HELD_OVER_M = 25.0  # of path, over which wheels keep their shape well enough
_MOST_FINGERPRINTS = 400


@dataclass(frozen=True, eq=False)
class Coverage:
    """`path_m` (points, 2) ends where the robot is. `share` is of the site's free floor, and a
    place within `reach_m` of the path is covered."""

    path_m: Floats
    heading_rad: float
    length_m: float
    share: float
    enough: bool
    next_m: Pair | None
    advice: str
    reach_m: float


def coverage(site: Site, drive: Drive, known: Survey | None = None) -> Coverage:
    """`known` is a finished survey that the drive is added to."""
    runs, reach_m = runs_of(site, drive), _reach_m(site)
    if not runs:
        return Coverage(np.zeros((0, 2)), 0.0, 0.0, 0.0, False, None, "Start driving.", reach_m)
    poses, length_m = _rough_path(site, drive, runs, known), sum(run.driven_m for run in runs)
    path_m, cells_m = poses[:, :2], _cells_m(site)
    gaps_m = _gaps_m(
        cells_m, path_m if known is None else np.vstack([path_m, _thinned(known).points_m])
    )
    share = float(np.mean(gaps_m < reach_m))
    lanes_m = _free_area_m2(site) / (2 * reach_m)
    enough = (
        share >= ENOUGH_SHARE
        and float(np.mean(gaps_m > _WIDE_GAP_REACHES * reach_m)) <= _MOST_IN_WIDE_GAPS
        and (known is not None or length_m >= _LEAST_LENGTH * lanes_m)
    )
    # The widest gap nearby.
    worth = np.minimum(gaps_m, 3 * reach_m) - np.hypot(*(cells_m - path_m[-1]).T) / 4
    x_m, y_m = cells_m[np.where(gaps_m < reach_m, -np.inf, worth).argmax()].tolist()
    if enough:
        next_m, advice = None, "That is enough. A few lanes across the others make it better still."
    elif share < 1:
        next_m, advice = (x_m, y_m), f"Drive towards {place_in_words((x_m, y_m))}."
    else:
        next_m, advice = None, "Drive on, across the lanes already driven."
    return Coverage(path_m, float(poses[-1, 2]), length_m, share, enough, next_m, advice, reach_m)


def covered_share(site: Site, path_m: Floats) -> float:
    return float(np.mean(_gaps_m(_cells_m(site), path_m) < _reach_m(site)))


def _reach_m(site: Site) -> float:
    return min(_REACH_M, _REACH_SHARE * float(min(site.high_m - site.low_m)))


def _cells_m(site: Site) -> Floats:
    """Places spread evenly over the free floor."""
    inset_m, filled = _reach_m(site) / 2, _free_area_m2(site) / np.prod(site.high_m - site.low_m)
    grid = Grid.over(site.low_m + inset_m, site.high_m - inset_m, round(_CELLS / filled))
    free = site.is_free(cells_m := grid.nodes_m())
    return cells_m[free] if free.any() else cells_m


def _free_area_m2(site: Site) -> float:
    nodes_m = Grid.over(site.low_m, site.high_m, _AREA_NODES).nodes_m()
    share = max(site.is_free(nodes_m).mean(), 1 / len(nodes_m))
    return float(share * np.prod(site.high_m - site.low_m))


def _gaps_m(cells_m: Floats, path_m: Floats) -> Floats:
    gaps_m: Floats = np.abs((cells_m @ [1, 1j])[:, None] - path_m @ [1, 1j]).min(axis=1)
    return gaps_m


def _thinned(known: Survey) -> Survey:
    return known.select(np.arange(0, len(known), math.ceil(len(known) / _MOST_FINGERPRINTS)))


def _rough_path(site: Site, drive: Drive, runs: list[Run], known: Survey | None) -> Floats:
    """Poses at even distances. Each run goes on from the last, and then the light corrects it."""
    step_m = max(sum(run.driven_m for run in runs) / _MOST_POINTS, _reach_m(site) / 4)
    last, parts, held = np.array(drive.start or (0.0, 0.0, 0.0)), [], drive.start is not None
    for run in runs:
        marks_m = np.append(np.arange(0, run.driven_m, step_m), run.driven_m)
        rows = np.append(np.searchsorted(run.along_m, marks_m[:-1]), len(run.odometry) - 1)
        for part in np.array_split(rows, max(round(run.driven_m / _HELD_OVER_M), 1)):
            poses = Similarity.between(run.odometry[part[0]], last).poses(run.odometry[part])
            places_m = _places_by_light(site, run, run.odometry_times_s[part], known)
            if places_m is not None and spreads_m(places_m)[0] > _reach_m(site):
                poses, held = Similarity.fitted(poses[:, :2], places_m).poses(poses), True
            parts.append(poses)
            last = poses[-1]
    path = np.vstack(parts)
    return path if held else centring_move(site, path[:, :2]).poses(path)


def _places_by_light(site: Site, run: Run, times_s: Floats, known: Survey | None) -> Floats | None:
    """The nearest fingerprint of the known survey, or else a mean of the bright lamps' places."""
    if not len(run.rss):
        return None
    frames = np.minimum(np.searchsorted(run.frame_times_s, times_s), len(run.rss) - 1)
    rss = np.maximum(np.nan_to_num(run.rss[frames]), 0) * site.enabled
    if known is not None:
        known = _thinned(known)
        apart = np.sqrt(rss[:, None]) - np.sqrt(np.maximum(known.rss, 0))
        misses = np.square(np.nan_to_num(apart)).sum(axis=-1) / (np.isfinite(apart).sum(-1) + 1e-9)
        places_m: Floats = known.points_m[np.where(misses > 0, misses, np.inf).argmin(axis=1)]
        return places_m
    lamps_m = site.led_positions_m[:, :2]
    placed = np.isfinite(lamps_m[:, 0]) & site.enabled
    if placed.sum() < 3:
        return None
    weights = (rss[:, placed] / (rss.max() or 1.0)) ** 2 + 1e-12
    means_m: Floats = weights @ lamps_m[placed] / weights.sum(axis=1, keepdims=True)
    return means_m
