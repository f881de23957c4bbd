"""The stages of solving a drive, in order."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_calibration.drive import checks, lamps, notes, points
from vlp_calibration.drive.datum import placed_by_lamps, placed_by_odometry
from vlp_calibration.drive.graph import Graph
from vlp_calibration.drive.growth import grow
from vlp_calibration.drive.light import LightModel
from vlp_calibration.drive.planar import Similarity
from vlp_calibration.drive.problem import Problem
from vlp_calibration.drive.record import Drive
from vlp_calibration.drive.refinement import Refined, refine
from vlp_calibration.drive.result import Datum, SolvedDrive, WheelErrors
from vlp_calibration.drive.robot import FORWARD, LAG, LEFT, PULL, SCALE, TURN_SCALE
from vlp_calibration.drive.runs import Run, runs_of
from vlp_calibration.fitting.beams import BeamFit
from vlp_positioning.geometry import Site
from vlp_positioning.maps.beams import Beams
from vlp_positioning.maps.raster import Indices
from vlp_positioning.survey import Survey

_SHORTEST_RUN_M = 0.5  # a shorter one cannot show which way it faces
_GROWTH_SHARE = 0.4  # of the time
_MOST_KNOWN_POINTS = 1500
_SLIP = 6.0  # standard deviations


def solve(
    site: Site, drive: Drive, known: Survey | None, progress: Callable[[float], None]
) -> SolvedDrive:
    runs = runs_of(site, drive)
    checks.check_recording(site, runs)
    graph, order = _graph_of(runs)
    problem = _problem(site, drive, graph, known)

    state = grow(problem, lambda done: progress(_GROWTH_SHARE * done))
    if known is None:
        checks.check_width(site, state.poses[:, :2], lamps.drop_m(problem.model, state.shared))
        problem, state = placed_by_lamps(problem, state)
    refined = refine(
        problem, state, lambda done: progress(_GROWTH_SHARE + (1 - _GROWTH_SHARE) * done)
    )

    first = int(order[graph.run].argmin())
    datum, move = problem.datum, Similarity(np.zeros(2), 0.0)
    if not datum.measured:
        datum, move = placed_by_odometry(problem, refined.state, first)
    survey = points.survey_of(refined, graph, site.enabled)
    survey = replace(
        survey, points_m=move.points(survey.points_m), place_sd_m=points.place_sd_m(refined, datum)
    )
    start = move.poses(refined.state.poses)[first] if datum is Datum.START else None
    checks.check_inside(site, survey.points_m, start)

    sound = ~points.misplaced(refined) & checks.inside_site(site, survey.points_m)
    as_driven = np.argsort(order[graph.run[graph.node]], kind="stable")
    shared = refined.state.shared
    solved = SolvedDrive(
        survey=survey.select(as_driven[sound[as_driven]]),
        lamps=_lamps(refined, move),
        wheels=_wheel_errors(refined),
        lag_s=float(shared[LAG]),
        offset_m=(float(shared[FORWARD]), float(shared[LEFT])),
        datum=datum,
        notes=(),
        warnings=(),
    )
    return replace(
        solved,
        notes=notes.describe(solved, refined, first),
        warnings=notes.doubts(solved, refined),
    )


def _graph_of(runs: list[Run]) -> tuple[Graph, Indices]:
    """The longest run comes first, since the others are placed by its beams. Also gives the
    number that each run had in the order driven."""
    extents_m = np.array(
        [np.ptp(run.odometry[:, :2], axis=0).max() * (len(run.rss) > 0) for run in runs]
    )
    longest = int(np.argmax([run.driven_m * (len(run.rss) > 0) for run in runs]))
    others = [each for each in np.flatnonzero(extents_m > _SHORTEST_RUN_M) if each != longest]
    order = np.array([longest, *others])
    return Graph.of([runs[number] for number in order]), order


def _problem(site: Site, drive: Drive, graph: Graph, known: Survey | None) -> Problem:
    enabled, site = site.enabled, site.without_disabled()
    graph = replace(graph, rss=graph.rss[:, enabled], frame_rss=graph.frame_rss[:, enabled])
    model = LightModel.of(site, graph.rss)
    if known is not None:
        rows = np.random.default_rng(0).permutation(len(known))[:_MOST_KNOWN_POINTS]
        known = known.select(rows).select_leds(enabled)
        return Problem(site, drive, graph, model, known, Datum.SURVEY)
    checks.check_length(site, graph.driven_m[-1], lamps.expected_drop_m(site))
    checks.check_width(site, graph.odometry[:, :2], lamps.expected_drop_m(site))
    return Problem(site, drive, graph, model, None, Datum.START)


def _lamps(refined: Refined, move: Similarity) -> Beams:
    model = refined.problem.model
    parameters = refined.state.shared[model.beam_columns]
    beams = BeamFit(parameters, np.zeros_like(parameters)).lamps(model.unit)
    return replace(beams, led=model.led, centre_m=move.points(beams.centre_m))


def _wheel_errors(refined: Refined) -> WheelErrors:
    shared = refined.state.shared
    slipping = np.abs(refined.wheel_misses).max(axis=1) > _SLIP
    return WheelErrors(
        scale=1 + float(shared[SCALE]) if refined.problem.datum.measured else None,
        turn_scale=1 + float(shared[TURN_SCALE]),
        pull_rad_m=float(shared[PULL]),
        slips=int(np.count_nonzero(np.diff(slipping * 1, prepend=0) > 0)),
    )
