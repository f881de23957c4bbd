"""What a survey is worth, in plain words."""

import numpy as np

from vlp_calibration.review.gaps import candidate_places, gaps_m
from vlp_calibration.review.words import length_in_words
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap, Validation
from vlp_positioning.survey import Survey

# The median and the 90th percentile of the error that each word allows.
_GRADES_M = {"good": (0.15, 0.4), "fair": (0.35, 0.9)}
_FAR_FROM_SURVEY_M = 1.5
_SHARE_WORTH_SAYING = 0.1


def give_verdict(
    site: Site, survey: Survey, light_map: LightMap, suspects: int, miswired: bool
) -> str:
    """The first sentence is the judgement; the rest give the figures and the next step."""
    validation = light_map.validation
    unsurveyed = float(np.mean(gaps_m(candidate_places(site), survey) > _FAR_FROM_SURVEY_M))
    grade = _grade(validation) if validation else "untested"
    if miswired:
        sentences = ["Check the set-up first: the readings do not fit the LED positions."]
    elif suspects:
        points = (
            "1 point disagrees with its"
            if suspects == 1
            else (f"{suspects} points disagree with their")
        )
        sentences = [f"The map is {grade}, but {points} neighbours."]
    elif unsurveyed > _SHARE_WORTH_SAYING:
        sentences = [f"The map is {grade} where it was surveyed."]
    else:
        sentences = [f"The map is {grade}."]
    if validation:
        sentences.append(
            f"Expect half of all fixes within {length_in_words(validation.median_m)} of the "
            f"truth, and nine in ten within {length_in_words(validation.p90_m)}."
        )
    if unsurveyed > _SHARE_WORTH_SAYING:
        sentences.append(
            f"{unsurveyed:.0%} of the site is over {_FAR_FROM_SURVEY_M:g} m from any point: "
            "add points there if the robot will go there."
        )
    elif grade == "poor" and not (miswired or suspects):
        sentences.append("Add points, and check that three or more LEDs are seen everywhere.")
    return " ".join(sentences)


def _grade(validation: Validation) -> str:
    for word, (median_m, p90_m) in _GRADES_M.items():
        if validation.median_m <= median_m and validation.p90_m <= p90_m:
            return word
    return "poor"
