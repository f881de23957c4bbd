"""What to tell the user of a solved drive."""

import math

import numpy as np

from vlp_calibration.drive import lamps
from vlp_calibration.drive.coverage import covered_share
from vlp_calibration.drive.expectation import given_places_m, lamp_names
from vlp_calibration.drive.planar import to_the_left
from vlp_calibration.drive.refinement import Refined
from vlp_calibration.drive.result import Datum, SolvedDrive
from vlp_calibration.drive.robot import LAG, SCALE_SD, WRONG_OFFSET_M
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.geometry import Floats

_VAGUE_PATH = 0.06  # in drops of the lamps
_CLEAR_LAG = 3.0  # standard deviations
_LEAST_LAG_S, _LEAST_LAG_ROWS = 0.02, 0.2
_MOST_SLIPS_PER_M = 0.2
_LEAST_KEPT = 0.9  # of the samples
_LEAST_COVERED = 0.6  # of the site


def describe(solved: SolvedDrive, refined: Refined) -> tuple[str, ...]:
    problem = refined.problem
    sentences = [
        f"The drive of {problem.graph.driven_m[-1]:.0f} m gave {len(solved.survey):,} points, each "
        f"placed to about {length_in_words(_usual_sd_m(solved))}. The map's errors include that.",
        solved.datum.value,
    ]
    if solved.datum is Datum.START:
        sentences[-1] += (
            f" The whole map may be turned by {_turn_sd_deg(refined):.1f}° from the start's "
            f"heading, and {SCALE_SD:.0%} is allowed for the scale. To fix both, give three or "
            "more lamps' position_m."
        )
    return (
        *sentences,
        str(solved.wheels),
        _lag_in_words(refined),
        _lamps_in_words(solved, refined),
    )


def doubts(solved: SolvedDrive, refined: Refined) -> tuple[str, ...]:
    problem, drop_m = refined.problem, float(np.median(solved.lamps.drop_m))
    site, sentences = problem.site, []
    if (kept := len(solved.survey) / len(problem.graph.node)) < _LEAST_KEPT:
        sentences.append(
            f"{1 - kept:.0%} of the drive does not fit the rest, and is left out. Drive again "
            "with steady lights, clear of people, and without lifting the robot."
        )
    if solved.wheels.slips > _MOST_SLIPS_PER_M * problem.graph.driven_m[-1]:
        sentences.append(
            "The wheels disagree with the light again and again, so the path may be wrong. Check "
            "the odometry, and drive again more gently."
        )
    if _usual_sd_m(solved) > _VAGUE_PATH * drop_m:
        sentences.append(
            "The path is poorly known. Drive on, across the lanes already driven, and under "
            "every lamp."
        )
    if problem.known is None and (share := covered_share(site, solved.path_m)) < _LEAST_COVERED:
        sentences.append(
            f"The drive covers only {share:.0%} of the site, and elsewhere the map is a guess. "
            "Drive over the rest, if the robot will go there."
        )
    if math.dist(solved.offset_m, problem.drive.offset_m) > WRONG_OFFSET_M:
        sentences.append(
            "The photodiode seems to be at offset_m = [{:z.2f}, {:z.2f}]. Correct the board's "
            "offset_m, or level the photodiode.".format(*solved.offset_m)
        )
    astray = _from_given_m(solved, refined) > lamps.WRONG_PLACE * drop_m
    if solved.datum is Datum.LAMPS and astray.any():
        names = ", ".join(np.array(lamp_names(site))[astray])
        sentences.append(f"The light of {names} is not where the site file says. Check its place.")
    return tuple(sentences)


def _usual_sd_m(solved: SolvedDrive) -> float:
    assert solved.survey.place_sd_m is not None
    return math.sqrt(np.square(solved.survey.place_sd_m).mean())


def _lag_in_words(refined: Refined) -> str:
    lag_s, sd_s = refined.state.shared[LAG], np.sqrt(np.square(refined.errors[LAG]).mean())
    timed = refined.problem.drive.timed
    if abs(lag_s) < max(_CLEAR_LAG * sd_s, _LEAST_LAG_S if timed else _LEAST_LAG_ROWS):
        return "The light shows no lag against the odometry."
    how = "lags behind" if lag_s > 0 else "leads"
    amount = f"{1e3 * abs(lag_s):.0f} ms" if timed else f"{abs(lag_s):.1f} rows"
    return f"The light {how} the odometry by {amount}."


def _turn_sd_deg(refined: Refined) -> float:
    """How unsure the first heading is, against the path as a whole."""
    poses, first = refined.state.poses, refined.problem.graph.first_node
    errors = refined.errors[refined.state.columns(np.arange(len(poses)))]
    turn_m = to_the_left(poses[:, :2] - poses[:, :2].mean(axis=0))
    whole_rad = np.tensordot(turn_m, errors[:, :2]) / np.square(turn_m).sum()
    return math.degrees(np.sqrt(np.square(errors[first, 2] - whole_rad).mean()))


def _from_given_m(solved: SolvedDrive, refined: Refined) -> Floats:
    """From each lamp as found to its given place. NaN without one, or if it was not passed."""
    apart_m = solved.lamps.centre_m - given_places_m(refined.problem.site)[:, :2]
    return np.where(
        lamps.passed(refined.problem.model, refined.state), np.hypot(*apart_m.T), np.nan
    )


def _lamps_in_words(solved: SolvedDrive, refined: Refined) -> str:
    site, beams = refined.problem.site, solved.lamps
    apart_m = _from_given_m(solved, refined)
    if refined.problem.model.sharing.any() and (passed := np.isfinite(apart_m)).any():
        return (
            f"The drive passed {passed.sum()} of the {len(passed)} lamps, and found half of them "
            f"within {length_in_words(float(np.median(apart_m[passed])))} of their given places."
        )
    shining = lamps.shining(refined.problem.model, refined.state.shared)
    places = [
        f"{site.led_ids[led]} {place_in_words(centre_m) if seen else 'not seen'}"
        for led, centre_m, seen in zip(beams.led, beams.centre_m, shining, strict=True)
    ]
    return f"The lamps are at: {', '.join(places)}."
