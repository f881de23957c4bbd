import math
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.rooms import grid_survey
from tests.support.slips import named_first, reviewed, slipped
from vlp_calibration.repeats import merge_repeats
from vlp_calibration.review.wiring import check_wiring
from vlp_calibration.tables import read_survey
from vlp_daemon.site.file import load_site
from vlp_positioning.geometry import Led, Receiver, Site
from vlp_positioning.survey import Survey
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

PLACES_M = [(1.0, 0.8), (3.2, 1.5), (5.3, 0.9), (1.6, 3.4), (4.4, 4.1)]
UNEVEN = Site(
    "uneven",
    (0.0, 6.0),
    (0.0, 5.0),
    Receiver(height_m=0.1, floor=15.0),
    tuple(Led(f"L{n}", (x, y, 2.5)) for n, (x, y) in enumerate(PLACES_M, 1)),
)


@pytest.fixture(scope="module")
def clean():
    points_m = np.array(
        [(x, y) for x in np.linspace(0.4, 5.6, 5) for y in np.linspace(0.4, 4.6, 5)]
    )
    return Survey.of(points_m, Room(UNEVEN, reflectance=0.5).measure(points_m))


def find_suspects(site, survey, model="auto"):
    return reviewed(site, survey, model).suspects


def test_a_clean_survey_has_nothing_to_mend(clean):
    review = reviewed(UNEVEN, clean)
    assert (review.suspects, review.wiring) == ((), ())
    assert review.verdict.startswith("The map is good. Expect half of all fixes within")


def test_a_misplaced_point_is_named_with_its_true_place_and_its_neighbours_are_not(clean):
    review = reviewed(UNEVEN, slipped(clean, 12, (0.9, -0.8)))
    (suspect,) = review.suspects
    assert (suspect.index, suspect.point_m) == (12, (3.9, 1.7))
    said = re.search(r"at \(3.90, 1.70\) reads like \((.*?), (.*?)\)", suspect.sentence)
    assert math.dist(map(float, said.groups()), clean.points_m[12]) < 0.2
    assert "1 point disagrees" in review.verdict


@pytest.mark.parametrize(("direction_deg", "pooled"), [(0, False), (135, False), (270, True)])
def test_a_point_entered_1_2_m_off_in_the_real_lab_is_named_first(data, direction_deg, pooled):
    site = load_site(data / "lab/site.toml").site
    survey = read_survey(data / "lab/survey-25.csv", site)
    assert named_first(site, survey, direction_deg, pooled=pooled) >= 20


@pytest.mark.parametrize("room", ["lab", "lobby"])
def test_a_real_survey_of_25_points_has_no_suspect_and_no_wiring_fault(data, room):
    site = load_site(data / room / "site.toml").site
    survey = read_survey(data / room / "survey-25.csv", site)
    assert find_suspects(site, survey) == find_suspects(site, survey, "knn") == ()
    assert check_wiring(site, survey) == ()


@pytest.mark.parametrize("per_side", [3, 4, 15])
def test_a_slip_is_found_in_a_survey_of_any_size(per_side):
    survey = grid_survey(per_side)
    assert find_suspects(paper_site(), survey) == ()
    suspects = find_suspects(paper_site(), slipped(survey, 4, (1.2, 0)))
    assert [suspect.index for suspect in suspects] == [4]


def test_two_points_entered_in_each_others_place_are_both_named(clean):
    points_m = clean.points_m.copy()
    points_m[[7, 12]] = points_m[[12, 7]]
    suspects = find_suspects(UNEVEN, replace(clean, points_m=points_m))
    assert {suspect.index for suspect in suspects} == {7, 12}


def test_two_points_that_slipped_together_do_not_vouch_for_each_other():
    survey = slipped(slipped(grid_survey(15), 16, (3.4, 3.4)), 17, (3.4, 3.4))
    suspects = find_suspects(paper_site(), survey)
    assert {suspect.index for suspect in suspects} == {16, 17}
    assert all("reads like (-" in suspect.sentence for suspect in suspects)


def test_a_point_pooled_with_another_that_was_given_its_coordinates_is_named(clean):
    points_m = clean.points_m.copy()
    points_m[12] = points_m[7]
    (suspect,) = find_suspects(UNEVEN, merge_repeats(replace(clean, points_m=points_m)))
    assert suspect.index == 7
    assert "another point was given these coordinates" in suspect.sentence


