"""Where lamps share frequencies, a drive is placed by a search. These checks say when it failed."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive import lamps
from vlp_calibration.drive.checks import stays_inside
from vlp_calibration.drive.expectation import given_places_m
from vlp_calibration.drive.least_squares import State
from vlp_calibration.drive.planar import Similarity
from vlp_calibration.drive.problem import Problem
from vlp_calibration.fitting.beams import PEAK
from vlp_calibration.review.words import place_in_words
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, wrapped
from vlp_positioning.maps.raster import Indices

_FEWEST_PASSED = 3
_SAME_PLACE = 0.25  # in drops of the lamps
_UNDER = 0.7  # likewise: a lamp that the path came this near to is seen past doubt
_NEAR_START = 1.0  # likewise, and in radians
_DIMMEST = 0.25  # of a usual lamp
_MOST_ASTRAY = 0.4  # of the lamps passed


def check_placed(problem: Problem, state: State) -> None:
    """Raises `InputError` if the path does not fit the lamps, or fits elsewhere just as well."""
    model, given_m = problem.model, given_places_m(problem.site)[:, :2]
    passed = np.flatnonzero(lamps.near_path(model, state, _UNDER) & np.isfinite(given_m[:, 0]))
    drop_m, peaks = lamps.drop_m(model, state.shared), state.shared[model.beam_columns[:, PEAK]]
    astray = np.hypot(*(lamps.centres_m(model, state.shared) - given_m).T) > _SAME_PLACE * drop_m
    astray |= peaks < math.log(_DIMMEST)
    if (
        len(passed) < _FEWEST_PASSED
        or astray[passed].mean() > _MOST_ASTRAY
        or not stays_inside(problem.site, state.poses[:, :2])
    ):
        raise InputError(
            "The light along the drive does not match the lamps' places in the site file. Check "
            "each positions_m, the order of the LEDs, and that the odometry is in metres. Then say "
            "where the robot began with --start X,Y,HEADING, and drive under more lamps, inside "
            "the site."
        )
    first = state.poses[problem.graph.first_node]
    *apart_m, turn_rad = first - (problem.drive.start or problem.graph.odometry[0])
    if max(math.hypot(*apart_m) / drop_m, abs(wrapped(turn_rad))) < _NEAR_START:
        return
    if move := _move_to_twin(problem, state.poses[:, :2], given_m, passed, _SAME_PLACE * drop_m):
        raise InputError(
            "The lamps repeat their pattern, so the drive may have begun at "
            f"{place_in_words(first[:2])} or at {place_in_words(move.points(first[:2]))}. Say "
            "where with --start X,Y,HEADING."
        )


def _move_to_twin(
    problem: Problem, path_m: Floats, given_m: Floats, passed: Indices, within_m: float
) -> Similarity | None:
    """A shift and turn that put each lamp passed onto another of its frequency, if there is one."""
    led, placed = problem.model.led, np.isfinite(given_m[:, 0])
    # Lamps of different frequencies lie far apart along a third axis.
    layers = np.column_stack([given_m, 2 * within_m * led])
    tree = KDTree(layers[placed])
    ends = [passed[0], passed[np.hypot(*(given_m[passed] - given_m[passed[0]]).T).argmax()]]
    for others in itertools.product(*(np.flatnonzero(led == led[end]) for end in ends)):
        targets_m = given_m[list(others)]
        if (
            list(others) == ends
            or abs(math.dist(*targets_m) - math.dist(*given_m[ends])) > within_m
        ):
            continue
        move = Similarity.fitted(given_m[ends], targets_m)
        moved = np.column_stack([move.points(given_m[passed]), layers[passed, 2]])
        if tree.query(moved)[0].max() < within_m and stays_inside(
            problem.site, move.points(path_m)
        ):
            return move
    return None
