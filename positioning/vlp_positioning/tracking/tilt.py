"""How far a fix shifts when the photodiode is tilted and the estimator does not know it.

A tilt is the level part of the photodiode's unit normal, as x + iy. The shift is several times
larger outside the lamps than between them, so no fixed offset of the photodiode can stand for it.
"""

import functools
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.maps.light import Light

_CELL_DROPS = 0.1  # In heights of the lamps. The shift changes little within this.
_MOST_CELLS = 2048  # Some hundred metres of a robot's usual paths.
_SMALL_TILT = 0.01  # For the slope: the light is linear in this much.
_GAIN_SD = 0.02  # About how far the estimator's gain gives way over a stretch of path.
_USUAL_SHIFT_DROPS = 0.5  # For each radian, where the map has no beams to say.
_LARGEST_SHIFT_DROPS = 4.0  # Where the light hardly tells the place, a tilt's shift stays finite.


class TiltShift(NamedTuple):
    """A fix's shift for each radian of tilt towards x, and towards y."""

    by_x_m: complex
    by_y_m: complex

    def of(self, tilt: complex) -> complex:
        return self.by_x_m * tilt.real + self.by_y_m * tilt.imag

    def cov_m2(self, var_rad2: float) -> Ellipse:
        """For an unknown tilt of this mean square, in any direction."""
        by_x_m, by_y_m = self
        along_x = Ellipse(0.0, 0.0, 0.0).stretched(by_x_m.real, by_x_m.imag, var_rad2 / 2)
        return along_x.stretched(by_y_m.real, by_y_m.imag, var_rad2 / 2)


class TiltShifts:
    """Works them out from the map, as the robot reaches each part of it."""

    def __init__(self, light: Light) -> None:
        self._light, self._cell_m = light, _CELL_DROPS * light.drop_m
        self._in_cell = functools.lru_cache(_MOST_CELLS)(self._by_least_squares)

    def at(self, place_m: complex) -> TiltShift:
        return self._in_cell(place_m.real // self._cell_m, place_m.imag // self._cell_m)

    def _by_least_squares(self, column: float, row: float) -> TiltShift:
        light = self._light
        if light.beams is None:
            usual_m = _USUAL_SHIFT_DROPS * light.drop_m
            return TiltShift(usual_m, 1j * usual_m)
        # The map ends at the site's edge, so the cell is moved inside for its slopes to be whole.
        grid, half_m = light.rss.grid, self._cell_m / 2
        centre_m = (np.array([column, row]) + 0.5) * self._cell_m
        centre_m = np.clip(centre_m, grid.low_m + half_m, grid.high_m - half_m)
        sd = light.sd.at(centre_m[None])
        sides = light.rss.at(centre_m + half_m * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)]))
        by_place = (sides[:2] - sides[2:]) / (self._cell_m * sd)
        normals = (_SMALL_TILT, 0, 1), (0, _SMALL_TILT, 1), (0, 0, 1)
        direct = light.beams.direct(np.tile(centre_m, (3, 1)), 0.0, normals)
        by_tilt = (direct[:2] - direct[2]) / (_SMALL_TILT * sd)
        # The estimator lets the gain take up part of any change, and so must this.
        by_gain = (light.rss.at(centre_m[None]) / sd)[0]
        slopes = np.vstack([by_place, by_gain])
        damping = np.square(by_tilt).sum() / (2 * _LARGEST_SHIFT_DROPS * light.drop_m) ** 2 + 1e-12
        information = slopes @ slopes.T + np.diag([damping, damping, _GAIN_SD**-2])
        by_x_m, by_y_m = np.linalg.solve(information, slopes @ by_tilt.T)[:2].T.tolist()
        return TiltShift(complex(*by_x_m), complex(*by_y_m))
