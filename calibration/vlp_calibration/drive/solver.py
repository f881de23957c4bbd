"""The stages of solving a drive, in order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_calibration.drive import checks, notes, points
from vlp_calibration.drive.datum import move_by_odometry, placed
from vlp_calibration.drive.expectation import shares_frequencies
from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.growth import grow
from vlp_calibration.drive.light import LightModel
from vlp_calibration.drive.look_alikes import check_placed
from vlp_calibration.drive.planar import Similarity
from vlp_calibration.drive.problem import Problem
from vlp_calibration.drive.record import Drive
from vlp_calibration.drive.refinement import Refined, refine
from vlp_calibration.drive.result import Datum, SolvedDrive, WheelErrors
from vlp_calibration.drive.robot import FORWARD, LAG, LEFT, PULL, SCALE, TURN_SCALE
from vlp_calibration.drive.runs import runs_of
from vlp_calibration.fitting.beams import FALLOFF, HEIGHT, PEAK, X, Y
from vlp_calibration.fitting.heights import carried
from vlp_positioning.geometry import Site
from vlp_positioning.maps.beams import Beams
from vlp_positioning.survey import Survey

_GROWTH_SHARE = 0.4  # of the time
_MOST_KNOWN_POINTS = 1500
_SLIP = 6.0  # standard deviations
_STEPS_OF_A_SLIP = 4


def solve(
    site: Site, drive: Drive, known: Survey | None, progress: Callable[[float], None]
) -> SolvedDrive:
    runs = runs_of(site, drive)
    checks.check_recording(site, runs)
    graph = Graph.of(runs, longest_first=not shares_frequencies(site))
    problem = _problem(site, drive, graph, known)

    state = grow(problem, lambda done: progress(_GROWTH_SHARE * done))
    if known is None:
        checks.check_width(site, state.poses[:, :2])
    if problem.datum is Datum.START:
        problem, state = placed(problem, state)
    refined = refine(
        problem, state, lambda done: progress(_GROWTH_SHARE + (1 - _GROWTH_SHARE) * done)
    )
    if problem.datum is Datum.LAMPS and shares_frequencies(site):
        check_placed(problem, refined.state)

    datum, move = problem.datum, Similarity(np.zeros(2), 0.0)
    if not datum.measured:  # nothing held the frame meanwhile
        datum, move = move_by_odometry(problem, refined.state)
    survey = points.survey_of(refined, graph, site.enabled, datum, move)
    start = move.poses(refined.state.poses)[graph.first_node] if datum is Datum.START else None
    checks.check_inside(site, survey.points_m, start)

    shared = refined.state.shared
    solved = SolvedDrive(
        survey=survey.select(checks.inside_site(site, survey.points_m)),
        lamps=_lamps(refined, move),
        wheels=_wheel_errors(refined),
        lag_s=float(shared[LAG]),
        offset_m=(float(shared[FORWARD]), float(shared[LEFT])),
        datum=datum,
    )
    return replace(
        solved, notes=notes.describe(solved, refined), warnings=notes.doubts(solved, refined)
    )


def _problem(site: Site, drive: Drive, graph: Graph, known: Survey | None) -> Problem:
    enabled, site = site.enabled, site.without_disabled()
    graph = replace(graph, rss=graph.rss[:, enabled], frame_rss=graph.frame_rss[:, enabled])
    model = LightModel.of(site, graph.rss)
    if known is not None:
        rows = np.random.default_rng(0).permutation(len(known))[:_MOST_KNOWN_POINTS]
        known = carried(site, known.select(rows).select_leds(enabled))
        return Problem(site, drive, graph, model, known, Datum.SURVEY)
    checks.check_length(site, graph.driven_m[-1])
    checks.check_width(site, graph.odometry[:, :2])
    datum = Datum.LAMPS if shares_frequencies(site) else Datum.START
    return Problem(site, drive, graph, model, None, datum)


def _lamps(refined: Refined, move: Similarity) -> Beams:
    model = refined.problem.model
    beams = refined.state.shared[model.beam_columns]
    peak, falloff, drop_m = np.exp(beams[:, [PEAK, FALLOFF, HEIGHT]]).T
    leds, centre_m = len(refined.problem.site.leds), move.points(beams[:, [X, Y]])
    return Beams(leds, model.led, centre_m, drop_m, 2 * falloff - 3, model.unit * peak)


def _wheel_errors(refined: Refined) -> WheelErrors:
    shared, graph = refined.state.shared, refined.problem.graph
    misses = refined.wheel_misses[graph.linked[graph.follows]]
    slipping = np.flatnonzero(np.abs(misses).max(axis=1) > _SLIP)
    return WheelErrors(
        scale=1 + float(shared[SCALE]) if refined.problem.datum.measured else None,
        turn_scale=1 + float(shared[TURN_SCALE]),
        pull_rad_m=float(shared[PULL]),
        slips=int(np.count_nonzero(np.diff(slipping, prepend=-np.inf) > _STEPS_OF_A_SLIP)),
    )
