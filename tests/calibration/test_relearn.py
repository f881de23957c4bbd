import functools
from dataclasses import replace

import numpy as np
import pytest

from tests.support import mapping_drives as drives
from tests.support.measured import measured
from tests.support.worlds import cell_centres_m, office_site
from vlp_calibration.drive import Drive, leg_of_rows
from vlp_calibration.fitting import fit
from vlp_calibration.relearn import Change, OldSurvey, relearn
from vlp_positioning import InputError, Settings, Survey

SITE = office_site()
ROOM = drives.LitRoom(SITE, walls_beyond_m=0.3)
POINTS_M = cell_centres_m(SITE, 7, 5)
LANES_M = drives.lanes_m(SITE, 0.9)


@functools.cache
def old_survey(without=None):
    rss = ROOM.read(POINTS_M)
    rss[:, np.array(SITE.led_ids) == without] = np.nan
    return OldSurvey.fitted(SITE, Survey.of(POINTS_M, rss))


def room_with(led, **changes):
    leds = tuple(replace(each, **changes) if each.id == led else each for each in SITE.leds)
    return replace(ROOM, site=replace(SITE, leds=leds))


def light_alone(room, corners_m=LANES_M, gains=1.0):
    return Drive((leg_of_rows(gains * drives.driven(room, corners_m).rss[::4], None),))


def assert_mended(room, survey):
    site = replace(SITE, receiver=room.site.receiver)
    result = drives.scored(site, fit(site, survey, Settings(model="gp")), *room.checks(100))
    assert result.median_m < 0.025
    assert result.coverage95 >= 0.88
    assert result.good >= 0.8 * result.rows


def test_a_moved_lamp_is_named_with_its_new_place_and_the_map_is_mended():
    room = room_with("L3", position_m=(3.7, 1.4, 2.6))
    result = relearn(SITE, old_survey(), light_alone(room))
    (change,) = result.changes
    assert (change.lamp, change.change) == ("L3", Change.MOVED)
    assert change.place_m == pytest.approx((3.7, 1.4), abs=0.1)
    assert change.moved_m == pytest.approx(0.85, abs=0.1)
    assert "Correct the place of L3" in result.warnings[0]
    assert_mended(room, result.survey)


def test_a_new_lamp_is_learned_with_the_help_of_odometry():
    result = relearn(SITE, old_survey(without="L4"), drives.driven(ROOM, LANES_M).drive)
    (change,) = result.changes
    assert (change.lamp, change.change) == ("L4", Change.ADDED)
    assert change.place_m == pytest.approx((2.8, 2.9), abs=0.1)
    assert_mended(ROOM, result.survey)


def test_a_survey_from_another_height_is_relearned_at_the_present_one():
    site = replace(SITE, receiver=replace(SITE.receiver, height_m=0.35))
    survey = replace(old_survey(without="L4").survey, heights_m=np.zeros(len(POINTS_M)))
    room = replace(ROOM, site=site, powers=((2.6 / 2.25) ** 2,))
    result = relearn(site, OldSurvey.fitted(site, survey), drives.driven(room, LANES_M).drive)
    assert_mended(room, result.survey)


def test_rows_that_the_old_map_placed_hold_only_the_new_lamp():
    survey = relearn(SITE, old_survey(without="L4"), light_alone(ROOM)).survey
    has_reading = np.isfinite(survey.rss)
    assert survey.located.sum() == len(survey) - len(POINTS_M) > 50
    assert (has_reading[survey.located] == [0, 0, 0, 1, 0, 0]).all()
    assert (has_reading[~survey.located] == [1, 1, 1, 0, 1, 1]).all()


def test_lamps_that_have_aged_keep_their_readings_scaled():
    gains = np.array([1, 0.7, 1, 1, 0.85, 1])
    result = relearn(SITE, old_survey(), light_alone(ROOM, gains=gains))
    assert [(each.lamp, each.change) for each in result.changes] == [
        ("L2", Change.AGED),
        ("L5", Change.AGED),
    ]
    assert result.survey.rss == pytest.approx(gains * old_survey().survey.rss, rel=0.02)


def test_a_lamp_with_another_beam_is_called_replaced():
    result = relearn(SITE, old_survey(), light_alone(room_with("L4", order=3.0)))
    assert [(each.lamp, each.change) for each in result.changes] == [("L4", Change.REPLACED)]


def test_a_passing_shadow_darkness_and_more_noise_change_nothing():
    drive = light_alone(replace(ROOM, noise_sd=4.0))
    drive.legs[0].rss[40:60, 2] *= 0.3
    drive.legs[0].rss[200:230] = 0.0
    result = relearn(SITE, old_survey(), drive)
    assert (result.changes, result.notes) == ((), ("No lamp has changed.",))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda rss: rss[:, [1, 0, 5, 3, 4, 2]], "Too few lamps are unchanged"),
        (lambda rss: rss * [1, 1, 0, 1, 1, 1], "enabled = false"),
        (lambda rss: rss[:10], "too short"),
    ],
)
def test_a_drive_that_cannot_mend_the_map_is_refused(spoil, cause):
    rss = spoil(light_alone(ROOM).legs[0].rss)
    with pytest.raises(InputError, match=cause):
        relearn(SITE, old_survey(), Drive((leg_of_rows(rss, None),)))


def test_one_straight_line_cannot_teach_a_new_lamp():
    with pytest.raises(InputError, match="one straight line"):
        relearn(SITE, old_survey(without="L4"), light_alone(ROOM, [(0.5, 2.0), (5.5, 2.2)]))


def test_in_the_lobby_a_lamp_is_relearned_within_a_centimetre_of_surveying_again(data):
    lobby = measured(data, "lobby")
    site, table, _ = drives.measured_drive(data, "lobby", "lanes.csv")
    survey = lobby.survey(100)
    then = replace(survey, rss=survey.rss[:, [0, 1, 2, 3, 8, 5, 6, 7, 8, 9, 10]])
    result = relearn(site, OldSurvey.fitted(site, then), Drive((leg_of_rows(table.rss, None),)))
    assert [(each.lamp, each.change) for each in result.changes] == [("L5", Change.MOVED)]
    ours, again = (
        drives.scored(site, fit(site, each), lobby.rss[::2], lobby.truth_m[::2])
        for each in (result.survey, survey)
    )
    assert ours.median_m < again.median_m + 0.01
    assert ours.coverage95 >= 0.88
    assert ours.good >= 0.8 * ours.rows
