"""Survey points that disagree with their neighbours.

The map's cross-validation says which points are in doubt, but blames the neighbours of a wrong
point too. So each is compared with the others afresh, without those already named.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vlp_calibration.repeats import unsteady_points
from vlp_calibration.review.neighbours import Comparison, Neighbours
from vlp_calibration.review.words import length_in_words, place_in_words
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap, Validation
from vlp_positioning.survey import Survey

MOST_SUSPECTS = 5  # more call for a new survey, not for a longer list
_FEWEST_NEIGHBOURS = 7  # a beam fits fewer exactly
_SHORTLIST = 4  # the worst by error, and as many by residual
# Readings within this factor of those predicted are sound, however well they would fit elsewhere.
_LEAST_FACTOR = 1.15
# Real floors and tape measures shift readings a little, so a short slip needs stronger evidence.
_SHORTEST_SLIP_M = 0.4
_LEAST_LOG_ODDS = 2.0
_LEAST_LOG_ODDS_M2 = 3.5
# Of two findings, the longer slip comes first, up to a length past which all are plain.
_WEIGHT_PER_M = 5.0
_PLAIN_SLIP_M = 1.5
# Where readings belong, they fit no worse than is odd, or than this share of where they were.
_BETTER_FIT = 0.25
# A reading is odd if it is this many standard deviations off, and by this factor.
_ODD_SIGMAS = 4.5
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


def find_suspects(site: Site, survey: Survey, light_map: LightMap) -> tuple[Suspect, ...]:
    """Worst first. Each is set aside before the next is sought, so its neighbours are cleared."""
    if (validation := light_map.validation) is None:
        return ()
    neighbours = Neighbours(site, survey, light_map.light)
    named = dict.fromkeys(unsteady_points(survey)[:MOST_SUSPECTS], _UNSTEADY)
    while len(named) < MOST_SUSPECTS and len(survey) - len(named) > _FEWEST_NEIGHBOURS:
        neighbours.distrusted = list(named)
        findings = [
            finding
            for point in _in_doubt(validation, neighbours.distrusted)
            if (finding := _judge(site, neighbours.compare(point), validation.errors_m[point]))
        ]
        if not findings:
            break
        worst = max(findings)
        named[worst.point] = worst.words
    return tuple(_suspect(survey, point, words) for point, words in named.items())


def _in_doubt(validation: Validation, named: list[int]) -> set[int]:
    sigmas = np.abs(np.nan_to_num(validation.residuals)).max(axis=1)
    points: set[int] = set()
    for excess in np.nan_to_num(validation.errors_m) - _SHORTEST_SLIP_M, sigmas - _ODD_SIGMAS:
        excess[named] = -1
        worst = np.argsort(-excess)[:_SHORTLIST]
        points.update(worst[excess[worst] >= 0].tolist())
    return points


def _judge(site: Site, comparison: Comparison, error_m: float) -> _Finding | None:
    led = int(np.abs(np.log(comparison.ratios)).argmax())
    ratio = comparison.ratios[led]
    factor = max(ratio, 1 / ratio)
    if factor < _LEAST_FACTOR:
        return None
    agreed_m = float(np.fmin(comparison.slip_m, error_m))
    if (
        agreed_m >= _SHORTEST_SLIP_M
        and comparison.log_odds >= max(_LEAST_LOG_ODDS, _LEAST_LOG_ODDS_M2 / agreed_m**2)
        and comparison.sigmas_at_best < max(_ODD_SIGMAS, _BETTER_FIT * comparison.sigmas)
    ):
        return _Finding(
            comparison.log_odds + comparison.sigmas + _WEIGHT_PER_M * min(agreed_m, _PLAIN_SLIP_M),
            comparison.point,
            f"reads like {place_in_words(comparison.best_m)}, "
            f"{length_in_words(comparison.slip_m)} away. Check its coordinates, or retake it.",
        )
    if comparison.sigmas >= _ODD_SIGMAS and factor >= _ODD_FACTOR:
        amount, cause = ("less", "shadow") if ratio < 1 else ("more", "reflection")
        return _Finding(
            comparison.sigmas,
            comparison.point,
            f"has much {amount} light from {site.led_ids[led]} than its neighbours suggest. "
            f"Look for a {cause} or a tilt, check its coordinates, and retake it.",
        )
    return None


def _suspect(survey: Survey, point: int, words: str) -> Suspect:
    x_m, y_m = survey.points_m[point].tolist()
    return Suspect(point, (x_m, y_m), f"The point at {place_in_words((x_m, y_m))} {words}")
