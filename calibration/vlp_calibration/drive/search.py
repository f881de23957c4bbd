"""Where a stretch of a drive lies, when the wheels cannot say: a search of places and headings."""

import math

import numpy as np

from vlp_calibration.drive import lamps
from vlp_calibration.drive.least_squares import State
from vlp_calibration.drive.planar import Similarity, turned
from vlp_calibration.drive.problem import Problem
from vlp_calibration.drive.robot import photodiode_places
from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Grid

_STEP = 0.12  # of the grid, in drops of the lamps: well within the reach of Gauss-Newton
_MOST_NODES = 20_000  # bounds the time
_HEADINGS = 36
_SAMPLES = 24
_SEARCH_SD = 0.06  # of a root, which allows for the coarseness of the search
_UNLIKE_ANY_ROOT = 2.0


def sought(problem: Problem, state: State, around_m: Floats) -> Floats:
    """The poses, shifted and turned to where their light fits best in a box about these points."""
    part, model = problem.graph, problem.model
    drop_m = lamps.drop_m(model, state.shared)
    low_m, high_m = around_m.min(axis=0) - drop_m, around_m.max(axis=0) + drop_m
    nodes = round(np.prod(high_m - low_m) / (_STEP * drop_m) ** 2)
    grid = Grid.over(low_m, high_m, min(nodes, _MOST_NODES))
    nodes_m = grid.nodes_m()
    expected = model.expected(state.shared, nodes_m).roots
    if problem.datum.measured:  # beams that are too bright would rather have the robot outside
        expected[~problem.site.on_floor(nodes_m, -_STEP * drop_m)] = _UNLIKE_ANY_ROOT

    samples = np.unique(np.linspace(0, len(part.rss) - 1, _SAMPLES).astype(np.intp))
    places_m = photodiode_places(part, state).places_m[samples]
    centre_m = places_m.mean(axis=0)
    turns_rad = np.linspace(-math.pi, math.pi, _HEADINGS, endpoint=False)
    totals = np.zeros((_HEADINGS, *grid.shape))
    for place_m, seen in zip(places_m, model.roots(part.rss[samples]), strict=True):
        misses = model.misses(expected, seen) / math.hypot(model.first_sd, _SEARCH_SD)
        costs = np.log1p(misses**2).sum(axis=-1).reshape(grid.shape)
        shifts = np.round(turned(place_m - centre_m, turns_rad) / grid.step_m).astype(np.intp)
        for total, (across, up) in zip(totals, shifts, strict=True):
            shifted = costs.take(np.arange(grid.shape[0]) + across, axis=0, mode="clip")
            total += shifted.take(np.arange(grid.shape[1]) + up, axis=1, mode="clip")
    turn, node = divmod(int(totals.argmin()), len(grid))
    move = Similarity.between(np.append(centre_m, 0), np.append(nodes_m[node], turns_rad[turn]))
    return move.poses(state.poses)
