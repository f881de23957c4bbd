"""The lamps in the pose graph: first guesses of their beams, and what is believed of them."""

import math
from dataclasses import replace

import numpy as np

from vlp_calibration.drive.least_squares import Noise
from vlp_calibration.drive.light import (
    DIM,
    REFLECTANCE,
    USUAL_FALLOFF,
    USUAL_GLOW,
    USUAL_HEIGHT,
    LightModel,
    root,
)
from vlp_calibration.drive.prior import Belief, Prior
from vlp_calibration.drive.residual_field import SPACINGS
from vlp_calibration.fitting.beams import FALLOFF, GLOW, HEIGHT, PEAK, X, Y, beam_with_slopes
from vlp_positioning.geometry import Floats, Led, Mask, Site
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.maps.raster import Grid, Raster

_USUAL_DROP_M = 2.2
_DROPS_M = (0.1, 40.0)  # one given outside these is a slip of the pen

# The spreads that the drive may show to be smaller or larger: of the lamps' falloffs, heights and
# glows among each other; of their beams about their given places; and of the field on each grid.
_FALLOFFS, _HEIGHTS, _GLOWS, _PLACES, _FIELDS = range(5)
_FIRST_SD = np.array([0.05, 0.03, 0.005, 0.03, *[0.01] * len(SPACINGS)])
_LAMP_FREEDOM = 4.0  # heavy tails, for an odd lamp and a wrongly given place

_LEAST_PEAK = 3.0  # times the floor, or the dimmest light that counts
_SEARCH_NODES = 900
_SEARCH_SAMPLES = 300
_SEARCH_SD = 0.04  # of a root
_WALL_NODES = 600
_WALL_GAP_M = 0.05  # on a wall itself, the patches that stand for it are too coarse


def lamp_noise() -> Noise:
    return Noise(_FIRST_SD**2, _LAMP_FREEDOM)


def given_places_m(site: Site) -> Floats:
    """Each lamp's x, y and drop to the photodiode, with NaN for what the site file does not say."""
    places_m = site.led_positions_m - [0, 0, site.receiver.height_m]
    places_m[~((places_m[:, 2] > _DROPS_M[0]) & (places_m[:, 2] < _DROPS_M[1])), 2] = np.nan
    return places_m


def expected_drop_m(site: Site) -> float:
    drops_m = given_places_m(site)[:, 2]
    if np.isfinite(drops_m).any():
        return float(np.nanmedian(drops_m))
    return float(min(_USUAL_DROP_M, max(site.high_m - site.low_m)))


def _given_shapes(site: Site) -> Floats:
    """Each lamp's falloff and height, as logarithms, by the site file or as is usual."""
    drops_m = np.nan_to_num(given_places_m(site)[:, 2], nan=expected_drop_m(site))
    orders = np.array([1.0 if led.order is None else led.order for led in site.leds])
    return np.log([(orders + 3) / 2, drops_m]).T


def first_lamps(site: Site, model: LightModel, robot: Floats) -> Floats:
    """The shared unknowns, with beams of the expected shape that are yet to be placed."""
    shared = np.append(robot, np.zeros(model.first_weight - len(robot)))
    shared[model.beam_columns[:, [FALLOFF, HEIGHT]]] = _given_shapes(site)
    shared[model.beam_columns[:, PEAK]] = math.log(DIM)
    return shared


def drop_m(model: LightModel, shared: Floats) -> float:
    """The lamps' usual height over the photodiode, which is the scale on which light changes."""
    return math.exp(np.median(shared[model.beam_columns[:, HEIGHT]]))


def shining(model: LightModel, shared: Floats) -> Mask:
    """Which lamps are bright enough for their beams to mean something."""
    peaks = np.exp(shared[model.beam_columns[:, PEAK]])
    return peaks > _LEAST_PEAK * max(DIM, model.floor)


