"""The review of a map under the walk's own point numbers, for the screen and the report alike."""

import math
import statistics
from dataclasses import dataclass

from vlp_calibration.review import Review, review_survey
from vlp_calibration.review.words import length_in_words
from vlp_calibration.walk.board_check import BoardCheck
from vlp_calibration.walk.ledger import HEIGHT_TOLERANCE_M, Ledger
from vlp_calibration.walk.wording import say_leds
from vlp_positioning.estimator import Estimator
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap

# A few check points may by chance be this many times worse than the forecast, or this far off.
_CHANCE_FACTOR = 3
_CHANCE_M = 0.1


@dataclass(frozen=True)
class Assessment:
    """`faults` are sentences on what needs mending, the gravest first. `remarks` only inform.

    `suspects` are stops, worst first. A check point with no fix is infinitely off.
    """

    review: Review
    suspects: tuple[int, ...]
    check_errors_m: dict[int, float]
    faults: tuple[str, ...]
    remarks: tuple[str, ...]


def assess(site: Site, ledger: Ledger, light_map: LightMap) -> Assessment:
    """`light_map` is the one that was fitted from the ledger's points."""
    survey = ledger.survey(len(site.leds), site.receiver.height_m)
    review = review_survey(site, survey, light_map, avoid_m=ledger.skipped_m())
    stops = ledger.measured()
    suspects = {stops[suspect.index]: suspect.sentence for suspect in review.suspects}
    errors_m = _check_errors_m(site, ledger, light_map)

    faults = list(review.wiring)
    if unseen := BoardCheck(site, survey).unseen_leds:
        faults.append(f"Seen at no point: {say_leds(unseen)}. Check the lamp.")
    for stop, sentence in suspects.items():
        faults.append(f"Point {stop + 1} {sentence.removeprefix('The point ')}")
    if errors_m and light_map.validation:
        allowed_m = max(_CHANCE_FACTOR * light_map.validation.median_m, _CHANCE_M)
        if statistics.median(errors_m.values()) > allowed_m:
            faults.append("The check points are far worse than expected: add more points.")

    remarks = []
    if errors_m:
        errors = ", ".join(
            f"{length_in_words(error_m) if math.isfinite(error_m) else 'no fix'} at {stop + 1}"
            for stop, error_m in errors_m.items()
        )
        remarks.append(f"Errors at the check points, kept out of the fit: {errors}.")
    return Assessment(review, tuple(suspects), errors_m, tuple(faults), tuple(remarks))


def _check_errors_m(site: Site, ledger: Ledger, light_map: LightMap) -> dict[int, float]:
    """A check point that was taken at another height cannot test this map."""
    errors_m = {}
    for stop in ledger.measured(check=True):
        place_m, measured = ledger.stops[stop].place_m, ledger.stops[stop].measurement
        if measured and abs(measured.height_m - site.receiver.height_m) <= HEIGHT_TOLERANCE_M:
            found_m = Estimator(site, light_map).locate(measured.rss).position_m
            errors_m[stop] = math.dist(found_m, place_m) if found_m else math.inf
    return errors_m
