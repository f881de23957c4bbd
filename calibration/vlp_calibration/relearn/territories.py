"""Whose light a reading is. Of the lamps that share a frequency, it is taken as the nearest's."""

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive.expectation import given_places_m, lamp_leds, lamp_names
from vlp_positioning.geometry import Floats, Mask, Site
from vlp_positioning.maps.raster import Indices


class Territories:
    """A lamp that is alone on its frequency has the whole site. Arrays have a row per lamp."""

    def __init__(self, site: Site) -> None:
        self.led, self.names = lamp_leds(site), np.array(lamp_names(site))
        self.given_m = given_places_m(site)[:, :2]
        self.sharing: Mask = np.bincount(self.led)[self.led] > 1
        self._firsts = np.searchsorted(self.led, np.arange(len(site.leds)))
        self._trees = {
            led: KDTree(self.given_m[self.led == led]) for led in np.unique(self.led[self.sharing])
        }

    def __len__(self) -> int:
        return len(self.led)

    def owners(self, points_m: Floats) -> Indices:
        """The lamp behind each LED's reading at each point, shape (points, LEDs)."""
        owners = np.tile(self._firsts, (len(points_m), 1))
        for led, tree in self._trees.items():
            owners[:, led] += tree.query(points_m)[1]
        return owners

    def total(self, owners: Indices, values: Floats | Mask) -> Floats:
        """For each lamp, the sum of the values of its readings."""
        return np.bincount(owners.ravel(), values.ravel(), len(self)).astype(float)
