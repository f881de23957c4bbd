"""The lamps in the pose graph: first guesses of their beams, and what is believed of them."""

import math

import numpy as np

from vlp_calibration.drive.expectation import expected_drop_m, given_places_m
from vlp_calibration.drive.least_squares import Noise
from vlp_calibration.drive.light import (
    DIM,
    REFLECTANCES,
    USUAL_FALLOFF,
    USUAL_GLOW,
    USUAL_HEIGHT,
    USUAL_REFLECTANCES,
    LightModel,
    root,
)
from vlp_calibration.drive.prior import Belief, Prior
from vlp_calibration.drive.residual_field import SPACINGS
from vlp_calibration.drive.walls import SIDES
from vlp_calibration.fitting.beams import FALLOFF, GLOW, HEIGHT, PEAK, X, Y, beam_with_slopes
from vlp_positioning.geometry import Floats, Mask, Site
from vlp_positioning.maps.raster import Grid

# Of logarithms, but for the glow, which is a share of the peak.
_PEAK_SD, _FALLOFF_SD, _GLOW_SD = 1.0, 0.3, 0.03
_GIVEN_HEIGHT_SD, _GUESSED_HEIGHT_SD = 0.007, 0.3
_LOG_REFLECTANCE, _LOG_REFLECTANCE_SD = math.log(0.15), 1.0

# The spreads that the drive may show to be smaller or larger: of the lamps' falloffs, heights and
# glows among each other; of their beams about their given places, in metres; of the walls'
# reflectances among each other; and of the field on each grid.
_FALLOFFS, _HEIGHTS, _GLOWS, _PLACES, _WALLS, _FIELDS = range(6)
_FIRST_SD = np.array([0.05, 0.03, 0.005, 0.03, 0.5, *[0.01] * len(SPACINGS)])
_LAMP_FREEDOM = 4.0  # heavy tails, for an odd lamp and a wrongly given place

_LEAST_PEAK = 3.0  # times the floor, or the dimmest light that counts
_SEARCH_NODES = 900
_SEARCH_SAMPLES = 300
_SEARCH_SD = 0.04  # of a root


def lamp_noise() -> Noise:
    return Noise(_FIRST_SD**2, _LAMP_FREEDOM)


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
    shared[REFLECTANCES] = shared[USUAL_REFLECTANCES] = _LOG_REFLECTANCE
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
    centres = columns[:, [X, Y]]
    height_sd = _GIVEN_HEIGHT_SD if np.isfinite(given_m[known, 2]).any() else _GUESSED_HEIGHT_SD
    beliefs = [
        Belief([USUAL_FALLOFF, USUAL_HEIGHT, USUAL_GLOW], sd=[_FALLOFF_SD, height_sd, _GLOW_SD]),
        Belief(columns[:, PEAK], sd=_PEAK_SD),
        Belief(columns[:, FALLOFF], shapes[:, 0], learned=_FALLOFFS, relative_to=USUAL_FALLOFF),
        Belief(columns[:, HEIGHT], shapes[:, 1], learned=_HEIGHTS, relative_to=USUAL_HEIGHT),
        Belief(columns[:, GLOW], learned=_GLOWS, relative_to=USUAL_GLOW),
        Belief(centres[known], given_m[known, :2], learned=_PLACES),
        Belief(centres[~known], shared[centres[~known]], drop_m(model, shared)),
    ]
    for usual, of_walls in zip(
        USUAL_REFLECTANCES.tolist(), REFLECTANCES.reshape(-1, SIDES), strict=True
    ):
        beliefs.append(Belief(usual, _LOG_REFLECTANCE, _LOG_REFLECTANCE_SD))
        beliefs.append(Belief(of_walls, learned=_WALLS, relative_to=usual))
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


def places_m(site: Site, model: LightModel, shared: Floats) -> Floats:
    """Where the beams put the lamps, shape (lamps, 3)."""
    beams = shared[model.beam_columns]
    return np.column_stack([beams[:, [X, Y]], site.receiver.height_m + np.exp(beams[:, HEIGHT])])
