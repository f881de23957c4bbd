"""Where the site lies in a map, from the same drive as seen in both. Places are x + iy."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vlpd_ros.planar import Planar

FEWEST_PLACES = 10
# More than vlpd and a laser localiser disagree by when both are sound.
_WORST_MISFIT_M = 0.3
_WORST_SCALE_ERROR = 0.1
# One fit is preferred to its mirror image only if it misses by less than half as much.
_CLEARLY_BETTER = 0.5
# A drive narrower than this is a line, however well it fits.
_LEAST_WIDTH_M = 0.1
# Either localiser may jump. Places that miss by this many times the median miss are left out.
_OUTLIER = 3.0
_ROUNDS = 4
# Pulls the photodiode's offset to zero on a drive whose turns do not show it, such as a circle.
_OFFSET_WEIGHT = 0.1


class AlignmentError(ValueError):
    """The drive shows that no shift and turn can carry the site onto the map."""


class TooShortError(AlignmentError):
    """The drive does not tell yet."""


@dataclass(frozen=True)
class Alignment:
    """`site` is the site's frame in the map. `misfit_m` is the median miss of a place."""

    site: Planar
    misfit_m: float
    scale: float


def width_m(places_m: Sequence[complex]) -> float:
    """The standard deviation of the places across the line that fits them best."""
    centred_m = np.asarray(places_m) - np.mean(places_m)
    variance_m2 = (np.mean(np.abs(centred_m) ** 2) - abs(np.mean(centred_m**2))) / 2
    return float(np.sqrt(max(variance_m2, 0.0)))


def align(site_m: Sequence[complex], in_map: Sequence[Planar]) -> Alignment:
    """`site_m` holds vlpd's places, and `in_map` the robot's pose at each of those moments."""
    if len(site_m) < FEWEST_PLACES:
        raise TooShortError(f"The drive has only {len(site_m)} places. Drive a few metres")
    direct, mirrored = _fit(np.asarray(site_m), in_map), _fit(np.conj(site_m), in_map)
    best, other = sorted([direct, mirrored], key=lambda fit: fit.misfit_m)
    if width_m([pose.place_m for pose in in_map]) < _LEAST_WIDTH_M or (
        _CLEARLY_BETTER * other.misfit_m < best.misfit_m <= _WORST_MISFIT_M
    ):
        raise TooShortError("The drive is too straight to show a mirrored site. Drive an L or a U")
    if best.misfit_m > _WORST_MISFIT_M:
        raise AlignmentError(
            f"vlpd and the robot's localiser disagree by {best.misfit_m:.2f} m after the best "
            "shift and turn. Check that both follow the robot, and that their clocks agree"
        )
    if best is mirrored:
        raise AlignmentError(
            "The site is mirrored, and no transform can correct that. Seen from above, +y must "
            "lie to the left of +x. Change the sign of every y in the site file and the survey, "
            "import it and fit again"
        )
    if abs(best.scale - 1) > _WORST_SCALE_ERROR:
        raise AlignmentError(
            f"A metre of the site is {best.scale:.2f} m in the map. Check the survey's unit, and "
            "the map's resolution"
        )
    return best


def _fit(site_m: np.ndarray, in_map: Sequence[Planar]) -> Alignment:
    """Least squares on: map place = factor × site place + shift - facing × offset.

    The complex factor is a turn and a scale. The offset is that of a photodiode which is not over
    the robot's origin.
    """
    map_m = np.array([pose.place_m for pose in in_map])
    facing = np.exp(1j * np.array([pose.yaw_rad for pose in in_map]))
    design = np.column_stack([site_m, np.ones(len(site_m)), -facing])
    kept = np.ones(len(site_m), dtype=bool)
    for _ in range(_ROUNDS):
        prior = [0, 0, _OFFSET_WEIGHT * np.sqrt(kept.sum())]
        rows, targets_m = np.vstack([design[kept], prior]), np.append(map_m[kept], 0)
        solution = np.linalg.lstsq(rows, targets_m, rcond=None)[0]
        misses_m = np.abs(design @ solution - map_m)
        kept = misses_m <= _OUTLIER * np.median(misses_m)
    factor, shift_m, _ = map(complex, solution)
    yaw_rad = cmath.phase(factor)
    # A transform has no scale, so it is made to agree in the middle of the drive.
    shift_m += (factor - cmath.rect(1, yaw_rad)) * complex(site_m[kept].mean())
    return Alignment(Planar(shift_m, yaw_rad), float(np.median(misses_m)), abs(factor))
