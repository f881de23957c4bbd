"""A survey outlives a change of the photodiode's height, or an LED that is given up."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.worlds import World, drive, office_site, random_points_m, without_led_positions
from vlp_calibration.fitting import fit
from vlp_calibration.review import review_survey
from vlp_positioning import InputError, Survey
from vlp_positioning.maps.channel import direct_gain
from vlp_positioning.scoring import score

OFFICE = office_site()
SURVEY = replace(World(OFFICE).survey(7, 5), heights_m=np.zeros(35))


def at_height(height_m):
    """The office, and frames there by the same receiver: a `World` scales its brightest to 300."""
    site = replace(OFFICE, receiver=replace(OFFICE.receiver, height_m=height_m))
    world, below_m = World(site, nodes=900), OFFICE.led_positions_m[:, :2]
    gain = direct_gain(below_m, site).max() / direct_gain(below_m, OFFICE).max()
    return site, lambda points_m: world.read(points_m, gain)


def checked(site, light_map, read):
    truth_m = random_points_m(site, 150, margin_m=0.2)
    return score(drive(site, light_map, read(truth_m), range(150))[0], truth_m)


@pytest.mark.parametrize(("placed", "height_m"), [(True, 0.35), (False, 0.35), (True, -0.5)])
def test_a_survey_is_carried_to_another_height(placed, height_m):
    site, read = at_height(height_m)
    site = site if placed else without_led_positions(site)
    light_map = fit(site, SURVEY)
    result = checked(site, light_map, read)
    assert light_map.height_m == height_m
    assert result.median_m <= (0.04 if height_m > 0 else 0.06)
    assert result.coverage95 >= 0.88
    assert result.good >= 0.85 * result.rows
    assert 1 / 2 < light_map.validation.median_m / result.median_m < 2


def test_points_added_at_the_new_height_join_the_carried_ones():
    site, read = at_height(0.3)
    more_m = random_points_m(site, 8, margin_m=0.4, seed=3)
    both = Survey.of(np.vstack([SURVEY.points_m, more_m]), np.vstack([SURVEY.rss, read(more_m)]))
    both = replace(both, heights_m=np.repeat([0.0, 0.3], [35, 8]))
    light_map = fit(site, both)
    assert checked(site, light_map, read).median_m <= 0.04
    assert review_survey(site, both, light_map).suspects == ()


def test_an_led_learned_at_the_new_height_leaves_the_others_to_be_carried():
    site, read = at_height(0.35)
    more_m, relearned = random_points_m(site, 100, margin_m=0.2, seed=3), np.arange(6) == 4
    rss = np.where(relearned, np.nan, SURVEY.rss), np.where(relearned, read(more_m), np.nan)
    both = Survey.of(np.vstack([SURVEY.points_m, more_m]), np.vstack(rss))
    later = np.arange(135) >= 35
    result = checked(site, fit(site, replace(both, heights_m=0.35 * later, located=later)), read)
    assert result.median_m <= 0.04
    assert result.coverage95 >= 0.88


def test_a_survey_is_not_carried_further_than_half_a_metre():
    site = replace(OFFICE, receiver=replace(OFFICE.receiver, height_m=0.6))
    with pytest.raises(InputError, match=r"height of 0 m, and height_m is 0\.6.*more than 0\.5 m"):
        fit(site, SURVEY)


def test_a_disabled_led_keeps_the_survey_and_is_ignored():
    site = replace(OFFICE, leds=(replace(OFFICE.leds[0], enabled=False), *OFFICE.leds[1:]))
    light_map = fit(site, SURVEY)
    result = checked(site, light_map, lambda at_m: World(OFFICE).read(at_m, np.arange(6) > 0))
    assert light_map.led_ids == OFFICE.led_ids[1:]
    assert result.median_m < 0.03
    assert result.good >= 0.85 * result.rows
