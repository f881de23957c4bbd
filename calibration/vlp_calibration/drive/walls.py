"""The light that walls reflect, as part of the light model.

It would draw each beam towards the nearest wall, and so spoil the scale that the lamps' places
give. Where the walls are is not known, so each side of the site gets three, at its edge and
further back, and the drive shows how much each of them reflects. With no walls that is nothing.
"""

from dataclasses import replace

import numpy as np

from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.maps.raster import Grid, Raster

SETBACKS_M = (0.0, 0.5, 1.5)
SIDES = 4

_NODES = 600
_PATCH_M = 0.15
_GAP_M = 0.1  # nearer to a wall, the patches that stand for it are too coarse
_GRADIENT_STEP_M = 0.02


class Reflections:
    """Of lamps at `lamps_m` (lamps, 3), each as a share of its light straight below it."""

    def __init__(self, site: Site, lamps_m: Floats) -> None:
        leds = zip(site.leds, lamps_m.tolist(), strict=True)
        site = replace(site, leds=tuple(replace(led, position_m=tuple(at)) for led, at in leds))
        gap_m = np.minimum(_GAP_M, (site.high_m - site.low_m) / 4)
        grid = Grid.over(site.low_m + gap_m, site.high_m - gap_m, _NODES)
        gains = [
            Walls(_widened(site, setback_m), 1.0, [side], _PATCH_M).gain(grid.nodes_m())
            for setback_m in SETBACKS_M
            for side in range(SIDES)
        ]
        peaks = direct_gain(lamps_m[:, :2], site).diagonal()
        self._shares = np.stack(gains, axis=-1) / peaks[:, None]
        self._raster = Raster.of(grid, self._shares.reshape(len(grid), -1))

    def by_wall(self, points_m: Floats, reflectances: Floats) -> Floats:
        """Shape (points, lamps, walls)."""
        return reflectances * self._raster.at(points_m).reshape(-1, *self._shares.shape[1:])

    def gradients(self, points_m: Floats, reflectances: Floats) -> Floats:
        """Of all the walls together, shape (points, lamps, 2)."""
        total = Raster.of(self._raster.grid, self._shares @ reflectances)
        steps_m = _GRADIENT_STEP_M * np.eye(2)
        changes = [total.at(points_m + step_m) - total.at(points_m - step_m) for step_m in steps_m]
        return np.stack(changes, axis=-1) / (2 * _GRADIENT_STEP_M)


def _widened(site: Site, by_m: float) -> Site:
    (left_m, bottom_m), (right_m, top_m) = site.low_m - by_m, site.high_m + by_m
    return replace(site, x_m=(left_m, right_m), y_m=(bottom_m, top_m), outline_m=())
