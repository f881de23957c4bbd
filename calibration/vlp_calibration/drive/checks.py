"""Drives that cannot give a map, each refused with its cause and its remedy."""

import math

import numpy as np

from vlp_calibration.drive.expectation import length_scale_m
from vlp_calibration.drive.planar import Similarity, spreads_m
from vlp_calibration.drive.runs import Run
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Mask, Site

MOST_FRAMES = 1_000_000  # 14 hours at 20 Hz

# In the site's shorter side or the lamps' drop, whichever is less.
_SHORTEST_DRIVE = 3.0
_LEAST_WIDTH = 0.1  # the standard deviation across the path's longest direction
_FEWEST_FRAMES = 30

_LARGEST_EXTENT = 2.0  # in diagonals of the site, which leaves room for drift
_EXTENT_ROWS = 2000
_UNITS = {"feet": 0.3048, "inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001}
_CLEARLY_STRAIGHTER = 0.35
_MARGIN = 0.07  # of the site's longer side
_MOST_OUTSIDE = 0.02  # of the points


def check_recording(site: Site, runs: list[Run]) -> None:
    """Before anything is solved."""
    if not runs:
        raise InputError(
            "The drive has no odometry. Have the robot send it while it drives; a table needs "
            "the columns odom_x, odom_y and odom_heading."
        )
    frames = sum(len(run.rss) for run in runs)
    if frames > MOST_FRAMES:
        raise InputError(
            f"The drive has {frames:,} frames, more than the limit of {MOST_FRAMES:,}. "
            "Thin it: a frame every 5 cm is plenty."
        )
    if frames < _FEWEST_FRAMES:
        raise InputError(
            f"The drive is too short: it needs {_FEWEST_FRAMES} frames with both light and "
            f"odometry, and has {frames}. Drive further, and check with `vlpd doctor` that both "
            "arrive, stamped by the same clock."
        )
    longest = max(runs, key=lambda run: len(run.odometry))
    _check_length_unit(site, longest.odometry[:, :2])
    _check_heading(longest.odometry)


def check_length(site: Site, driven_m: float) -> None:
    least_m = _SHORTEST_DRIVE * length_scale_m(site)
    if driven_m < least_m:
        raise InputError(
            f"The drive is too short: {driven_m:.2g} m, where a map needs {least_m:.2g} m at the "
            "very least. Drive over the whole site, in lanes under a metre apart. If it was "
            "longer, give the odometry in metres."
        )


def check_width(site: Site, path_m: Floats) -> None:
    if spreads_m(path_m)[1] < _LEAST_WIDTH * length_scale_m(site):
        raise InputError(
            "The drive keeps to one straight line, so it says nothing of the light beside it. "
            "Drive further lanes on each side, under a metre apart, and some across them."
        )


def inside_site(site: Site, points_m: Floats) -> Mask:
    """Which points are in or near the site."""
    return site.on_floor(points_m, -_MARGIN * max(site.high_m - site.low_m))


def stays_inside(site: Site, path_m: Floats) -> bool:
    return bool(inside_site(site, path_m).mean() >= 1 - _MOST_OUTSIDE)


def check_inside(site: Site, path_m: Floats, start: Floats | None) -> None:
    """`start` is the pose that holds the frame, if one does."""
    if stays_inside(site, path_m):
        return
    (left_m, bottom_m), (right_m, top_m) = path_m.min(axis=0), path_m.max(axis=0)
    keys = "outline_m" if site.outline_m else "x_m and y_m"
    remedy = f"Widen {keys} in the site file, or keep the robot inside."
    if start is not None:
        remedy = (
            "Say where the robot began with --start X,Y,HEADING"
            f"{_fitting_start(site, path_m, start)}, or widen {keys} in the site file. "
            "The odometry must be in metres."
        )
    raise InputError(
        f"The path leaves the site: it spans x from {left_m:z.1f} to {right_m:z.1f} m and y from "
        f"{bottom_m:z.1f} to {top_m:z.1f} m, and the site has x from {site.x_m[0]:g} to "
        f"{site.x_m[1]:g} m and y from {site.y_m[0]:g} to {site.y_m[1]:g} m. {remedy}"
    )


def centring_move(site: Site, path_m: Floats) -> Similarity:
    """The shift and turn that leave the most room between the path and the site's edges."""
    turns = [Similarity(np.zeros(2), turn_rad) for turn_rad in np.radians(np.arange(-90, 90, 2))]
    size_m = site.high_m - site.low_m
    best = min(turns, key=lambda turn: max(np.ptp(turn.points(path_m), axis=0) / size_m))
    turned_m = best.points(path_m)
    shift_m = (site.low_m + site.high_m - turned_m.min(axis=0) - turned_m.max(axis=0)) / 2
    return best._replace(shift_m=shift_m)


def _fitting_start(site: Site, path_m: Floats, start: Floats) -> str:
    move = centring_move(site, path_m)
    if not stays_inside(site, move.points(path_m)):
        return ""
    x_m, y_m, heading_rad = move.poses(start[None])[0]
    return f" (the path would fit with {x_m:z.2f},{y_m:z.2f},{heading_rad:z.2f}, for one)"


def _check_length_unit(site: Site, path_m: Floats) -> None:
    """Judged on parts of the path, since over a long drive the drift has no bound."""
    parts = np.array_split(path_m, math.ceil(len(path_m) / _EXTENT_ROWS))
    extent_m = float(np.median([np.ptp(part, axis=0).max() for part in parts]))
    largest_m = _LARGEST_EXTENT * math.dist(site.low_m, site.high_m)
    if extent_m > largest_m:
        unit = next((name for name, each in _UNITS.items() if each * extent_m < largest_m / 2), "")
        raise InputError(
            f"The odometry spans {extent_m:,.0f} m, far more than the site, so it seems to be in "
            f"a wrong unit{unit and f', such as {unit}'}. Give it in metres, or correct x_m and "
            "y_m in the site file."
        )


def _check_heading(odometry: Floats) -> None:
    """Most robots move the way they face. One that slides sideways fits no other reading better."""
    moves = np.diff(odometry[:, :2], axis=0) @ [1, 1j]

    def straightness(headings_rad: Floats) -> float:
        # Squared, so that reversing counts as straight too.
        aligned = (moves * np.exp(-1j * headings_rad[1:])) ** 2
        return float(abs(aligned.sum()) / (np.abs(aligned).sum() + 1e-12))

    as_given = straightness(odometry[:, 2])
    for reading_rad, cause in (
        (np.radians(odometry[:, 2]), "be in a wrong unit, degrees. Give it in radians"),
        (-odometry[:, 2], "turn against its path. Make x forward, y left, and left turns positive"),
    ):
        if straightness(reading_rad) > as_given + _CLEARLY_STRAIGHTER:
            raise InputError(f"The odometry's heading seems to {cause}.")
