"""A first path and first beams, grown from the start of the drive.

Wheels drift without bound, and Gauss-Newton reaches only so far. So the path is extended a few
metres at a time under the beams known so far, and whenever it has grown by a quarter, all of it is
solved again together with the beams. The frame is that of the problem's datum. With only a start,
it is the odometry's, and the lamps are found as the drive comes to them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_calibration.drive import lamps
from vlp_calibration.drive.expectation import length_scale_m
from vlp_calibration.drive.least_squares import Linearised, State, minimise
from vlp_calibration.drive.light import Readings
from vlp_calibration.drive.planar import spreads_m
from vlp_calibration.drive.problem import Noises, Problem
from vlp_calibration.drive.robot import Wheels, first_robot, photodiode_places
from vlp_calibration.drive.search import sought
from vlp_calibration.fitting.beams import X, Y
from vlp_positioning.geometry import Floats
from vlp_positioning.survey import Survey

_FIRST_NODES = 30
_FIRST_WIDTH = 0.15  # a standard deviation, in drops of the lamps
_GROWTH = 1.25
_NODES_AT_ONCE = 15
_NODES_TO_SEEK = 40  # 8 m, over which few places look alike
_STEPS = 5
_LOST_NATS = 1.5  # for each reading: a sound stretch costs about a third of this
_CLEARLY_BETTER = 0.8  # of the cost, for a place that is far from where the wheels lead


def grow(problem: Problem, progress: Callable[[float], None]) -> State:
    graph = problem.graph
    shared = lamps.first_lamps(problem.site, problem.model, first_robot(problem.drive))
    if problem.known is not None:
        shared = _fitted_to(problem.known, problem, shared)
    if problem.datum.measured:
        state = _extended(problem, State(shared, np.zeros((0, 3))))
    else:
        state = State(shared, _first_poses(problem))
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
    model, noises = problem.model, Noises.first(problem.model)
    shared = lamps.with_beams_sought(model, shared, known.points_m, known.rss)
    factors = Readings(known, model, noises.known_light), problem.lamp_prior(shared, noises)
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
    factors = problem.factors(shared, Noises.first(problem.model))
    # A lamp among others of its frequency would follow a path that has gone astray.
    held = np.append(problem.held, problem.model.beam_columns[problem.model.sharing][:, [X, Y]])
    return minimise(factors, State(shared, state.poses), _STEPS, held).state


def _extended(problem: Problem, state: State) -> State:
    """With the next few nodes of one run. They go on from the last, unless the light objects."""
    graph, model, first = problem.graph, problem.model, len(state.poses)
    linked, follows = (bool(first and each[first - 1]) for each in (graph.linked, graph.follows))
    nodes = _NODES_AT_ONCE if linked else _NODES_TO_SEEK
    end = first + int(np.sum(graph.run[first : first + nodes] == graph.run[first]))
    last = state.poses[-1] if first else np.array(problem.drive.start or graph.odometry[0])
    part, noises = graph.part(first - follows, end), Noises.first(model)
    factors = Wheels(part, noises.wheels), Readings(part, model, noises.light)
    poses = factors[0].dead_reckoning(state.shared, last)

    def tracked(poses: Floats) -> Linearised:
        held = np.arange(len(state.shared) + 3 * follows)
        poses = np.vstack([last, poses[1:]]) if follows else poses
        return minimise(factors, State(state.shared, poses), _STEPS, held)

    def found_in(around_m: Floats) -> Linearised:
        return tracked(sought(replace(problem, graph=part), State(state.shared, poses), around_m))

    if len(part.node):
        best = tracked(poses)
        lost_nats = _LOST_NATS * np.count_nonzero(part.rss > model.unit * model.floor)
        if not linked or best.cost > lost_nats:
            best = min(best, found_in(poses[follows:, :2]), key=lambda each: each.cost)
        if not linked or best.cost > lost_nats:
            far = found_in(_whole_area_m(problem, state))
            best = far if far.cost < _CLEARLY_BETTER * best.cost else best
        poses = best.state.poses
    return State(state.shared, np.vstack([state.poses, poses[follows:]]))


def _whole_area_m(problem: Problem, state: State) -> Floats:
    """Points that span all of the floor where the light is known."""
    if problem.known is not None:
        return problem.known.points_m
    return problem.site.outline.corners_m if problem.datum.measured else state.poses[:, :2]
