"""The optical channel of Saz and Gezici: line of sight, and one reflection from the walls.

Optics that the site leaves out are those of an ordinary lamp over a bare 1 cm² photodiode.
"""

import math
from collections.abc import Sequence

import numpy as np

from vlp_positioning.geometry import Floats, Receiver, Site

_PATCH_M = 0.05
_MOST_PATCHES_PER_WALL = 100
_POINTS_AT_ONCE = 64


def direct_gain(points_m: Floats, site: Site) -> Floats:
    """Line-of-sight gain at (x, y) points, shape (points, LEDs). Zero outside the field of view."""
    to_led_m = site.led_positions_m - _at_receiver_height(points_m, site)[:, None]
    distance_m2: Floats = np.sum(to_led_m**2, axis=-1)
    cosine = to_led_m[..., 2] / np.sqrt(distance_m2)
    return _intensity(cosine, site) * _aperture_m2(cosine, site.receiver) / distance_m2


class Walls:
    """Walls at the site's edges, which reflect the LEDs' light once, diffusely.

    `sides` chooses among those at the least x, the greatest x, the least y and the greatest y.
    """

    def __init__(
        self,
        site: Site,
        reflectance: float,
        sides: Sequence[int] = range(4),
        patch_m: float = _PATCH_M,
    ) -> None:
        self._site = site
        self._patches_m, self._normals, areas_m2 = _wall_patches(site, sides, patch_m)
        to_led_m = site.led_positions_m - self._patches_m[:, None]
        distance_m = np.linalg.norm(to_led_m, axis=-1)
        facing = np.maximum(np.einsum("plk,pk->pl", to_led_m, self._normals), 0) / distance_m
        irradiance = _intensity(to_led_m[..., 2] / distance_m, site) * facing / distance_m**2
        self._radiated = reflectance / math.pi * areas_m2[:, None] * irradiance

    def gain(self, points_m: Floats) -> Floats:
        """Reflected gain at (x, y) points, shape (points, LEDs)."""
        receivers_m = _at_receiver_height(points_m, self._site)
        gain = np.empty((len(receivers_m), len(self._site.leds)))
        for start in range(0, len(gain), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            away_m = receivers_m[rows, None] - self._patches_m
            distance_m = np.sqrt(np.einsum("npk,npk->np", away_m, away_m))
            facing = np.maximum(np.einsum("npk,pk->np", away_m, self._normals), 0) / distance_m
            aperture_m2 = _aperture_m2(-away_m[..., 2] / distance_m, self._site.receiver)
            gain[rows] = (facing * aperture_m2 / distance_m**2) @ self._radiated
        return gain


def _at_receiver_height(points_m: Floats, site: Site) -> Floats:
    return np.column_stack([points_m, np.full(len(points_m), site.receiver.height_m)])


def _intensity(cosine: Floats, site: Site) -> Floats:
    """The share of each LED's power sent per steradian, at this cosine from straight down."""
    orders = np.array([1.0 if led.order is None else led.order for led in site.leds])
    return np.where(cosine > 0, (orders + 1) / math.tau * np.abs(cosine) ** orders, 0.0)


def _aperture_m2(cosine: Floats, receiver: Receiver) -> Floats:
    """The area that collects light arriving at this cosine from straight up."""
    fov_rad = math.radians(receiver.fov_deg or 90.0)
    index = receiver.refractive_index
    concentration = 1.0 if index is None else (index / math.sin(fov_rad)) ** 2
    area_m2 = (receiver.area_cm2 or 1.0) * 1e-4
    return np.where(cosine >= math.cos(fov_rad), area_m2 * concentration * cosine, 0.0)


def _wall_patches(
    site: Site, sides: Sequence[int], patch_m: float
) -> tuple[Floats, Floats, Floats]:
    """Centres, inward normals and areas. Only wall between receiver and LEDs is lit and seen."""
    top_m = float(site.led_positions_m[:, 2].max())
    heights_m, height_step_m = _cells(site.receiver.height_m, top_m, patch_m)
    centres_m, normals, areas_m2 = [], [], []
    for axis, (walls_m, span_m) in enumerate([(site.x_m, site.y_m), (site.y_m, site.x_m)]):
        along_m, step_m = _cells(*span_m, patch_m)
        for wall_m, inward in zip(walls_m, (1.0, -1.0), strict=True):
            patches_m = np.full((len(along_m) * len(heights_m), 3), wall_m, dtype=float)
            patches_m[:, 1 - axis] = np.repeat(along_m, len(heights_m))
            patches_m[:, 2] = np.tile(heights_m, len(along_m))
            centres_m.append(patches_m)
            normals.append(np.tile(inward * np.eye(3)[axis], (len(patches_m), 1)))
            areas_m2.append(np.full(len(patches_m), step_m * height_step_m))
    return (
        np.concatenate([centres_m[side] for side in sides]),
        np.concatenate([normals[side] for side in sides]),
        np.concatenate([areas_m2[side] for side in sides]),
    )


def _cells(low_m: float, high_m: float, patch_m: float) -> tuple[Floats, float]:
    count = min(max(round((high_m - low_m) / patch_m), 1), _MOST_PATCHES_PER_WALL)
    step_m = (high_m - low_m) / count
    return low_m + step_m * (np.arange(count, dtype=float) + 0.5), step_m
