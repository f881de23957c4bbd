"""Survey points that disagree with their neighbours.

A point is named only if two witnesses agree: its neighbours, and the map's cross-validation. Alone,
the first is misled by sharp shadows, and the second blames the neighbours of a wrong point too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vlp_calibration.repeats import unsteady_points
from vlp_calibration.review.neighbours import Comparison, Neighbours
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import Validation
from vlp_positioning.survey import Survey

MOST_SUSPECTS = 5
_FEWEST_NEIGHBOURS = 7
_WORST_LOCATED = 3
# Readings within this factor of those predicted are sound, however well they would fit elsewhere.
_LEAST_FACTOR = 1.15
# Real floors and tape measures shift readings a little, so a short slip needs stronger evidence.
_SHORTEST_SLIP_M = 0.4
_LEAST_LOG_ODDS = 2.0
_LEAST_LOG_ODDS_M2 = 2.5
_WEIGHT_PER_M = 5.0
# A reading is odd if it is this many standard deviations off, and by this factor.
_ODD_SURPRISE = 4.5
_ODD_FACTOR = 1.6

_UNSTEADY = (
    "has repeats that differ too much to be from one place. "
    "Check whether another point was given these coordinates, or retake it."
)


@dataclass(frozen=True)
class Suspect:
    """`index` is the point's row in the survey. `sentence` names the point by its place."""

    index: int
    point_m: tuple[float, float]
    sentence: str


class _Finding(NamedTuple):
    weight: float
    point: int
    words: str


def find_suspects(site: Site, survey: Survey, validation: Validation) -> tuple[Suspect, ...]:
    """Worst first. Each is set aside before the next is sought, so its neighbours are cleared."""
    neighbours = Neighbours(site, survey)
    named = dict.fromkeys(unsteady_points(survey)[:MOST_SUSPECTS], _UNSTEADY)
    for point in named:
        neighbours.distrust(point)
    worst_located = np.argsort(-validation.errors_m)[:_WORST_LOCATED].tolist()
    while len(named) < MOST_SUSPECTS and neighbours.trusted_count > _FEWEST_NEIGHBOURS:
        findings = [
            finding
            for point in neighbours.shortlist(also=worst_located)
            if _troubles_the_map(validation, point)
            and (finding := _judge(site, neighbours.compare(point), validation.errors_m[point]))
        ]
        if not findings:
            break
        worst = max(findings)
        named[worst.point] = worst.words
        neighbours.distrust(worst.point)
    return tuple(_suspect(survey, point, words) for point, words in named.items())


def _troubles_the_map(validation: Validation, point: int) -> bool:
    odd = np.abs(validation.residuals[point]) >= _ODD_SURPRISE
    return bool(validation.errors_m[point] >= _SHORTEST_SLIP_M or odd.any())


def _judge(site: Site, comparison: Comparison, error_m: float) -> _Finding | None:
    led = int(np.abs(np.log(comparison.ratios)).argmax())
    ratio = comparison.ratios[led]
    factor = max(ratio, 1 / ratio)
    if factor < _LEAST_FACTOR:
        return None
    agreed_m = min(comparison.slip_m, error_m)
    if (
        agreed_m >= _SHORTEST_SLIP_M
        and comparison.log_odds >= max(_LEAST_LOG_ODDS, _LEAST_LOG_ODDS_M2 / agreed_m**2)
        and comparison.surprise_at_best < max(_ODD_SURPRISE, comparison.surprise / 4)
    ):
        return _Finding(
            comparison.log_odds + comparison.surprise + _WEIGHT_PER_M * min(agreed_m, 1.5),
            comparison.point,
            f"reads like {place_in_words(comparison.best_m)}, "
            f"{length_in_words(comparison.slip_m)} away. Check its coordinates, or retake it.",
        )
    if comparison.surprise >= _ODD_SURPRISE and factor >= _ODD_FACTOR:
        amount, cause = ("less", "shadow") if ratio < 1 else ("more", "reflection")
        return _Finding(
            comparison.surprise,
            comparison.point,
            f"has much {amount} light from {site.led_ids[led]} than its neighbours suggest. "
            f"Look for a {cause} or a tilt, check its coordinates, and retake it.",
        )
    return None


def _suspect(survey: Survey, point: int, words: str) -> Suspect:
    x_m, y_m = survey.points_m[point].tolist()
    return Suspect(point, (x_m, y_m), f"The point at {place_in_words((x_m, y_m))} {words}")
