"""The end of a walk: its map, and all that a user should know before accepting it."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from vlp_calibration import fitting
from vlp_calibration.mapfile import load_map
from vlp_calibration.review import Review, review_survey
from vlp_calibration.review.words import length_in_words
from vlp_calibration.walk.board_check import BoardCheck
from vlp_calibration.walk.ledger import Ledger
from vlp_calibration.walk.plan import SAME_PLACE_M
from vlp_calibration.walk.wording import say_count, say_leds
from vlp_daemon.site.file import SiteFile
from vlp_positioning.errors import InputError
from vlp_positioning.estimator import Estimator
from vlp_positioning.geometry import Pair, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

_FINE_M = 0.1
# What made the user skip a point, such as a table, is likely to be this wide.
_OBSTACLE_M = 0.5


@dataclass(frozen=True)
class Outcome:
    """`suspects` are sentences by stop. A check point with no fix is infinitely off."""

    survey: Survey
    light_map: LightMap
    review: Review
    suspects: dict[int, str]
    suggestions_m: list[Pair]
    check_errors_m: list[float]
    unseen_leds: list[str]
    median_in_use_m: float | None

    @property
    def median_m(self) -> float:
        validation = self.light_map.validation
        return validation.median_m if validation else math.inf

    @property
    def objection(self) -> str | None:
        """Why this map should not replace the one in use without a second thought."""
        if self.median_in_use_m is None or self.median_m <= 2 * self.median_in_use_m:
            return None
        return (
            f"This map is over twice as bad as the one in use: {length_in_words(self.median_m)} "
            f"against {length_in_words(self.median_in_use_m)}."
        )

    def findings(self) -> list[str]:
        """Sentences to follow the verdict, the gravest first."""
        found = list(self.review.wiring)
        if self.unseen_leds:
            found.append(f"Seen at no point: {say_leds(self.unseen_leds)}. Check the lamp.")
        for stop, sentence in self.suspects.items():
            found.append(f"Point {stop + 1} {sentence.removeprefix('The point ')}")
        if self.check_errors_m:
            errors = (
                length_in_words(error_m) if math.isfinite(error_m) else "no fix"
                for error_m in self.check_errors_m
            )
            found.append(f"Errors at the check points, kept out of the fit: {', '.join(errors)}.")
            if statistics.median(self.check_errors_m) > max(3 * self.median_m, _FINE_M):
                found.append("That is far worse than expected: add more points.")
        if self.objection:
            found.append(self.objection)
        elif self.median_in_use_m is not None:
            found.append(f"The map in use has half within {length_in_words(self.median_in_use_m)}.")
        return found


def fit_and_review(
    site_file: SiteFile, ledger: Ledger, progress: Callable[[float], None] | None = None
) -> Outcome:
    """Changes nothing on disk."""
    site, settings = site_file.site, site_file.settings
    survey = ledger.survey(len(site.leds), site.receiver.height_m)
    fewest = max(fitting.fewest_points(site, settings), 1)
    if len(survey) < fewest:
        raise InputError(
            f"A map needs at least {say_count(fewest, 'point')}, and this survey has "
            f"{len(survey)}. Record more."
        )
    light_map = fitting.fit(site, survey, settings, progress)
    review = review_survey(site, survey, light_map)
    stops = ledger.measured()
    return Outcome(
        survey,
        light_map,
        review,
        suspects={stops[suspect.index]: suspect.sentence for suspect in review.suspects},
        suggestions_m=[place_m for place_m in review.suggestions_m if _is_free(place_m, ledger)],
        check_errors_m=_check_errors_m(site, ledger, light_map),
        unseen_leds=BoardCheck(site, survey).unseen_leds,
        median_in_use_m=_median_in_use_m(site_file),
    )


def _is_free(place_m: Pair, ledger: Ledger) -> bool:
    return all(
        math.dist(place_m, stop.place_m) > (_OBSTACLE_M if stop.skipped else SAME_PLACE_M)
        for stop in ledger.stops
    )


def _check_errors_m(site: Site, ledger: Ledger, light_map: LightMap) -> list[float]:
    checks = ledger.survey(len(site.leds), site.receiver.height_m, check=True)
    found_m = (Estimator(site, light_map).locate(rss).position_m for rss in checks.rss)
    return [
        math.dist(found, place_m) if found else math.inf
        for found, place_m in zip(found_m, checks.points_m, strict=True)
    ]


def _median_in_use_m(site_file: SiteFile) -> float | None:
    try:
        stored = load_map(site_file.state_dir, site_file.site)
    except InputError:  # Any map is better than one that the daemon refuses.
        return None
    validation = stored.light_map.validation if stored else None
    return validation.median_m if validation else None
