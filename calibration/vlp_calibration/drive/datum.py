"""From the solver's own frame to the site's."""

import itertools
import math
from dataclasses import replace

import numpy as np

from vlp_calibration.drive import lamps
from vlp_calibration.drive.checks import stays_inside
from vlp_calibration.drive.expectation import given_places_m, length_scale_m
from vlp_calibration.drive.least_squares import State
from vlp_calibration.drive.planar import Similarity, spreads_m
from vlp_calibration.drive.problem import Problem
from vlp_calibration.drive.result import Datum
from vlp_calibration.drive.robot import SCALE
from vlp_calibration.fitting.beams import HEIGHT, X, Y
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Mask, wrapped

# In drops of the lamps.
_LEAST_SPREAD = 0.05  # of lamps that are not in a row, across their longest direction
_SAME_PLACE = 0.25
_DRIFTLESS = 0.025

_MOST_PAIRS = 300
_SCALES = (0.8, 1.25)  # no wheel is further from its nominal size
_SAME_START = np.array([0.05, 0.05, 0.05])  # metres and radians


def placed(problem: Problem, state: State) -> tuple[Problem, State]:
    """In the site's frame: by the lamps' given places if enough were seen, else by the odometry."""
    move = _move_by_lamps(problem, state)
    datum, move = (Datum.LAMPS, move) if move else move_by_odometry(problem, state)
    shared, beams = state.shared.copy(), problem.model.beam_columns
    shared[beams[:, [X, Y]]] = move.points(shared[beams[:, [X, Y]]])
    shared[beams[:, HEIGHT]] += math.log(move.scale)
    shared[SCALE] = 1 / move.scale - 1
    return replace(problem, datum=datum), State(shared, move.poses(state.poses))


def move_by_odometry(problem: Problem, state: State) -> tuple[Datum, Similarity]:
    """Into the odometry's own frame, if it is driftless and suits the site; else to the start."""
    odometry, first, start = problem.graph.odometry, problem.graph.first_node, problem.drive.start
    move = Similarity.fitted(state.poses[:, :2], odometry[:, :2])
    drift_m = np.quantile(np.hypot(*(move.points(state.poses[:, :2]) - odometry[:, :2]).T), 0.75)
    driftless = drift_m < _DRIFTLESS * length_scale_m(problem.site)
    if driftless and stays_inside(problem.site, odometry[:, :2]):
        x_m, y_m, turn_rad = odometry[first] - (odometry[first] if start is None else start)
        if (np.abs([x_m, y_m, wrapped(turn_rad)]) < _SAME_START).all():
            return Datum.ODOMETRY, move
    return Datum.START, Similarity.between(state.poses[first], np.array(start or (0.0, 0.0, 0.0)))


def _move_by_lamps(problem: Problem, state: State) -> Similarity | None:
    model, given_m = problem.model, given_places_m(problem.site)[:, :2]
    drop_m, found_m = lamps.drop_m(model, state.shared), lamps.centres_m(model, state.shared)
    seen = np.isfinite(given_m[:, 0]) & lamps.passed(model, state)
    if not _span_the_plane(given_m[seen], drop_m):
        return None
    return _matched(found_m[seen], given_m[seen], drop_m)


def _span_the_plane(places_m: Floats, drop_m: float) -> bool:
    return len(places_m) >= 3 and spreads_m(places_m)[1] > _LEAST_SPREAD * drop_m


def _matched(found_m: Floats, given_m: Floats, drop_m: float) -> Similarity:
    move, agreeing = _consensus(found_m, given_m, drop_m)
    if _consensus(found_m * [1, -1], given_m, drop_m)[1].sum() > max(agreeing.sum(), 2):
        raise InputError(
            "The lamps that the drive saw are the mirror image of those in the site file. In "
            "both the site file and the odometry, make y point to the left of x."
        )
    if 2 * agreeing.sum() <= len(agreeing) or not _span_the_plane(given_m[agreeing], drop_m):
        raise InputError(
            "The lamps that the drive saw do not match their places in the site file. Check each "
            "position_m and the order of the LEDs, or drive on until the robot has passed under "
            "every lamp."
        )
    if not _SCALES[0] < move.scale < _SCALES[1]:
        raise InputError(
            f"By the lamps' places, the odometry reports {1 / move.scale:.3g} for each metre "
            "driven, so one of them is in a wrong unit. Give both in metres."
        )
    return move


def _consensus(found_m: Floats, given_m: Floats, drop_m: float) -> tuple[Similarity, Mask]:
    """The fit that most lamps agree with, tried from each pair of them (RANSAC)."""

    def misses(lamps: Mask | list[int]) -> Floats:
        move = Similarity.fitted(found_m[lamps], given_m[lamps], rigid=False)
        apart_m: Floats = np.hypot(*(move.points(found_m) - given_m).T)
        return np.minimum(apart_m / (_SAME_PLACE * drop_m), 1)

    pairs = list(itertools.combinations(range(len(found_m)), 2))
    tried = (misses(list(pair)) for pair in pairs[:: math.ceil(len(pairs) / _MOST_PAIRS)])
    agreeing = misses(min(tried, key=np.sum) < 1) < 1
    return Similarity.fitted(found_m[agreeing], given_m[agreeing], rigid=False), agreeing
