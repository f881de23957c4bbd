"""A first path and first beams, grown from the start of the drive.

Wheels drift without bound, and Gauss-Newton reaches only so far. So the path is extended a few
metres at a time under the beams known so far, and whenever it has grown by a quarter, all of it is
solved again together with the beams. The frame is the known survey's, or else the odometry's.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_calibration.drive import lamps
from vlp_calibration.drive.expectation import length_scale_m
from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.least_squares import Linearised, State, minimise
from vlp_calibration.drive.light import LightModel, Readings
from vlp_calibration.drive.planar import Similarity, spreads_m, turned
from vlp_calibration.drive.problem import Noises, Problem
from vlp_calibration.drive.robot import Wheels, first_robot, photodiode_places
from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Grid
from vlp_positioning.survey import Survey

_FIRST_NODES = 30
_FIRST_WIDTH = 0.15  # a standard deviation, in drops of the lamps
_GROWTH = 1.25
_NODES_AT_ONCE = 15
_STEPS = 5
_LOST_NATS = 1.5  # for each reading: a sound stretch costs about a third of this
_SEARCH_NODES = 1600
_SEARCH_HEADINGS = 24
_SEARCH_SD = 0.06  # of a root, which allows for the coarseness of the search


def grow(problem: Problem, progress: Callable[[float], None]) -> State:
    graph, model, known = problem.graph, problem.model, problem.known
    shared = lamps.first_lamps(problem.site, model, first_robot(problem.drive))
    if known is None:
        state = State(shared, _first_poses(problem))
    else:
        state = _extended(problem, State(_fitted_to(known, problem, shared), np.zeros((0, 3))))
    solved = 0
    while True:
        end = len(state.poses)
        if end >= min(_GROWTH * solved, len(graph)):
            state, solved = _solved(replace(problem, graph=graph.part(0, end)), state), end
        progress(end / len(graph))
        if end == len(graph):
            return state
        state = _extended(problem, state)


def _fitted_to(known: Survey, problem: Problem, shared: Floats) -> Floats:
    """With the beams that the known survey shows."""
    model, noises = problem.model, Noises()
    shared = lamps.with_beams_sought(model, shared, known.points_m, known.rss)
    prior = lamps.lamp_prior(problem.site, model, shared, noises.lamps, placed=False)
    factors = Readings(known, model, noises.known_light), prior
    return minimise(factors, State(shared, np.zeros((1, 3))), 2 * _STEPS).state.shared


def _first_poses(problem: Problem) -> Floats:
    """By the wheels alone, up to where the path has clearly left its first straight line.

    Until then the lamps could be on either side of it, and would pull the path to theirs.
    """
    poses: Floats = problem.graph.odometry[problem.graph.run == problem.graph.run[0]]
    least_m = _FIRST_WIDTH * length_scale_m(problem.site)
    for end in range(_FIRST_NODES, len(poses), _NODES_AT_ONCE):
        if spreads_m(poses[:end, :2])[1] > least_m:
            return poses[:end]
    return poses


def _solved(problem: Problem, state: State) -> State:
    graph, shared = problem.graph, state.shared
    if not len(graph.node):
        return state
    if problem.known is None:
        places_m = photodiode_places(graph, state).places_m
        shared = lamps.with_beams_sought(problem.model, shared, places_m, graph.rss)
    factors = problem.factors(shared, Noises())
    return minimise(factors, State(shared, state.poses), _STEPS, problem.held).state


def _extended(problem: Problem, state: State) -> State:
    """With the next few nodes of one run. They go on from the last, unless the light objects."""
    graph, model, first = problem.graph, problem.model, len(state.poses)
    end = first + int(np.sum(graph.run[first : first + _NODES_AT_ONCE] == graph.run[first]))
    linked = bool(first and graph.linked[first - 1])
    last = state.poses[-1] if first else np.array(problem.drive.start or graph.odometry[0])
    part, noises = graph.part(first - linked, end), Noises()
    factors = Wheels(part, noises.wheels), Readings(part, model, noises.light)

    def tracked(poses: Floats) -> Linearised:
        held = np.arange(len(state.shared) + 3 * linked)
        poses = np.vstack([last, poses[1:]]) if linked else poses
        return minimise(factors, State(state.shared, poses), _STEPS, held)

    poses = factors[0].dead_reckoning(state.shared, last)
    if len(part.node):
        best, lit = tracked(poses), np.count_nonzero(part.rss > model.unit * model.floor)
        if not linked or best.cost > _LOST_NATS * lit:
            visited_m = state.poses[:, :2] if problem.known is None else problem.known.points_m
            found = _sought(part, model, State(state.shared, poses), visited_m)
            best = min(best, tracked(found), key=lambda each: each.cost)
        poses = best.state.poses
    return State(state.shared, np.vstack([state.poses, poses[linked:]]))


def _sought(part: Graph, model: LightModel, state: State, visited_m: Floats) -> Floats:
    """The poses, shifted and turned to wherever near the path so far their light fits best."""
    margin_m = lamps.drop_m(model, state.shared)
    low_m, high_m = visited_m.min(axis=0) - margin_m, visited_m.max(axis=0) + margin_m
    grid = Grid.over(low_m, high_m, _SEARCH_NODES)
    nodes_m = grid.nodes_m()
    expected = model.expected(state.shared, nodes_m).roots
    misses = model.misses(expected, model.roots(part.rss)[:, None])
    costs = np.log1p((misses / _SEARCH_SD) ** 2).sum(axis=-1)

    places_m = photodiode_places(part, state).places_m
    centre_m, samples = places_m.mean(axis=0), np.arange(len(places_m))
    turns_rad = np.linspace(-math.pi, math.pi, _SEARCH_HEADINGS, endpoint=False)
    totals = []
    for turn_rad in turns_rad:
        trials_m = np.clip(nodes_m[:, None] + turned(places_m - centre_m, turn_rad), low_m, high_m)
        totals.append(costs[samples, grid.nearest(trials_m)].sum(axis=1))
    turn, node = np.unravel_index(np.argmin(totals), np.shape(totals))
    move = Similarity.between(np.append(centre_m, 0), np.append(nodes_m[node], turns_rad[turn]))
    return move.poses(state.poses)
