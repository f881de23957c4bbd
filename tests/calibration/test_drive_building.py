"""Drives under lamps that share frequencies: mapping, relearning, and one map for a fleet."""

import functools
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.spatial import KDTree

from tests.support import mapping_drives as drives
from tests.support.worlds import cell_centres_m
from vlp_calibration.drive import Datum, Drive, leg_of_rows, solve_drive
from vlp_calibration.fitting import fit
from vlp_calibration.relearn import Change, OldSurvey, relearn
from vlp_calibration.store import SurveyStore
from vlp_calibration.tables import read_survey, read_table, write_survey
from vlp_daemon.site.file import load_site
from vlp_positioning import InputError, Led, Receiver, Settings, Site, Survey

GP = Settings(model="gp")


def hall(pattern):
    """Lamps 2 m apart and 1.8 m up. Each digit of the pattern is a lamp's LED, a word to a row."""
    rows = pattern.split()
    places_m = {}
    for row, column in product(range(len(rows)), range(len(rows[0]))):
        places_m.setdefault(rows[row][column], []).append((2 * column + 1, 2 * row + 1, 1.8))
    leds = tuple(Led(f"L{led}", positions_m=places_m[led]) for led in sorted(places_m))
    return Site("hall", (0.0, 2.0 * len(rows[0])), (0.0, 2.0 * len(rows)), Receiver(0.0), leds)


SITE = hall("12345 56721 34567")
ROOM = drives.LitRoom(SITE, reflectance=0.3)


@functools.cache
def mapped():
    made = drives.driven(ROOM, drives.lanes_m(SITE, 1.0))
    return made, solve_drive(SITE, made.drive)


def with_lamp(led, lamp, place_m):
    places_m = list(SITE.leds[led].positions_m)
    places_m[lamp] = (*place_m, 1.8)
    leds = [*SITE.leds[:led], replace(SITE.leds[led], positions_m=places_m), *SITE.leds[led + 1 :]]
    return replace(SITE, leds=tuple(leds))


def test_a_drive_finds_its_own_place_among_lamps_that_share_frequencies():
    made, solved = mapped()
    assert np.quantile(made.errors_m(solved.survey), 0.9) < 0.03
    assert solved.datum is Datum.LAMPS
    assert solved.lamps.centre_m == pytest.approx(SITE.lamps_m[:, :2], abs=0.05)
    assert solved.warnings == ()


def test_a_robot_of_another_height_and_gain_imports_the_survey(tmp_path):
    with (tmp_path / "building.csv").open("w") as table:
        write_survey(table, mapped()[1].survey, SITE.led_ids, 0.0)
    taller = replace(SITE, receiver=Receiver(0.2))
    with SurveyStore(tmp_path) as store:
        survey = store.load(
            store.add(SITE, read_survey(table.name, taller, height_m=0.0), "fleet"), taller
        )
    rss, truth_m = replace(ROOM, site=taller).checks(200)
    result = drives.scored(taller, fit(taller, survey, GP), 0.7 * rss, truth_m)
    assert result.median_m < 0.04
    assert result.coverage95 >= 0.88


def test_a_pattern_that_repeats_needs_the_start():
    site = hall("123123 456456")
    made = drives.driven(drives.LitRoom(site, 0.0), [(7, 1), (11, 1), (11, 3), (7, 3), (7, 2)])
    with pytest.raises(InputError, match=r"repeat their pattern.*--start"):
        solve_drive(site, made.drive)
    solved = solve_drive(site, replace(made.drive, start=(7.3, 1.2, 0.2)))
    assert np.median(made.errors_m(solved.survey)) < 0.05


def test_a_drive_that_does_not_fit_the_lamps_is_refused():
    leg = drives.driven(ROOM, [(1, 1), (6, 1), (6, 4), (1, 4)]).drive.legs[0]
    with pytest.raises(InputError, match="does not match the lamps' places"):
        solve_drive(SITE, Drive((replace(leg, rss=leg.rss[:, [3, 5, 0, 6, 1, 4, 2]]),)))


def test_of_the_lamps_on_one_frequency_only_the_moved_one_is_relearned():
    points_m = cell_centres_m(SITE, 12, 7)
    old = OldSurvey.fitted(SITE, Survey.of(points_m, ROOM.read(points_m)))
    room = replace(ROOM, site=with_lamp(1, 0, (2.6, 1.4)))
    rss = drives.driven(room, drives.lanes_m(replace(SITE, x_m=(0.0, 5.5)), 1.0)).rss[::12]
    result = relearn(SITE, old, Drive((leg_of_rows(rss, None),)))
    (change,) = result.changes
    assert (change.lamp, change.change) == ("L2 at (3.00, 1.00)", Change.MOVED)
    assert change.place_m == pytest.approx((2.6, 1.4), abs=0.1)
    kept = np.isfinite(result.survey.rss[: len(points_m), 1])
    assert kept[points_m[:, 0] > 6.5].all() and not kept[points_m[:, 0] < 3].any()
    score = drives.scored(room.site, fit(room.site, result.survey, GP), *room.checks(100))
    assert score.median_m < 0.03
    assert score.coverage95 >= 0.88


def test_in_the_real_building_walls_and_beating_do_not_bend_the_path(data):
    site = load_site(data / "building/site-with-lamps.toml").site
    walk, rows = read_table(data / "building/walk.csv", site), slice(3200, 4400, 3)
    survey = solve_drive(site, Drive((leg_of_rows(walk.rss[rows], walk.odometry[rows]),))).survey
    survey = survey.select(np.isfinite(survey.rss).all(axis=1))
    off_m = survey.points_m - walk.points_m[KDTree(walk.rss).query(survey.rss)[1]]
    # The data's lamps and its true places are in frames that lie some 17 cm apart.
    assert np.median(np.hypot(*(off_m - np.median(off_m, axis=0)).T)) < 0.15
