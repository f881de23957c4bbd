"""The end of a walk or a drive: its map, and all that a user should know before accepting it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from vlp_calibration import fitting
from vlp_calibration.assessment import Assessment, assess
from vlp_calibration.mapfile import load_map
from vlp_calibration.review.words import length_in_words
from vlp_calibration.walk.ledger import Ledger
from vlp_calibration.walk.sampler import RefusedError
from vlp_calibration.walk.wording import say_count, say_place
from vlp_daemon.site.file import SiteFile
from vlp_positioning.errors import InputError
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

#: Takes the share of the work that is done.
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Outcome:
    """`warnings` and `notes` are the sentences of a drive's solver."""

    ledger: Ledger
    survey: Survey
    light_map: LightMap
    assessment: Assessment
    median_in_use_m: float | None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        return self.assessment.review.verdict

    @property
    def median_m(self) -> float:
        validation = self.light_map.validation
        return validation.median_m if validation else math.inf

    @property
    def objection(self) -> str | None:
        """Why this map must not be put into use unless somebody insists."""
        return next(iter(self.warnings), None) or self._far_worse

    @property
    def doubt(self) -> str | None:
        """Why a person is asked twice."""
        return "The set-up seems wrong." if self.assessment.review.wiring else self.objection

    def findings(self) -> list[str]:
        """Sentences to follow the verdict, the gravest first."""
        found = [*self.warnings, *self.assessment.faults, *self.assessment.remarks]
        if self._far_worse:
            found.append(self._far_worse)
        elif self.median_in_use_m is not None:
            found.append(f"The map in use has half within {length_in_words(self.median_in_use_m)}.")
        return [*found, *self.notes]

    def suggestion(self, symbol: str = "") -> list[str]:
        """A sentence on where to add to the survey, if anywhere."""
        places = ", ".join(map(say_place, self.assessment.review.suggestions_m))
        return [f"More points{symbol} would help most at {places}."] if places else []

    @property
    def _far_worse(self) -> str | None:
        if self.median_in_use_m is None or self.median_m <= 2 * self.median_in_use_m:
            return None
        return (
            f"This map is over twice as bad as the one in use: {length_in_words(self.median_m)} "
            f"against {length_in_words(self.median_in_use_m)}."
        )


def fit_and_review(
    site_file: SiteFile, ledger: Ledger, progress: Progress | None = None
) -> Outcome:
    """Changes nothing on disk. Raises `RefusedError` if the points give no map."""
    site, settings = site_file.site, site_file.settings
    survey = ledger.survey(len(site.leds), site.receiver.height_m)
    fewest = max(fitting.fewest_points(site, settings), 1)
    if len(survey) < fewest:
        raise RefusedError(
            f"A map needs at least {say_count(fewest, 'point')}, and this survey has "
            f"{len(survey)}. Record more."
        )
    try:
        light_map = fitting.fit(site, survey, settings, progress)
        assessment = assess(site, ledger, light_map)
    except InputError as error:
        raise RefusedError(str(error)) from None
    return Outcome(ledger, survey, light_map, assessment, _median_in_use_m(site_file))


def _median_in_use_m(site_file: SiteFile) -> float | None:
    try:
        stored = load_map(site_file.state_dir, site_file.site)
    except InputError:  # Any map is better than one that the daemon refuses.
        return None
    validation = stored.light_map.validation if stored else None
    return validation.median_m if validation else None
