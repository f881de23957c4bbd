"""The optical channel of Saz and Gezici: line of sight, and one reflection from the walls.

Optics that the site leaves out are those of an ordinary lamp over a bare 1 cm² photodiode. The
lamps of one LED add up, and nothing casts a shadow.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vlp_positioning.geometry import Floats, Receiver, Site

_PATCH_M = 0.05
_MOST_PATCHES_PER_WALL = 100
_WIDEST_PATCH_M = 0.3  # a longer wall gets more patches, or a robot beside it would see each
_PAIRS_AT_ONCE = 50_000  # of a place with a lamp or a patch: the arrays then stay in the cache


class Lamps:
    """The site's lamps, each for itself. `to_leds` (lamps, LEDs) sums them into readings."""

    def __init__(self, site: Site) -> None:
        self._receiver = site.receiver
        self.places_m, leds = site.lamps_m, site.lamp_leds
        self.orders = np.array([1.0 if led.order is None else led.order for led in site.leds])[leds]
        self.to_leds: Floats = np.eye(len(site.leds))[leds]

    def gain(self, points_m: Floats) -> Floats:
        """Line-of-sight gain at (x, y) points, shape (points, lamps)."""
        up_m = self.places_m[:, 2] - self._receiver.height_m
        distance_m2 = _apart_m2(points_m, self.places_m) + up_m**2
        cosine = up_m / np.sqrt(distance_m2)
        aperture_m2 = _area_m2(self._receiver) * cosine * (cosine >= _least_cosine(self._receiver))
        gain: Floats = self.intensity(cosine) * aperture_m2 / distance_m2
        return gain

    def intensity(self, cosine: Floats) -> Floats:
        """The share of each lamp's power sent per steradian, at this cosine from straight down."""
        return np.where(cosine > 0, (self.orders + 1) / math.tau * abs(cosine) ** self.orders, 0.0)

    def led_gain(self, points_m: Floats) -> Floats:
        """Line-of-sight gain at (x, y) points, shape (points, LEDs)."""
        gain = np.empty((len(points_m), self.to_leds.shape[1]))
        for rows in batches(len(points_m), len(self.places_m)):
            gain[rows] = self.gain(points_m[rows]) @ self.to_leds
        return gain


def direct_gain(points_m: Floats, site: Site) -> Floats:
    """Line-of-sight gain at (x, y) points, shape (points, LEDs). Zero outside the field of view."""
    return Lamps(site).led_gain(np.asarray(points_m))


class Walls:
    """Walls along the floor's outline, which reflect the LEDs' light once, diffusely.

    `sides` chooses among the outline's edges. Only wall between receiver and lamps is lit and seen.
    """

    def __init__(
        self,
        site: Site,
        reflectance: float,
        sides: Sequence[int] | None = None,
        patch_m: float = _PATCH_M,
    ) -> None:
        self._receiver, lamps = site.receiver, Lamps(site)
        self._strips_m, self._normals, widths_m = _wall_strips(site, sides, patch_m)
        tall_m = float(lamps.places_m[:, 2].max()) - site.receiver.height_m
        # Under wide strips, low patches would cost time and add nothing.
        shares = _centres(tall_m / max(patch_m, widths_m.max() - 2 * patch_m))
        self._rises_m = tall_m * shares
        up_m = lamps.places_m[:, 2] - site.receiver.height_m - self._rises_m[:, None, None]
        irradiance = np.empty((len(shares), len(widths_m), len(site.leds)))
        for strips in batches(len(widths_m), up_m.size):
            distance_m2 = _apart_m2(self._strips_m[strips], lamps.places_m) + up_m**2
            distance_m = np.sqrt(distance_m2)
            facing = self._before_m(lamps.places_m[:, :2], strips).T / distance_m
            of_lamps = lamps.intensity(up_m / distance_m) * facing / distance_m2
            irradiance[:, strips] = of_lamps @ lamps.to_leds
        areas_m2 = widths_m[:, None] * tall_m / len(shares)
        self._radiated = reflectance / math.pi * areas_m2 * irradiance

    def gain(self, points_m: Floats) -> Floats:
        """Reflected gain at (x, y) points, shape (points, LEDs)."""
        rises_m = self._rises_m[:, None, None]
        furthest_m2 = (rises_m / _least_cosine(self._receiver)) ** 2
        gain = np.empty((len(points_m), self._radiated.shape[-1]))
        for rows in batches(len(points_m), self._radiated[..., 0].size):
            distance_m2 = _apart_m2(points_m[rows], self._strips_m) + rises_m**2
            # The cosines at the wall and at the photodiode, each a length over the distance.
            seen = (distance_m2 <= furthest_m2) * self._before_m(points_m[rows]) / distance_m2**2
            gain[rows] = (rises_m * (seen @ self._radiated)).sum(axis=0)
        return _area_m2(self._receiver) * gain

    def _before_m(self, points_m: Floats, strips: slice = slice(None)) -> Floats:
        """How far each point is in front of each strip's wall, or 0: shape (points, strips)."""
        normals = self._normals[strips]
        walls_m = np.sum(self._strips_m[strips] * normals, axis=1)
        before_m: Floats = np.maximum(points_m @ normals.T - walls_m, 0)
        return before_m


def batches(rows: int, columns: int) -> Iterator[slice]:
    """The rows of a large table, a few at a time."""
    size = max(_PAIRS_AT_ONCE // max(columns, 1), 1)
    return (slice(start, start + size) for start in range(0, rows, size))


def _apart_m2(points_m: Floats, others_m: Floats) -> Floats:
    """The squared distances as seen from above, shape (points, others)."""
    return (points_m[:, :1] - others_m[:, 0]) ** 2 + (points_m[:, 1:2] - others_m[:, 1]) ** 2


def _least_cosine(receiver: Receiver) -> float:
    return math.cos(math.radians(receiver.fov_deg or 90.0))


def _area_m2(receiver: Receiver) -> float:
    """The area that collects light from straight above, with the concentrator's gain."""
    index, fov_rad = receiver.refractive_index, math.radians(receiver.fov_deg or 90.0)
    concentration = 1.0 if index is None else (index / math.sin(fov_rad)) ** 2
    return (receiver.area_cm2 or 1.0) * 1e-4 * concentration


def _wall_strips(
    site: Site, sides: Sequence[int] | None, patch_m: float
) -> tuple[Floats, Floats, Floats]:
    """The walls as upright strips: their (x, y) centres, inward normals and widths."""
    outline, strips = site.outline, []
    for side in range(len(outline.corners_m)) if sides is None else sides:
        edge_m = outline.edges_m[side]
        length_m = math.hypot(*edge_m)
        width_m = max(patch_m, min(length_m / _MOST_PATCHES_PER_WALL, _WIDEST_PATCH_M))
        shares = _centres(length_m / width_m)
        normal = np.array([-edge_m[1], edge_m[0]]) / length_m
        alike = np.tile([*normal, length_m / len(shares)], (len(shares), 1))
        strips.append(np.hstack([outline.corners_m[side] + shares[:, None] * edge_m, alike]))
    table = np.vstack(strips)
    return table[:, :2], table[:, 2:4], table[:, 4]


def _centres(about: float) -> Floats:
    """Of about so many equal parts of the span from 0 to 1."""
    count = max(round(about), 1)
    return (np.arange(count, dtype=float) + 0.5) / count
