"""A second look at a fitted survey: what seems wrong with it, and what would improve it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vlp_calibration.fitting import fit
from vlp_calibration.fitting.heights import carried
from vlp_calibration.fitting.requirements import without_saturated
from vlp_calibration.review.cautions import moved_lamps
from vlp_calibration.review.gaps import suggest_points
from vlp_calibration.review.suspects import Suspect, find_suspects
from vlp_calibration.review.verdict import Grade, give_grade, give_verdict
from vlp_calibration.review.wiring import check_wiring
from vlp_positioning.geometry import Pair, Settings, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

__all__ = ["Review", "Suspect", "review_survey"]


@dataclass(frozen=True)
class Review:
    """`suspects` come worst first, and `suggestions_m` most helpful first.

    `wiring` has a sentence for each disagreement between the readings and the LED positions.
    `grade` is the word that the `verdict` has for the map.
    """

    suspects: tuple[Suspect, ...]
    suggestions_m: tuple[Pair, ...]
    wiring: tuple[str, ...]
    verdict: str
    grade: Grade = "unproven"


def review_survey(
    site: Site, survey: Survey, light_map: LightMap, avoid_m: Sequence[Pair] = ()
) -> Review:
    """Review a survey and the map fitted from it. No point is suggested near one of `avoid_m`."""
    gp = light_map = light_map.for_site(site)
    site, survey = site.without_disabled(), survey.select_leds(site.enabled)
    suspects: tuple[Suspect, ...] = ()
    if light_map.validation:
        survey = carried(site, without_saturated(site, survey))
        if light_map.model != "gp":
            # The paper's models place even sound points too far off to tell them from wrong ones.
            gp = fit(site, survey, Settings(model="gp"))
        suspects = find_suspects(site, survey, gp)
    trusted = survey.select(np.delete(np.arange(len(survey)), [each.index for each in suspects]))
    wiring = check_wiring(site, trusted) or tuple(moved_lamps(site, light_map))
    verdict = give_verdict(site, survey, light_map, len(suspects), bool(wiring))
    suggestions_m = suggest_points(site, survey, light_map, avoid_m)
    return Review(suspects, suggestions_m, wiring, verdict, give_grade(light_map))
