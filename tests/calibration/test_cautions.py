"""What `vlpd fit` warns of."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.processes import vlpd
from tests.support.rooms import give_map
from tests.support.sites import paper_room, write_site
from tests.support.worlds import World, fitted, office_site, without_led_positions
from vlp_calibration.fitting import fit
from vlp_calibration.review import cautions, review_survey

OFFICE = office_site()


def test_a_sound_room_gets_no_warning():
    light_map = fitted(OFFICE, 5)
    assert cautions.lamps_in_a_row(light_map) is None
    assert cautions.places_look_alike(light_map) is None
    assert cautions.unsurveyed_part(OFFICE, light_map) is None
    assert cautions.moved_lamps(OFFICE, light_map) == []


@pytest.mark.parametrize("placed", [True, False])
def test_lamps_in_a_row_are_named(placed):
    site = office_site([(0.8, 1.5), (2.3, 1.8), (3.8, 2.1), (5.3, 2.4)])
    survey = World(site, nodes=900).survey(5)
    light_map = fit(site if placed else without_led_positions(site), survey)
    assert cautions.lamps_in_a_row(light_map).startswith("The lamps lie in a row")


def test_the_part_of_a_widened_site_that_was_not_surveyed_is_named():
    site = replace(OFFICE, x_m=(0.0, 8.0))
    sentence = cautions.unsurveyed_part(site, fit(site, World(OFFICE).survey(6, 4)))
    assert "not surveyed, most of all within x = 6.7 to 8.0 and y = 0.0 to 4.0 m" in sentence


def test_of_a_large_site_the_surveyed_part_is_named():
    site = replace(OFFICE, x_m=(0.0, 100.0), y_m=(0.0, 100.0))
    sentence = cautions.unsurveyed_part(site, fit(site, World(OFFICE).survey(6, 4)))
    assert re.match(r"Most of .* all but x = 0.0 to 6.\d and y = 0.0 to 4.\d m", sentence)


def test_a_map_is_not_called_good_when_a_lamp_has_moved_since_the_survey():
    site = replace(
        OFFICE, leds=(replace(OFFICE.leds[0], position_m=(1.5, 1, 2.6)), *OFFICE.leds[1:])
    )
    survey = World(OFFICE).survey(6)
    review = review_survey(site, survey, fit(site, survey))
    (sentence,) = review.wiring
    assert "L1" in sentence
    assert "`vlpd relearn`" in sentence
    assert "is good" not in review.verdict


def test_fit_says_that_it_carried_the_survey_and_that_a_lamp_may_have_moved(tmp_path):
    give_map(write_site(tmp_path))
    leds = paper_room()["led"]
    leds[1]["position_m"] = np.add(leds[1]["position_m"], (0.1, 0, 0)).tolist()
    said = vlpd("fit", "-c", write_site(tmp_path, led=leds, receiver={"height_m": -0.45})).stdout
    assert "taken at a height of -0.65 m, and is carried to height_m = -0.45" in said
    (warning,) = [line for line in said.splitlines() if line.startswith("Warning")]
    assert "a new place for L2" in warning
    assert "`vlpd relearn`" in warning
