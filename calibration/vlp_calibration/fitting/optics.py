"""The light that the site file's optics give, with no survey."""

import numpy as np

from vlp_calibration.fitting.grids import grids_around, light_raster
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.channel import Lamps, Walls, direct_gain
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid, Raster

# Walls that reflect this much, give or take nearly as much, and lamps this close to their ratings.
_REFLECTANCE = 0.5
_REFLECTANCE_SD = 0.4
_POWER_SD = 0.05
_USUAL_NOISE = 1 / 300  # of the brightest reading, as on the reference board
_WALL_NODES = 400  # their light is smooth, and slow to compute
_WALL_GAP_M = 0.05  # any closer, and the patches that stand for a wall are too coarse


def light_from_optics(site: Site, powers_w: Floats) -> Light:
    """Frames are judged against a room with middling walls."""
    beams = _given_beams(site, powers_w)
    drop_m = float(np.median(beams.drop_m))
    grids = grids_around(site, beams.centre_m, drop_m)
    rough = Grid.over(grids.fine.low_m, grids.fine.high_m, _WALL_NODES)
    inside_m = np.clip(rough.nodes_m(), site.low_m + _WALL_GAP_M, site.high_m - _WALL_GAP_M)
    walls = Raster.of(rough, powers_w * Walls(site, 1.0).gain(inside_m))

    def direct(points_m: Floats) -> Floats:
        return powers_w * direct_gain(points_m, site)

    nodes_m = grids.medium.nodes_m()
    noise_sd = np.full(beams.leds, site.receiver.noise_sd or _USUAL_NOISE * beams.peak_rss.max())
    unsure = np.hypot(_REFLECTANCE_SD * walls.at(nodes_m), _POWER_SD * direct(nodes_m))
    rss = light_raster(grids.fine, lambda at_m: direct(at_m) + _REFLECTANCE * walls.at(at_m))
    return Light(rss, Raster.of(grids.medium, np.hypot(noise_sd, unsure)), noise_sd, drop_m, beams)


def _given_beams(site: Site, powers_w: Floats) -> Beams:
    lamps_m, led = site.lamps_m, site.lamp_leds
    orders = np.array([1.0 if each.order is None else each.order for each in site.leds])
    peaks = powers_w[led] * Lamps(site).gain(lamps_m[:, :2]).diagonal()
    drop_m = lamps_m[:, 2] - site.receiver.height_m
    return Beams(len(site.leds), led, lamps_m[:, :2], drop_m, orders[led], peaks)
