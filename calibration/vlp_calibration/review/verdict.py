"""What a survey is worth, in plain words."""

from typing import Literal

from vlp_calibration.review.cautions import lamps_in_a_row, places_look_alike, unsurveyed_part
from vlp_calibration.review.suspects import MOST_SUSPECTS
from vlp_calibration.review.words import length_in_words
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

Grade = Literal["good", "fair", "poor", "unproven"]

# The median and the 90th percentile of the error that each word allows.
_GRADES_M: dict[Grade, tuple[float, float]] = {"good": (0.15, 0.4), "fair": (0.35, 0.9)}
# Fewer points are fitted almost exactly, so cross-validation flatters them.
_FEWEST_TO_GRADE = 9


def give_verdict(
    site: Site, survey: Survey, light_map: LightMap, suspects: int, miswired: bool
) -> str:
    """The first sentence is the judgement; the rest give the figures and the next step."""
    validation = light_map.validation
    unsurveyed = unsurveyed_part(site, light_map)
    few = len(survey) < _FEWEST_TO_GRADE
    grade = give_grade(light_map)
    if miswired:
        sentences = ["Check the set-up first: the readings do not fit the LED positions."]
    elif suspects == 1:
        sentences = [f"The map is {grade}, but 1 point disagrees with its neighbours."]
    elif suspects:
        count = f"{suspects} or more" if suspects == MOST_SUSPECTS else suspects
        sentences = [f"The map is {grade}, but {count} points disagree with their neighbours."]
    elif unsurveyed and not few:
        sentences = [f"The map is {grade} where it was surveyed."]
    else:
        sentences = [f"The map is {grade}."]
    if validation:
        sentences.append(
            f"Expect half of all fixes within {length_in_words(validation.median_m)} of the "
            f"truth, and nine in ten within {length_in_words(validation.p90_m)}."
        )
    if few:
        sentences.append(f"With only {len(survey)} points the error may be far larger: add more.")
    elif unsurveyed:
        sentences.append(unsurveyed)
    elif grade == "poor" and not (miswired or suspects):
        sentences.append("Add points, and check that three or more LEDs are seen everywhere.")
    sentences += filter(None, [lamps_in_a_row(light_map), places_look_alike(light_map)])
    return " ".join(sentences)


def give_grade(light_map: LightMap) -> Grade:
    validation = light_map.validation
    if validation is None or validation.tried < _FEWEST_TO_GRADE:
        return "unproven"
    for word, (median_m, p90_m) in _GRADES_M.items():
        if validation.median_m <= median_m and validation.p90_m <= p90_m:
            return word
    return "poor"
