"""The lamps as fitted to a survey: one Lambertian beam each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Indices

_FEW_LAMPS = 100  # summing this many takes no longer than choosing among them
_NEAR_DROPS = 5.0  # this many heights from a lamp, its light has fallen to 1 part in 700
_SQUARES_KEPT = 64  # more than a robot crosses in a minute
_LEAST_DROP_M = 1e-3  # keeps the light finite for a photodiode raised to the lamp itself


@dataclass(frozen=True, eq=False)
class Beams:
    """Each array has a row per lamp. `led` is its column among the `leds` readings of a frame.

    A lamp hangs `drop_m` above the photodiode over `centre_m` (lamps, 2), has the Lambertian
    `order`, and reads `peak_rss` from straight below.
    """

    leds: int
    led: Indices
    centre_m: Floats
    drop_m: Floats
    order: Floats
    peak_rss: Floats

    def direct(
        self, points_m: Floats, rise_m: ArrayLike = 0.0, normal: ArrayLike = (0.0, 0.0, 1.0)
    ) -> Floats:
        """The line-of-sight RSS at any (x, y) points, shape (points, LEDs).

        The photodiode is `rise_m` higher than the map's and looks along the unit vector `normal`.
        Either may also be given for each point.
        """
        if len(self.led) <= _FEW_LAMPS:
            return self._summed(points_m, rise_m, normal)
        sides_m = np.ptp(points_m, axis=0)
        if sides_m.max() <= self._square_m:
            return self._near(*(points_m[0] // self._square_m).tolist())._summed(
                points_m, rise_m, normal
            )
        rss = np.empty((len(points_m), self.leds))
        rises_m, normals = np.broadcast_to(rise_m, len(rss)), np.broadcast_to(normal, (len(rss), 3))
        for half in np.array_split(points_m[:, sides_m.argmax()].argsort(), 2):
            rss[half] = self.direct(points_m[half], rises_m[half], normals[half])
        return rss

    def _summed(self, points_m: Floats, rise_m: ArrayLike, normal: ArrayLike) -> Floats:
        east_m = self.centre_m[:, 0] - points_m[:, :1]
        north_m = self.centre_m[:, 1] - points_m[:, 1:]
        up_m = np.maximum(self.drop_m - np.asarray(rise_m)[..., None], _LEAST_DROP_M)
        distance_m = np.sqrt(east_m * east_m + north_m * north_m + up_m * up_m)
        east, north, up = np.asarray(normal, dtype=float).T[..., None]
        incidence = np.maximum(east * east_m + north * north_m + up * up_m, 0) / distance_m
        emission = (up_m / distance_m) ** self.order
        of_lamps = self.peak_rss * (self.drop_m / distance_m) ** 2 * emission * incidence
        rss: Floats = of_lamps @ self._columns
        return rss

    @cached_property
    def _columns(self) -> Floats:
        return np.eye(self.leds)[self.led]

    @cached_property
    def _square_m(self) -> float:
        return float(np.median(self.drop_m))

    @cached_property
    def _near(self) -> Callable[[float, float], "Beams"]:
        """The lamps that light a square of the floor, so that a building costs what a hall does."""

        @lru_cache(_SQUARES_KEPT)
        def near(column: float, row: float) -> Beams:
            apart_m = self.centre_m - (np.array([column, row]) + 0.5) * self._square_m
            lamps = np.hypot(*apart_m.T) < _NEAR_DROPS * self._square_m
            shapes = self.led, self.centre_m, self.drop_m, self.order, self.peak_rss
            return Beams(self.leds, *(each[lamps] for each in shapes))

        return near

    def raised(self, rise_m: float) -> Self:
        """The same lamps, as a photodiode that much higher sees them."""
        drop_m = np.maximum(self.drop_m - rise_m, _LEAST_DROP_M)
        return replace(self, drop_m=drop_m, peak_rss=self.peak_rss * (self.drop_m / drop_m) ** 2)

    def reordered(self, columns: Indices) -> Self:
        """The lamps of these LEDs only, for frames that list them in this order."""
        led, lamps = np.nonzero(columns[:, None] == self.led)
        shapes = self.centre_m, self.drop_m, self.order, self.peak_rss
        return type(self)(len(columns), led, *(each[lamps] for each in shapes))