def test_a_shadow_is_named_with_its_led():
    survey = grid_survey(6)
    survey.rss[14, 0] *= 0.3
    (suspect,) = find_suspects(paper_site(), survey)
    assert suspect.index == 14
    assert "much less light from L1" in suspect.sentence


def test_missing_readings_neither_raise_nor_hide_a_suspect(clean):
    rss = np.where(np.arange(125).reshape(25, 5) % 11 == 0, np.nan, clean.rss)
    patchy = replace(clean, rss=rss)
    assert find_suspects(UNEVEN, patchy) == ()
    assert find_suspects(UNEVEN, slipped(patchy, 11, (1.2, 0)))[0].index == 11


def test_points_in_an_unlit_part_of_the_site_are_not_suspects():
    site = replace(UNEVEN, x_m=(0.0, 16.0))
    points_m = np.array([(x, y) for x in np.arange(0.5, 16) for y in np.arange(0.5, 5)])
    assert find_suspects(site, Survey.of(points_m, Room(site).measure(points_m))) == ()


def test_a_coarse_model_gives_the_same_suspects(clean):
    assert find_suspects(UNEVEN, clean, "knn") == ()
    (suspect,) = find_suspects(UNEVEN, slipped(clean, 6, (0, 1.2)), "knn")
    assert suspect.index == 6


def test_a_survey_too_small_to_test_itself_is_not_called_good():
    verdict = reviewed(paper_site(), grid_survey(2)).verdict
    assert verdict.startswith("The map is unproven.")
    assert "With only 4 points" in verdict


def test_points_are_suggested_apart_from_each_other_where_there_are_none(clean):
    review = reviewed(UNEVEN, clean.select(clean.points_m[:, 0] < 3.5))
    first, second, *_ = np.array(review.suggestions_m)
    assert all(4.5 < x_m < 6 for x_m in (first[0], second[0]))
    assert np.linalg.norm(first - second) > 1.5
    assert "of the site is not surveyed, most of all within x = 4." in review.verdict


@pytest.mark.parametrize(
    ("order", "words"),
    [
        ([0, 3, 2, 1, 4], ["L2 and L4 are swapped"]),
        ([1, 0, 2, 4, 3], ["L1 and L2 are swapped", "L4 and L5 are swapped"]),
        ([1, 2, 0, 3, 4], ["L1 hangs at L2's position, L2 hangs at L3's position, L3 hangs at L1"]),
    ],
)
def test_swapped_leds_are_named(clean, order, words):
    sentences = check_wiring(UNEVEN, replace(clean, rss=clean.rss[:, order]))
    assert all(part in sentence for part, sentence in zip(words, sentences, strict=True))


@pytest.mark.parametrize(
    ("entered", "words"),
    [
        (lambda x, y: (6 - x, y), "x is mirrored"),
        (lambda x, y: (x, 5 - y), "y is mirrored"),
        (lambda x, y: (6 - x, 5 - y), "both x and y are mirrored"),
        (lambda x, y: (y, x), "x and y are exchanged"),
        (lambda x, y: (y, 6 - x), "x and y are exchanged and one is mirrored"),
    ],
)
def test_mirrored_or_exchanged_axes_are_named(clean, entered, words):
    survey = replace(clean, points_m=np.column_stack(entered(*clean.points_m.T)))
    (sentence,) = check_wiring(UNEVEN, survey)
    assert f"that {words} between" in sentence


def test_in_a_symmetric_room_a_mirror_and_its_swaps_are_both_named():
    survey = grid_survey(3)
    review = reviewed(paper_site(), replace(survey, points_m=survey.points_m * (-1, 1)))
    (sentence,) = review.wiring
    assert "x is mirrored" in sentence
    assert "L1 and L3 are swapped and L2 and L4 are swapped" in sentence
    assert review.verdict.startswith("Check the set-up first")


def test_a_wrong_led_position_is_named(clean):
    site = replace(UNEVEN, leds=(*UNEVEN.leds[:4], Led("L5", (0.4, 4.1, 2.5))))
    (sentence,) = check_wiring(site, clean)
    assert "L5 does not centre on its position_m, (0.40, 4.10)" in sentence


def test_leds_that_are_dark_or_have_no_position_are_not_judged(clean):
    rss = clean.rss[:, [1, 0, 2, 3, 4]].copy()
    rss[:, 2], rss[::2, 3] = 15.0, np.nan
    site = replace(UNEVEN, leds=(Led("L1"), Led("L2"), *UNEVEN.leds[2:]))
    assert check_wiring(site, replace(clean, rss=rss)) == ()
