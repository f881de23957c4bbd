"""Light that the survey never showed must not give a wrong pose with a small ellipse."""

import functools
import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.floors import L_SHAPE, lamp_grid_m
from tests.support.measured import errors_m, misleading
from tests.support.worlds import (
    World,
    along,
    cell_centres_m,
    drive,
    fitted,
    office_site,
    paper_world,
    raised,
    random_points_m,
)
from vlp_calibration.fitting import fit
from vlp_positioning import Estimator, Led, Prediction, Receiver, Site, Survey
from vlp_positioning.scoring import score
from vlp_simulation.paths import Route, lap
from vlp_simulation.room import Room

pytestmark = pytest.mark.filterwarnings("error")

OFFICE = office_site(floor=5.0, ceiling=500.0)
FOUR_LAMPS = office_site([(1.2, 1.0), (1.5, 3.1), (4.4, 0.8), (4.7, 2.9)])
CORRIDOR = office_site([(1.0, 1.5), (3.0, 1.5), (5.0, 1.5)], size_m=(6.0, 3.0))
TIMES_S = np.arange(240) / 20
LAP_M = along(lap(OFFICE, speed_m_s=0.6, reach=0.6), TIMES_S)[0]


def located(site, light_map, rss, times_s=TIMES_S):
    """The fixes, and the problems that were told at the end."""
    estimator = Estimator(site, light_map)
    fixes = [estimator.locate(frame, None, t) for frame, t in zip(rss, times_s, strict=False)]
    return fixes, " ".join(estimator.problems)


def covered(fixes, truth_m):
    """The share of frames that give no fix, or an ellipse that holds the truth."""
    result = score(fixes, truth_m)
    return 1 - (1 - result.coverage95) * result.fixes / result.rows if result.fixes else 1.0


@functools.cache
def open_sided(room, widened):
    """A room whose floor goes on for 4 m past its survey: the world, the site and its map."""
    whole = replace(room, x_m=(0.0, 10.0))
    points_m, site = cell_centres_m(room, 8), whole if widened else room
    return World(whole), site, fit(site, Survey.of(points_m, World(whole, seed=1).read(points_m)))


@pytest.mark.parametrize("widened", [False, True], ids=["out of the site", "past the survey"])
@pytest.mark.parametrize("start_m", [3.0, 7.5], ids=["driven there", "started there"])
@pytest.mark.parametrize("room", [OFFICE, FOUR_LAMPS], ids=["six lamps", "four"])
def test_a_robot_beyond_the_survey_is_never_good_and_the_status_says_so(room, start_m, widened):
    world, site, light_map = open_sided(room, widened)
    truth_m = np.linspace((start_m, 1.0), (8.2, 2.4), 120)
    fixes, told = located(site, light_map, world.read(truth_m))
    assert not any(f.quality == "good" for f, (x, _) in zip(fixes, truth_m, strict=True) if x > 6.6)
    assert not misleading(fixes, truth_m).any()
    assert covered(fixes, truth_m) > 0.9
    assert told.startswith("The robot may have left")
    assert "relearn" not in told


def test_a_robot_that_drives_back_in_is_good_again():
    world, site, light_map = open_sided(OFFICE, False)
    truth_m = np.linspace((8.0, 1.0), (3.0, 2.4), 120)
    fixes, told = located(site, light_map, world.read(truth_m))
    assert {fix.quality for fix in fixes[80:]} == {"good"}
    assert errors_m(fixes, truth_m)[80:].max() < 0.1
    assert not told


@pytest.mark.parametrize("rise_m", [0.3, -0.25])
def test_a_photodiode_at_another_height_is_located_and_the_height_is_told(rise_m):
    fixes, told = located(OFFICE, fitted(OFFICE, 8), raised(OFFICE, rise_m, LAP_M))
    assert not misleading(fixes, LAP_M).any()
    assert score(fixes, LAP_M).median_m < 0.1
    assert covered(fixes, LAP_M) > 0.85
    assert float(re.search(r"height of about (\S+) m", told)[1]) == pytest.approx(rise_m, abs=0.11)


def test_the_papers_methods_are_spared_another_height_too():
    light_map = fitted(OFFICE, 8, model="kappa")
    fixes, _ = located(OFFICE, light_map, raised(OFFICE, 0.3, LAP_M[:100]))
    assert score(fixes, LAP_M[:100]).median_m < 0.12