def lamp_prior(site: Site, model: LightModel, shared: Floats, noise: Noise, placed: bool) -> Prior:
    """The places that the site file gives count only once the path is `placed` in its frame."""
    columns, shapes, given_m = model.beam_columns, _given_shapes(site), given_places_m(site)
    known = np.isfinite(given_m[:, 0]) & placed
    centres, height_sd = columns[:, [X, Y]], 0.05 if np.isfinite(given_m[:, 2]).any() else 0.5
    usual = [USUAL_FALLOFF, USUAL_HEIGHT, USUAL_GLOW, REFLECTANCE]
    beliefs = [
        Belief(usual, sd=[0.3, height_sd, 0.03, 0.5]),
        Belief(columns[:, PEAK], sd=1.0),
        Belief(columns[:, FALLOFF], shapes[:, 0], learned=_FALLOFFS, relative_to=USUAL_FALLOFF),
        Belief(columns[:, HEIGHT], shapes[:, 1], learned=_HEIGHTS, relative_to=USUAL_HEIGHT),
        Belief(columns[:, GLOW], learned=_GLOWS, relative_to=USUAL_GLOW),
        Belief(centres[known], given_m[known, :2], learned=_PLACES),
        Belief(centres[~known], shared[centres[~known]], drop_m(model, shared)),
    ]
    if model.field:
        grids = model.field.grids
        beliefs += [
            Belief(model.first_weight + np.flatnonzero(grids == grid), learned=_FIELDS + grid)
            for grid in range(len(SPACINGS))
        ]
    return Prior(beliefs, noise)


def with_beams_sought(model: LightModel, shared: Floats, points_m: Floats, rss: Floats) -> Floats:
    """Moves each beam to the best node of a grid, if that explains its LED's readings better.

    Gauss-Newton alone would leave a lamp on the wrong side of the drive's first straight line.
    """
    rows = np.unique(np.linspace(0, len(rss) - 1, _SEARCH_SAMPLES).astype(np.intp))
    points_m, seen, shared = points_m[rows], model.roots(rss[rows]), shared.copy()
    margin_m = 1.5 * drop_m(model, shared)
    low_m, high_m = points_m.min(axis=0) - margin_m, points_m.max(axis=0) + margin_m
    nodes_m = Grid.over(low_m, high_m, _SEARCH_NODES).nodes_m()
    usual = np.median(shared[model.beam_columns], axis=0)
    usual[[PEAK, X, Y]] = 0
    apart_m = (points_m - nodes_m[:, None]).reshape(-1, 2)
    shapes = np.maximum(beam_with_slopes(usual, apart_m)[0], 1e-4).reshape(len(nodes_m), -1)
    for columns, roots in zip(model.beam_columns, seen.T[model.led], strict=True):
        light = np.nan_to_num(roots**2 - DIM) * (roots > root(np.array(model.floor)))
        peaks = np.clip(shapes @ light / (shapes**2 @ np.isfinite(roots) + 1e-9), DIM, 10)
        present = beam_with_slopes(shared[columns], points_m)[0]
        misses = model.misses(root(np.vstack([peaks[:, None] * shapes, present])), roots)
        priors = np.append(np.log(peaks), shared[columns[PEAK]]) ** 2
        best = (5 * np.log1p((misses / _SEARCH_SD) ** 2 / 4).sum(axis=1) + priors).argmin()
        if best < len(nodes_m):
            shared[columns[[PEAK, X, Y]]] = math.log(peaks[best]), *nodes_m[best]
    return shared


def with_walls(site: Site, model: LightModel, shared: Floats) -> LightModel:
    """Allows for walls at the site's edges. Their light would draw each beam towards them, and so
    spoil the scale that the lamps give. Where there are none, the reflectance comes out as zero."""
    beams = shared[model.beam_columns]
    places_m = np.column_stack([beams[:, [X, Y]], np.exp(beams[:, HEIGHT])])
    places_m = np.where(np.isfinite(given_m := given_places_m(site)), given_m, places_m)
    places_m[:, 2] += site.receiver.height_m
    leds = (
        Led(led.id, tuple(place_m), order=led.order)
        for led, place_m in zip(site.leds, places_m, strict=True)
    )
    room = replace(site, leds=tuple(leds))
    grid = Grid.over(site.low_m + _WALL_GAP_M, site.high_m - _WALL_GAP_M, _WALL_NODES)
    peaks = direct_gain(places_m[:, :2], room).diagonal()
    return replace(model, walls=Raster.of(grid, Walls(room, 1.0).gain(grid.nodes_m()) / peaks))
