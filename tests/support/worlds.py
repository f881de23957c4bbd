"""Simulated rooms that are quick to read many times, for tests and benchmarks of the estimator."""

import functools
import itertools
from dataclasses import replace

import numpy as np

from vlp_calibration.fitting import fit
from vlp_positioning import Estimator, Led, Receiver, Settings, Site, Survey, Tracker
from vlp_positioning.maps.channel import direct_gain
from vlp_positioning.maps.raster import Grid, Raster
from vlp_simulation.paths import Place
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

# Nearer to a wall than this, the patches that simulate it show.
WALL_GAP_M = 0.03


def cell_centres_m(site, columns, rows=None):
    across, up = ((np.arange(count) + 0.5) / count for count in (columns, rows or columns))
    return site.low_m + np.array(list(itertools.product(across, up))) * (site.high_m - site.low_m)


def random_points_m(site, count, margin_m=WALL_GAP_M, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(site.low_m + margin_m, site.high_m - margin_m, (count, 2))


def office_site(leds_m=None, size_m=(6.0, 4.0), height_m=2.6, **receiver):
    """By default six LEDs, in no symmetric pattern."""
    leds_m = leds_m or [(0.9, 1.0), (1.2, 3.1), (3.1, 0.8), (2.8, 2.9), (5.0, 1.2), (4.9, 3.2)]
    leds = tuple(Led(f"L{n}", (*place_m, height_m)) for n, place_m in enumerate(leds_m, 1))
    return Site("office", (0.0, size_m[0]), (0.0, size_m[1]), Receiver(0.0, **receiver), leds)


def without_led_positions(site):
    return replace(site, leds=tuple(Led(led.id) for led in site.leds))


@functools.cache
def _light(site, reflectance, nodes):
    grid = Grid.over(site.low_m + WALL_GAP_M, site.high_m - WALL_GAP_M, nodes)
    return Raster.of(grid, Room(site, reflectance).mean_rss(grid.nodes_m()))


class World:
    """A `Room` whose light is computed once. Its noise starts afresh with each instance.

    The brightest reading is about 300 unless the site gives the optics, whatever the floor is.
    """

    def __init__(self, site, reflectance=0.8, seed=0, nodes=3600):
        self.site = site
        unlimited = replace(site, receiver=replace(site.receiver, floor=None, ceiling=None))
        self.light = _light(unlimited, reflectance, nodes)
        self.room = Room(unlimited, reflectance, seed)

    def read(self, points_m, gain=1.0):
        """One frame at each point. `gain` broadcasts against (points, LEDs)."""
        rss = self.room.read(gain * self.light.at(np.reshape(points_m, (-1, 2))))
        return np.clip(rss, self.site.receiver.floor or -np.inf, self.site.receiver.ceiling)

    def read_boards(self, origins_m, headings_rad, offsets_m, gains=None):
        """Shape (poses, boards, LEDs)."""
        places = [Place(*pose) for pose in zip(origins_m, headings_rad, strict=True)]
        boards = [
            self.read([place.photodiode_m(offset_m) for place in places], gain)
            for offset_m, gain in zip(offsets_m, gains or [1.0] * len(offsets_m), strict=True)
        ]
        return np.stack(boards, axis=1)

    def survey(self, columns, rows=None):
        points_m = cell_centres_m(self.site, columns, rows)
        return Survey.of(points_m, self.read(points_m))


@functools.cache
def fitted(site, side, **settings):
    """The map from one frame at each cell of a square grid."""
    return fit(site, World(site, seed=1).survey(side), Settings(**settings))


def raised(site, rise_m, points_m):
    """A frame at each point, from a photodiode that much higher than the site's."""
    level = replace(site, receiver=replace(site.receiver, floor=None, ceiling=None))
    high = replace(
        level, receiver=replace(level.receiver, height_m=site.receiver.height_m + rise_m)
    )
    # A room scales its light to its own brightest place, which the rise must not undo.
    peaks = [direct_gain(site.lamps_m[:, :2], each).max() for each in (high, level)]
    return Room(level).read(Room(high).mean_rss(points_m) * peaks[0] / peaks[1])


def paper_world(power_w=20.0, side=10):
    site = paper_site(power_w)
    return World(site), fitted(site, side)


def drive(site, light_map, rss, times_s, offsets_m=((0.0, 0.0),), window_s=0.0):
    """The fixes, and the same tracked."""
    estimator, tracker = Estimator(site, light_map, offsets_m, window_s), Tracker(window_s)
    fixes = [estimator.locate(frame, None, t) for frame, t in zip(rss, times_s, strict=True)]
    return fixes, [tracker.update(fix, t) for fix, t in zip(fixes, times_s, strict=True)]


def along(route, times_s):
    """Positions and headings."""
    places = [route.at(time_s) for time_s in times_s]
    return np.array([p.position_m for p in places]), np.array([p.heading_rad for p in places])


def heading_score(fixes, truth_rad):
    """The median error in degrees, no heading being 180, and how often the 95% interval holds."""
    found = np.array([(fix.heading_rad, fix.heading_var_rad2) for fix in fixes], dtype=float)
    off_rad = np.abs(np.angle(np.exp(1j * (found[:, 0] - truth_rad))))
    held = off_rad <= 1.96 * np.sqrt(found[:, 1])
    return np.degrees(np.median(np.nan_to_num(off_rad, nan=np.pi))), held.mean()