def test_a_gain_that_a_height_explains_as_well_is_not_good_until_the_robot_has_moved():
    world, light_map = paper_world(side=12)
    truth_m = along(lap(world.site, reach=0.6), np.maximum(TIMES_S - 2, 0) + 2)[0]
    fixes, _ = located(world.site, light_map, world.read(truth_m, 0.7))
    assert not any(fix.quality == "good" for fix in fixes[:40])
    assert score(fixes[160:], truth_m[160:]).good > 75
    assert covered(fixes, truth_m) > 0.95


def test_a_robot_that_moved_in_the_dark_is_not_taken_for_a_change_of_light():
    world, light_map = paper_world(side=12)
    times_s = np.arange(600) / 20
    truth_m = along(Route([(-1.6, -1), (1.7, -1.4), (0.9, 1.8)], 0.5), times_s)[0]
    fixes, _ = located(
        world.site, light_map, world.read(truth_m, (times_s % 3 < 1)[:, None]), times_s
    )
    assert not misleading(fixes, truth_m).any()
    assert score(fixes, truth_m).good > 190


@pytest.mark.parametrize("shade", [0.02, 0.5, "uneven"])
@pytest.mark.parametrize("clear_frames", [0, 10], ids=["from the start", "on the way"])
def test_with_most_lamps_shaded_the_ellipse_holds_the_truth_or_there_is_no_fix(shade, clear_frames):
    random, world = np.random.default_rng(0), World(OFFICE)
    fixes, truth_m = [], []
    for start in range(0, 200, 20):
        places_m = LAP_M[start : start + clear_frames + 10]
        gain = np.ones((len(places_m), 6))
        shares = random.uniform(0.1, 0.7, 4) if shade == "uneven" else shade
        gain[clear_frames:, random.permutation(6)[:4]] = shares
        fixes += located(OFFICE, fitted(OFFICE, 8), world.read(places_m, gain))[0][clear_frames:]
        truth_m += list(places_m[clear_frames:])
    assert covered(fixes, np.array(truth_m)) >= 0.95
    assert not any(fix.quality == "good" for fix in fixes)


def test_noisier_light_than_the_surveys_is_learned_and_then_good():
    world = World(OFFICE)
    noise = np.random.default_rng(0).normal(0, 4 * world.room.noise_sd, (240, 6))
    estimator, fixes = Estimator(OFFICE, fitted(OFFICE, 8)), []
    for rss, time_s in zip(world.read(LAP_M) + noise, TIMES_S, strict=True):
        fixes.append(estimator.locate(rss, None, time_s))
        assert not estimator.problems
    result = score(fixes[60:], LAP_M[60:])
    assert result.good > 0.9 * result.rows
    assert result.coverage95 > 0.88


def test_one_frame_that_fits_poorly_is_not_good_though_no_led_stands_out():
    world, estimator = World(OFFICE), Estimator(OFFICE, fitted(OFFICE, 8))
    frames = world.read([(3.0, 2.0)] * 31)
    *_, clean = [estimator.locate(frame) for frame in frames[:30]]
    sd = fitted(OFFICE, 8).light.sd.at(np.array([(3.0, 2.0)]))[0]
    fix = estimator.locate(frames[30] + 3.5 * sd * (1, -1, -1, 1, 1, -1))
    assert (clean.quality, fix.quality, fix.leds_rejected) == ("good", "degraded", ())


def test_too_few_leds_left_to_bear_each_other_out_give_no_fix():
    world, estimator = World(OFFICE), Estimator(OFFICE, fitted(OFFICE, 8))
    frames = world.read([(3.0, 2.0)] * 11)
    frames[10, [0, 3, 4]] = 5.0
    assert [estimator.locate(frame) for frame in frames][10].quality == "none"


def test_overlapping_windows_are_not_taken_for_independent_frames():
    """A knock that spoils one window shows in all twenty frames that overlap it."""
    world, times_s = World(OFFICE), np.arange(200) / 200
    frames = world.read([(3.0, 2.0)] * 200)
    frames[100:120, 0] = 5.0
    fixes, _ = drive(OFFICE, fitted(OFFICE, 8), frames, times_s, window_s=0.1)
    assert {fix.quality for fix in fixes[120:]} == {"good"}


def standing(place_m, sd_m=0.01, normal=(0.0, 0.0, 1.0)):
    return [Prediction(tuple(place_m), ((sd_m**2, 0.0), (0.0, sd_m**2)), normal)]


