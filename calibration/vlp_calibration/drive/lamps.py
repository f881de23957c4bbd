"""The lamps in the pose graph: first guesses of their beams, and what is believed of them."""

import math

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive.expectation import expected_drop_m, given_places_m, lamp_leds
from vlp_calibration.drive.least_squares import Noise, State
from vlp_calibration.drive.light import (
    DIM,
    REFLECTANCES,
    SETBACKS,
    USUAL_FALLOFF,
    USUAL_GLOW,
    USUAL_HEIGHT,
    USUAL_REFLECTANCE,
    USUAL_SETBACK,
    LightModel,
    root,
)
from vlp_calibration.drive.prior import Belief, Prior
from vlp_calibration.drive.residual_field import SPACINGS
from vlp_calibration.fitting.beams import FALLOFF, GLOW, HEIGHT, PEAK, X, Y, beam_with_slopes
from vlp_positioning.geometry import Floats, Mask, Site
from vlp_positioning.maps.raster import Grid

# Of logarithms, but for the glow, which is a share of the peak.
_PEAK_SD, _FALLOFF_SD, _GLOW_SD = 1.0, 0.3, 0.03
_SHARING_PEAK_SD = 0.3  # so that a lamp ahead does not take the blame for the light of another
_GIVEN_HEIGHT_SD, _GUESSED_HEIGHT_SD = 0.007, 0.3
_LOG_REFLECTANCE, _LOG_REFLECTANCE_SD = math.log(0.4), 1.0
_SETBACK, _SETBACK_SD = 2.0, 2.0  # about 35 cm, and anything from none to a metre

# The spreads that the drive may show to be smaller or larger: of the lamps' falloffs, heights and
# glows among each other; of their beams about their given places, in metres; of the walls'
# reflectances and setbacks among each other; and of the field on each grid.
_FALLOFFS, _HEIGHTS, _GLOWS, _PLACES, _REFLECTANCES, _SETBACKS, _FIELDS = range(7)
_FIRST_SD = np.array([0.05, 0.03, 0.005, 0.03, 0.3, 0.5, *[0.01] * len(SPACINGS)])
_LAMP_FREEDOM = 4.0  # heavy tails, for an odd lamp and a wrongly given place

WRONG_PLACE = 0.2  # in drops
_PASSED_WITHIN = 1.2  # likewise
_LEAST_PEAK = 3.0  # times the floor, or the dimmest light that counts
_SEARCH_NODES = 900
_SEARCH_SAMPLES = 300
_SEARCH_SD = 0.04  # of a root


def lamp_noise() -> Noise:
    return Noise(_FIRST_SD**2, _LAMP_FREEDOM)


def place_sd_m(noise: Noise) -> float:
    """How far the beams usually lie from their lamps' given places, per axis."""
    return math.sqrt(noise.sizes[_PLACES])


def _given_shapes(site: Site) -> Floats:
    """Each lamp's falloff and height, as logarithms, by the site file or as is usual."""
    drops_m = np.nan_to_num(given_places_m(site)[:, 2], nan=expected_drop_m(site))
    orders = np.array([1.0 if led.order is None else led.order for led in site.leds])
    return np.log([(orders[lamp_leds(site)] + 3) / 2, drops_m]).T


def first_lamps(site: Site, model: LightModel, robot: Floats) -> Floats:
    """The shared unknowns, with beams of the expected shape.

    They are dark and yet to be placed, unless lamps share frequencies: readings cannot show whose
    light is whose, so each lamp then begins at its given place, as bright as is usual.
    """
    shared = np.append(robot, np.zeros(model.first_weight - len(robot)))
    shared[model.beam_columns[:, [FALLOFF, HEIGHT]]] = _given_shapes(site)
    shared[model.beam_columns[:, PEAK]] = math.log(DIM)
    if model.sharing.any():
        given_m = given_places_m(site)[:, :2]
        placed = np.isfinite(given_m[:, 0])
        shared[model.beam_columns[placed, PEAK]] = 0.0
        shared[model.beam_columns[placed][:, [X, Y]]] = given_m[placed]
    shared[REFLECTANCES] = shared[USUAL_REFLECTANCE] = _LOG_REFLECTANCE
    shared[SETBACKS] = shared[USUAL_SETBACK] = _SETBACK
    return shared


def drop_m(model: LightModel, shared: Floats) -> float:
    """The lamps' usual height over the photodiode, which is the scale on which light changes."""
    return math.exp(np.median(shared[model.beam_columns[:, HEIGHT]]))


