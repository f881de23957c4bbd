"""A solved drive's samples as the points of a survey, each with its place's own error."""

import math

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.least_squares import State
from vlp_calibration.drive.planar import Similarity, to_the_left
from vlp_calibration.drive.refinement import Refined
from vlp_calibration.drive.result import Datum
from vlp_calibration.drive.robot import (
    OFFSET,
    SCALE_SD,
    WRONG_OFFSET_M,
    frame_places_m,
    photodiode_places,
)
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.survey import Survey

_WILD = 5.0  # standard deviations
_LOW = 2.0
_OTHER_PASS_M = 2.0  # of driving
_NEIGHBOURS, _WITNESSES = 60, 6


def survey_of(
    refined: Refined, graph: Graph, enabled: Mask, datum: Datum, move: Similarity
) -> Survey:
    """In the order driven, and moved into the site's frame.

    `graph` has every LED, and the solver's only the `enabled`.
    """
    places_m = move.points(photodiode_places(graph, refined.state).places_m)
    sd_m = _place_sd_m(refined, datum)
    if datum is Datum.ODOMETRY:
        solved_m, places_m = places_m, _odometry_places_m(refined)
        # Either of the two may be the one that is off.
        sd_m = np.full(len(places_m), math.sqrt(np.square(places_m - solved_m).mean() / 2))
    sd_m = np.sqrt(sd_m**2 + _unlisted_offset_m2(refined) / 2)

    misses, rss = refined.light_misses, graph.rss.copy()
    shaded = _shaded(misses, places_m, graph.driven_m[graph.node])
    rss[:, enabled] = np.where(shaded, np.nan, rss[:, enabled])
    rss_sd = np.where(np.isnan(rss), np.nan, _spreads(graph, frame_places_m(graph, refined.state)))
    # Most LEDs disagree with a sample that was taken in a collision.
    sound = 2 * (np.abs(misses) > _WILD).sum(axis=1) <= (misses != 0).sum(axis=1)
    as_driven = np.argsort(graph.run[graph.node], kind="stable")
    survey = Survey(places_m, rss, rss_sd, graph.frames, place_sd_m=sd_m)
    return survey.select(as_driven[sound[as_driven]])


def _odometry_places_m(refined: Refined) -> Floats:
    graph = refined.problem.graph
    return photodiode_places(graph, State(refined.state.shared, graph.odometry)).places_m


def _place_sd_m(refined: Refined, datum: Datum) -> Floats:
    """The standard deviation of each sample's place, per axis.

    Where only the odometry holds the frame, a shift or turn of the whole map is no error in it,
    but the wheels' unchecked scale is.
    """
    places = photodiode_places(refined.problem.graph, refined.state)
    errors_m = places.slopes @ refined.errors[places.columns]
    from_centre_m = places.places_m - places.places_m.mean(axis=0)
    if not datum.measured:
        errors_m -= errors_m.mean(axis=0)
        turn = to_the_left(from_centre_m) / np.linalg.norm(from_centre_m)
        errors_m -= turn[..., None] * np.tensordot(turn, errors_m)
    variances_m2 = np.square(errors_m).mean(axis=(1, 2))
    if datum is Datum.START:
        variances_m2 += np.square(SCALE_SD * from_centre_m).mean(axis=1)
    if datum is Datum.LAMPS and refined.problem.model.sharing.any():
        # Each part of a building hangs on a few lamps, and its walls draw all their beams alike.
        variances_m2 += refined.lamp_sd_m**2
    known = refined.problem.known
    if known is not None and known.place_sd_m is not None:
        variances_m2 += np.square(known.place_sd_m).mean()
    sd_m: Floats = np.sqrt(variances_m2)
    return sd_m


def _unlisted_offset_m2(refined: Refined) -> float:
    """The square of what the photodiode's tilt, or a small error in offset_m, adds to every fix.

    The solver takes it out of the places, so cross-validation would never see it.
    """
    found_m, given_m = refined.state.shared[OFFSET], refined.problem.drive.offset_m
    square_m2 = math.dist(found_m, given_m) ** 2
    chance_m2 = _LOW**2 * np.square(refined.errors[OFFSET]).mean(axis=1).sum()
    return 0.0 if square_m2 > WRONG_OFFSET_M**2 else max(square_m2 - float(chance_m2), 0.0)


def _spreads(graph: Graph, places_m: Floats) -> Floats:
    """Of one frame, about a straight line through its sample's frames. NaN for under three."""
    sample = graph.sample
    apart = (places_m - graph.sample_means(places_m)[sample]) @ np.array([[1], [1j]])
    direction_rad = np.angle(graph.sample_means(apart**2)) / 2
    along_m = (apart * np.exp(-1j * direction_rad[sample])).real
    off = graph.frame_rss - graph.rss[sample]
    slopes = graph.sample_means(along_m * off) / (graph.sample_means(along_m**2) + 1e-12)
    squares = graph.sample_means((off - slopes[sample] * along_m) ** 2)
    frames = np.where(graph.frames > 2, graph.frames, np.nan)[:, None]
    sd: Floats = np.sqrt(squares * frames / (frames - 2))
    return sd


def _shaded(misses: Floats, places_m: Floats, driven_m: Floats) -> Mask:
    """Readings that are far too low, where other passes nearby are not: a shadow that went away."""
    shaded = misses > _WILD
    rows = np.flatnonzero(shaded.any(axis=1))
    near = KDTree(places_m).query(places_m[rows], range(1, min(_NEIGHBOURS, len(misses)) + 1))[1]
    other = np.abs(driven_m[near] - driven_m[rows, None]) > _OTHER_PASS_M
    witnesses = other & (other.cumsum(axis=1) <= _WITNESSES)
    low = ((misses[near] > _LOW) & witnesses[..., None]).sum(axis=1)
    shaded[rows] &= 3 * low < witnesses.sum(axis=1, keepdims=True)
    return shaded
