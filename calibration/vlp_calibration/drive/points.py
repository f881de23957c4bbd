"""A solved drive's samples as the points of a survey, each with its place's own error."""

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.planar import to_the_left
from vlp_calibration.drive.refinement import Refined
from vlp_calibration.drive.result import Datum
from vlp_calibration.drive.robot import SCALE_SD, frame_places_m, photodiode_places
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.survey import Survey

_WILD = 5.0  # standard deviations
_LOW = 2.0
_OTHER_PASS_M = 2.0  # of driving
_NEIGHBOURS, _WITNESSES = 60, 6


def survey_of(refined: Refined, graph: Graph, enabled: Mask) -> Survey:
    """In the solver's frame. `graph` has every LED, and the solver's only the `enabled`."""
    places_m = photodiode_places(graph, refined.state).places_m
    rss, rss_sd = graph.rss.copy(), _spreads(graph, frame_places_m(graph, refined.state))
    shaded = _shaded(refined.light_misses, places_m, graph.driven_m[graph.node])
    rss[:, enabled] = np.where(shaded, np.nan, rss[:, enabled])
    return Survey(places_m, rss, np.where(np.isnan(rss), np.nan, rss_sd), graph.frames)


def misplaced(refined: Refined) -> Mask:
    """The samples at which most LEDs disagree with the solution, as in a collision."""
    misses = refined.light_misses
    mask: Mask = 2 * (np.abs(misses) > _WILD).sum(axis=1) > (misses != 0).sum(axis=1)
    return mask


def place_sd_m(refined: Refined, datum: Datum) -> Floats:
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
    known = refined.problem.known
    if known is not None and known.place_sd_m is not None:
        variances_m2 += np.square(known.place_sd_m).mean()
    sd_m: Floats = np.sqrt(variances_m2)
    return sd_m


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
