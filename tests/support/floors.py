"""Floors that are not plain rooms: an L, furniture, and a warehouse whose lamps share."""

import functools
from dataclasses import replace
from itertools import product

import numpy as np

from vlp_calibration.planning.sharing import shared_leds
from vlp_positioning import Led, Receiver, Site
from vlp_positioning.floor import FloorPlan, Occupancy

_L_LAMPS_M = (0.8, 0.7), (2.4, 2.2), (4.6, 0.6), (7.1, 2.3), (0.6, 3.9), (2.3, 5.4), (5.0, 2.4)
L_SHAPE = Site(
    "L-shaped room",
    (0.0, 8.0),
    (0.0, 6.0),
    Receiver(0.2),
    tuple(Led(f"L{number}", (*at_m, 2.6)) for number, at_m in enumerate(_L_LAMPS_M, 1)),
    outline_m=((0, 0), (8, 0), (8, 3), (3, 3), (3, 6), (0, 6)),
)
#: A table, and a partition with a gap at its end, as (x, y) spans.
FURNITURE_M = ((1.0, 2.2), (1.0, 2.0)), ((5.0, 5.1), (0.0, 2.0))


def furnished(site, boxes_m=FURNITURE_M, resolution_m=0.05):
    """The site with a floor plan, as a robot would have mapped it."""
    origin_m = site.low_m - 0.5
    columns, rows = np.round((site.high_m + 0.5 - origin_m) / resolution_m).astype(int)
    centres_m = origin_m + (np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5) * resolution_m
    depth_m = site.outline.depth_m(centres_m)
    cells = np.select(
        [depth_m > 0, depth_m > -0.1], [Occupancy.FREE, Occupancy.OCCUPIED], Occupancy.UNKNOWN
    )
    for low_m, high_m in np.transpose(boxes_m, (0, 2, 1)):
        cells[((low_m < centres_m) & (centres_m < high_m)).all(axis=1)] = Occupancy.OCCUPIED
    plan = FloorPlan(cells.astype(np.uint8).reshape(rows, columns), resolution_m, tuple(origin_m))
    return replace(site, floor_plan=plan)


def lamp_grid_m(lamps_a_side, pitch_m=3.0, ceiling_m=3.2):
    along_m = (np.arange(lamps_a_side) + 0.5) * pitch_m
    return np.array([(*at_m, ceiling_m) for at_m in product(along_m, along_m)])


@functools.cache
def warehouse(lamps_a_side=20, frequencies=8):
    """A square hall under a grid of lamps 3 m apart and 3 m above the photodiode."""
    site = Site("warehouse", *[(0.0, 3.0 * lamps_a_side)] * 2, Receiver(0.2), ())
    return replace(site, leds=shared_leds(site, lamp_grid_m(lamps_a_side), frequencies))