def test_the_wheels_settle_places_that_look_alike():
    truth_m = np.linspace((1.5, 0.5), (4.5, 0.6), 40)
    estimator = Estimator(CORRIDOR, fitted(CORRIDOR, 8))
    frames = zip(World(CORRIDOR).read(truth_m), truth_m, strict=True)
    fixes = [estimator.locate(rss, predictions=standing(place_m, 0.05)) for rss, place_m in frames]
    assert errors_m(fixes, truth_m)[2:].max() < 0.2
    assert score(fixes, truth_m).good > 30


def test_the_wheels_tell_a_change_of_light_from_a_move():
    world, light_map = paper_world(side=12)
    place_m = 1.45, 0.8
    frames = world.read([place_m] * 40, np.repeat([1.0, 0.94], 20)[:, None])
    estimator = Estimator(world.site, light_map)
    fixes = [estimator.locate(rss, predictions=standing(place_m)) for rss in frames]
    assert np.median(errors_m(fixes[25:], place_m)) < 0.04


def test_a_robot_that_was_carried_is_found_whatever_the_wheels_say():
    world, estimator = World(OFFICE), Estimator(OFFICE, fitted(OFFICE, 8))
    truth_m = np.repeat([(1.5, 1.5), (4.5, 2.5)], 10, axis=0)
    fixes = [estimator.locate(rss, predictions=standing((1.5, 1.5))) for rss in world.read(truth_m)]
    assert errors_m(fixes, truth_m).max() < 0.06
    assert fixes[-1].quality == "good"


def test_no_fix_lies_off_an_outlined_floor():
    points_m = cell_centres_m(L_SHAPE, 12, 9)
    points_m = points_m[L_SHAPE.on_floor(points_m)]
    world = World(replace(L_SHAPE, outline_m=()))
    light_map = fit(L_SHAPE, Survey.of(points_m, world.read(points_m)))
    truth_m = np.linspace((5.0, 1.5), (5.0, 4.0), 60)
    fixes, _ = located(L_SHAPE, light_map, world.read(truth_m))
    found_m = np.array([fix.position_m for fix in fixes if fix.position_m])
    assert L_SHAPE.on_floor(found_m, -1e-6).all()
    assert errors_m(fixes, truth_m)[:30].max() < 0.1
    assert covered(fixes, truth_m) > 0.9


def test_a_shadow_that_passes_for_another_place_is_not_believed():
    """Each reading falls to what it is in a corner, as if someone leant over the robot."""
    world = World(FOUR_LAMPS)
    here, corner = world.light.at(np.array([(1.3, 1.6), (0.2, 0.3)]))
    assert (corner < here).all()
    frames = world.read(np.repeat([(1.3, 1.6), (0.2, 0.3), (1.3, 1.6)], 20, axis=0))
    fixes, _ = located(FOUR_LAMPS, fitted(FOUR_LAMPS, 8), frames)
    assert not any(fix.quality == "good" for fix in fixes[20:40])
    assert covered(fixes, np.tile((1.3, 1.6), (60, 1))) > 0.95
    assert fixes[-1].quality == "good"


@pytest.mark.parametrize(("lamps", "speed_m_s"), [(3, 0.5), (3, 2.5), (5, 1.2)])
def test_a_robot_that_crosses_a_row_of_lamps_may_be_on_either_side_of_it(lamps, speed_m_s):
    site = office_site([(x_m, 1.5) for x_m in np.linspace(1, 5, lamps).tolist()], (6.0, 3.0))
    route = Route([(1, 1.5), (2, 1.5), (2.5, 0.4), (3.5, 2.6), (4, 1.5), (5, 2.6)], speed_m_s)
    truth_m = along(route, TIMES_S)[0]
    fixes, _ = located(site, fitted(site, 8), World(site).read(truth_m))
    assert misleading(fixes, truth_m).mean() <= 0.02
    assert covered(fixes, truth_m) > 0.95


def test_lamps_that_warm_up_are_followed_without_a_doubt():
    world, light_map = paper_world(side=12)
    times_s = np.arange(1000) / 2
    truth_m = along(lap(world.site, 0.2, reach=0.6), times_s)[0]
    rss = world.read(truth_m, 1 - 0.00025 * times_s[:, None])
    assert score(located(world.site, light_map, rss, times_s)[0], truth_m).good > 980


