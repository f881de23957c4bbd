"""The light that walls reflect, as part of the light model.

It would draw each beam towards the nearest wall, and so spoil the scale that the lamps' places
give. Each side of the site gets a wall, and the drive shows how far back it stands and how much it
reflects. With no walls that is nothing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vlp_calibration.fitting.beams import FALLOFF, HEIGHT, X, Y
from vlp_positioning.geometry import Floats, Led, Site
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.maps.raster import Grid, Raster

SIDES = 4

# A wall's setback is a fractional index into these, between which its light is all but linear.
_SETBACKS_M = (0.0, 0.15, 0.35, 0.65, 1.1, 2.0, 4.0)
_NODES = 1600
_PATCH_M = 0.12
_GAP_M = 0.1  # nearer to a wall, the patches that stand for it are too coarse
_GRADIENT_STEP_M = 0.02


class WallLight(NamedTuple):
    """The light from each wall and its slope by that wall's setback, both (points, lamps, walls);
    and the `gradients` of all the walls together, (points, lamps, 2)."""

    by_wall: Floats
    by_setback: Floats
    gradients: Floats


class Reflections:
    """Of the lamps with these `beams` (lamps, 6), each as a share of its light straight below."""

    def __init__(self, site: Site, beams: Floats) -> None:
        falloffs, drops_m = np.exp(beams[:, [FALLOFF, HEIGHT]]).T
        lamps_m = np.column_stack([beams[:, [X, Y]], site.receiver.height_m + drops_m])
        lamps = zip(lamps_m.tolist(), np.maximum(2 * falloffs - 3, 0).tolist(), strict=True)
        leds = tuple(Led("lamp", tuple(place_m), order=order) for place_m, order in lamps)
        site = Site(site.name, site.x_m, site.y_m, site.receiver, leds)
        gap_m = np.minimum(_GAP_M, (site.high_m - site.low_m) / 4)
        grid = Grid.over(site.low_m + gap_m, site.high_m - gap_m, _NODES)
        gains = [
            Walls(_widened(site, setback_m), 1.0, [side], _PATCH_M).gain(grid.nodes_m())
            for setback_m in _SETBACKS_M
            for side in range(SIDES)
        ]
        peaks = direct_gain(lamps_m[:, :2], site).diagonal()
        shares = np.stack(gains, axis=-1) / peaks[:, None]
        self._grid, self._shares = grid, shares.reshape(len(grid), len(leds), -1, SIDES)

    def light(self, points_m: Floats, reflectances: Floats, setbacks: Floats) -> WallLight:
        nearer = np.clip(setbacks, 0, len(_SETBACKS_M) - 2).astype(np.intp)
        near, far = (self._shares[:, :, each, np.arange(SIDES)] for each in (nearer, nearer + 1))
        by_setback = reflectances * (far - near)
        by_wall = reflectances * near + (setbacks - nearer) * by_setback
        total, steps_m = Raster.of(self._grid, by_wall.sum(axis=-1)), _GRADIENT_STEP_M * np.eye(2)
        changes = [total.at(points_m + step_m) - total.at(points_m - step_m) for step_m in steps_m]
        return WallLight(
            self._at(points_m, by_wall),
            self._at(points_m, by_setback),
            np.stack(changes, axis=-1) / (2 * _GRADIENT_STEP_M),
        )

    def _at(self, points_m: Floats, at_nodes: Floats) -> Floats:
        raster = Raster.of(self._grid, at_nodes.reshape(len(at_nodes), -1))
        return raster.at(points_m).reshape(-1, *at_nodes.shape[1:])


def _widened(site: Site, by_m: float) -> Site:
    (left_m, bottom_m), (right_m, top_m) = site.low_m - by_m, site.high_m + by_m
    return replace(site, x_m=(left_m, right_m), y_m=(bottom_m, top_m))
