"""Survey points that disagree with their neighbours."""

import math
from dataclasses import dataclass

import numpy as np

from vlp_calibration.repeats import unsteady_points
from vlp_calibration.review.neighbours import Comparison, Neighbours
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.geometry import Site
from vlp_positioning.survey import Survey

MOST_SUSPECTS = 5
_FEWEST_NEIGHBOURS = 7
# Readings within this factor of those predicted are sound, however well they would fit elsewhere.
_LEAST_FACTOR = 1.15
# Real floors and tape measures shift readings a little, so a short way needs stronger evidence.
_LEAST_LOG_ODDS = 4.0
_LEAST_LOG_ODDS_M = 5.0
_SHORTEST_SLIP_M = 0.4
# A reading is odd if it is this many standard deviations off, and by this factor.
_ODD_SURPRISE = 4.5
_ODD_FACTOR = 1.6


@dataclass(frozen=True)
class Suspect:
    """`index` is the point's row in the survey. `sentence` names the point by its place."""

    index: int
    point_m: tuple[float, float]
    sentence: str


def find_suspects(site: Site, survey: Survey) -> tuple[Suspect, ...]:
    """Worst first. Each is set aside before the next is sought, so its neighbours are cleared."""
    neighbours = Neighbours(site, survey)
    sentences = {}
    for point in unsteady_points(survey)[:MOST_SUSPECTS]:
        sentences[point] = (
            "has repeats that differ too much to be from one place. Check whether another point "
            "was given these coordinates, or retake it."
        )
        neighbours.distrust(point)
    while len(sentences) < MOST_SUSPECTS and neighbours.trusted_count > _FEWEST_NEIGHBOURS:
        comparisons = {point: neighbours.compare(point) for point in neighbours.shortlist()}
        findings = [
            (*finding, point)
            for point, comparison in comparisons.items()
            if (finding := _judge(site, survey, point, comparison))
        ]
        if not findings:
            break
        _, sentence, point = max(findings)
        sentences[point] = sentence
        neighbours.distrust(point)
    return tuple(_suspect(survey, point, sentence) for point, sentence in sentences.items())


def _judge(
    site: Site, survey: Survey, point: int, comparison: Comparison
) -> tuple[float, str] | None:
    """How strong the evidence against a point is, and what to say of it; None if it is sound."""
    led = int(np.abs(np.log(comparison.ratios)).argmax())
    ratio = comparison.ratios[led]
    factor = max(ratio, 1 / ratio)
    if factor < _LEAST_FACTOR:
        return None
    slip_m = math.dist(comparison.best_m, survey.points_m[point])
    misplaced = (
        slip_m >= _SHORTEST_SLIP_M
        and comparison.log_odds >= max(_LEAST_LOG_ODDS, _LEAST_LOG_ODDS_M / slip_m)
        and comparison.surprise_at_best < max(_ODD_SURPRISE, comparison.surprise / 4)
    )
    if misplaced:
        return comparison.log_odds + comparison.surprise, (
            f"reads like {place_in_words(comparison.best_m)}, {length_in_words(slip_m)} away. "
            "Check its coordinates, or retake it."
        )
    if comparison.surprise < _ODD_SURPRISE or factor < _ODD_FACTOR:
        return None
    return comparison.surprise, (
        f"has much {'less' if ratio < 1 else 'more'} light from {site.led_ids[led]} than its "
        f"neighbours suggest. Look for a {'shadow' if ratio < 1 else 'reflection'} or a tilt, "
        "check its coordinates, and retake it."
    )


def _suspect(survey: Survey, point: int, sentence: str) -> Suspect:
    x_m, y_m = survey.points_m[point].tolist()
    return Suspect(point, (x_m, y_m), f"The point at {place_in_words((x_m, y_m))} {sentence}")