def test_a_photodiode_that_is_lowered_again_is_as_sharp_as_before():
    frames = World(OFFICE).read(LAP_M)
    frames[40:120] = raised(OFFICE, 0.3, LAP_M[40:120])
    fixes, told = located(OFFICE, fitted(OFFICE, 8), frames)
    before, after = (np.mean([np.trace(f.cov_m2) for f in fixes[at : at + 5]]) for at in (30, 125))
    assert after < 1.5 * before
    assert not told


def test_rows_that_are_no_drive_are_good_once_that_is_clear():
    truth_m = random_points_m(OFFICE, 60, margin_m=0.4)
    estimator = Estimator(OFFICE, fitted(OFFICE, 8))
    assert score([estimator.locate(rss) for rss in World(OFFICE).read(truth_m)], truth_m).good > 54


def test_a_slip_does_not_make_a_far_place_at_another_gain_as_likely_as_the_true_one():
    """By this wall, four lamps fit a place 0.75 m away if the light is a third brighter."""
    world, light_map = paper_world()
    truth_m = np.linspace((1.73, -1.2), (1.73, -0.4), 200)
    estimator, fixes = Estimator(world.site, light_map), []
    for row, (rss, place_m) in enumerate(zip(world.read(truth_m), truth_m, strict=True)):
        slipped_m = place_m + (row >= 50) * np.array((0.0, 0.25))
        fixes.append(estimator.locate(rss, None, row / 100, standing(slipped_m)))
    assert errors_m(fixes, truth_m).max() < 0.2
    assert score(fixes, truth_m).good > 180


def test_a_gain_that_was_learned_at_a_wrong_place_is_given_up_at_the_first_corner():
    """A third more light by the wall reads as the survey's light does 0.7 m from it."""
    world, light_map = paper_world(side=12)
    times_s = np.arange(400) / 20
    truth_m = along(lap(world.site), times_s)[0]
    by_the_wall = world.read(np.linspace((1.0, 0.0), (2.47, 0.0), 60), 1.33)
    frames = np.vstack([by_the_wall, world.read(truth_m)])
    fixes, _ = located(world.site, light_map, frames, np.arange(460) / 20)
    assert errors_m(fixes[60:], truth_m)[90:].max() < 0.2


def test_among_more_look_alike_places_than_are_tracked_no_fix_is_good_and_wrong():
    """The hall's four frequencies repeat every two lamps, so only its walls tell places apart."""
    lamps_m = lamp_grid_m(10).reshape(5, 2, 5, 2, 3).transpose(1, 3, 0, 2, 4).reshape(4, -1, 3)
    leds = [
        Led(f"L{n}", positions_m=tuple(map(tuple, at))) for n, at in enumerate(lamps_m.tolist())
    ]
    hall = Site("hall", (0.0, 30.0), (0.0, 30.0), Receiver(0.2), tuple(leds))
    room, points_m = Room(hall, reflectance=0.0), cell_centres_m(hall, 20)
    light_map = fit(hall, Survey.of(points_m, room.measure(points_m)))
    for start_m in (8.0, 14.2), (14.0, 8.3), (20.3, 20.0):
        truth_m = np.linspace(start_m, np.add(start_m, (7.0, 4.0)), 80)
        fixes, _ = located(hall, light_map, room.measure(truth_m))
        assert not misleading(fixes, truth_m).any()


def test_past_a_wall_that_was_taken_down_the_ellipse_holds_the_truth():
    whole = replace(OFFICE, x_m=(0.0, 7.5))
    light_map = fit(whole, World(OFFICE, seed=1).survey(8))
    truth_m = along(Route([(4.0, 1.0), (7.3, 1.0), (7.3, 3.8)], 0.6), TIMES_S)[0]
    fixes, _ = located(whole, light_map, World(whole).read(truth_m))
    assert not misleading(fixes, truth_m).any()
    assert covered(fixes[80:], truth_m[80:]) > 0.9


def test_noise_in_rows_that_are_no_drive_is_named_as_a_possible_cause():
    rss = World(OFFICE).read(random_points_m(OFFICE, 40, margin_m=0.5))
    _, told = located(
        OFFICE, fitted(OFFICE, 8), rss + np.random.default_rng(0).normal(0, 6, (40, 6)), range(40)
    )
    assert "noise_sd" in told