def centres_m(model: LightModel, shared: Floats) -> Floats:
    return shared[model.beam_columns[:, [X, Y]]]


def shining(model: LightModel, shared: Floats) -> Mask:
    """Which lamps are bright enough for their beams to mean something."""
    peaks = np.exp(shared[model.beam_columns[:, PEAK]])
    return peaks > _LEAST_PEAK * max(DIM, model.floor)


def passed(model: LightModel, state: State) -> Mask:
    """Which lamps shine, and near enough to the path for their places to be more than a guess."""
    return near_path(model, state, _PASSED_WITHIN) & shining(model, state.shared)


def near_path(model: LightModel, state: State, within_drops: float) -> Mask:
    nearest_m = KDTree(state.poses[:, :2]).query(centres_m(model, state.shared))[0]
    near: Mask = nearest_m < within_drops * drop_m(model, state.shared)
    return near


def borne_out(site: Site, model: LightModel, shared: Floats) -> Mask:
    """Which lamps have a given place that their light does not contradict."""
    apart_m = np.hypot(*(centres_m(model, shared) - given_places_m(site)[:, :2]).T)
    near: Mask = apart_m < WRONG_PLACE * drop_m(model, shared)
    return near


def lamp_prior(site: Site, model: LightModel, shared: Floats, noise: Noise, placed: bool) -> Prior:
    """The places that the site file gives count only once the path is `placed` in its frame."""
    columns, shapes, given_m = model.beam_columns, _given_shapes(site), given_places_m(site)
    known = placed & (model.sharing | borne_out(site, model, shared))
    centres = columns[:, [X, Y]]
    # In one room the height helps to hold the scale. Lamps enough to share frequencies need none.
    height_given = np.isfinite(given_m[known, 2]).any() and not model.sharing.any()
    height_sd = _GIVEN_HEIGHT_SD if height_given else _GUESSED_HEIGHT_SD
    beliefs = [
        Belief([USUAL_FALLOFF, USUAL_HEIGHT, USUAL_GLOW], sd=[_FALLOFF_SD, height_sd, _GLOW_SD]),
        Belief(columns[:, PEAK], sd=np.where(model.sharing, _SHARING_PEAK_SD, _PEAK_SD)),
        Belief(columns[:, FALLOFF], shapes[:, 0], learned=_FALLOFFS, relative_to=USUAL_FALLOFF),
        Belief(columns[:, HEIGHT], shapes[:, 1], learned=_HEIGHTS, relative_to=USUAL_HEIGHT),
        Belief(columns[:, GLOW], learned=_GLOWS, relative_to=USUAL_GLOW),
        Belief(centres[known], given_m[known, :2], learned=_PLACES),
        Belief(centres[~known], shared[centres[~known]], drop_m(model, shared)),
        Belief(USUAL_REFLECTANCE, _LOG_REFLECTANCE, _LOG_REFLECTANCE_SD),
        Belief(USUAL_SETBACK, _SETBACK, _SETBACK_SD),
        Belief(REFLECTANCES, learned=_REFLECTANCES, relative_to=USUAL_REFLECTANCE),
        Belief(SETBACKS, learned=_SETBACKS, relative_to=USUAL_SETBACK),
    ]
    if model.field:
        grids = model.field.grids
        beliefs += [
            Belief(model.first_weight + np.flatnonzero(grids == grid), learned=_FIELDS + grid)
            for grid in range(len(SPACINGS))
        ]
    return Prior(beliefs, noise)


def with_beams_sought(model: LightModel, shared: Floats, points_m: Floats, rss: Floats) -> Floats:
    """Moves each LED's only beam to the best node of a grid, if it then explains more.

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
    alone = ~model.sharing
    for columns, roots in zip(model.beam_columns[alone], seen.T[model.led[alone]], strict=True):
        light = np.nan_to_num(roots**2 - DIM) * (roots > root(np.array(model.floor)))
        peaks = np.clip(shapes @ light / (shapes**2 @ np.isfinite(roots) + 1e-9), DIM, 10)
        present = beam_with_slopes(shared[columns], points_m)[0]
        misses = model.misses(root(np.vstack([peaks[:, None] * shapes, present])), roots)
        priors = np.append(np.log(peaks), shared[columns[PEAK]]) ** 2
        best = (5 * np.log1p((misses / _SEARCH_SD) ** 2 / 4).sum(axis=1) + priors).argmin()
        if best < len(nodes_m):
            shared[columns[[PEAK, X, Y]]] = math.log(peaks[best]), *nodes_m[best]
    return shared
