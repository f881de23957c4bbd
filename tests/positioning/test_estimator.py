import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.measured import errors_m
from tests.support.worlds import (
    World,
    along,
    drive,
    fitted,
    office_site,
    paper_world,
    random_points_m,
)
from vlp_calibration.fitting import fit
from vlp_positioning import Estimator, InputError, Survey
from vlp_positioning.scoring import score
from vlp_simulation.paths import lap

pytestmark = pytest.mark.filterwarnings("error")

OFFICE = office_site(floor=5.0, ceiling=500.0)
PLACE_M = (2.4, 1.7)


@pytest.fixture
def office():
    return World(OFFICE)


@pytest.fixture
def estimator():
    return Estimator(OFFICE, fitted(OFFICE, 8))


def sd_m(fix):
    return np.sqrt(np.trace(fix.cov_m2))


def test_a_clean_frame_is_good_and_uses_every_led(office, estimator):
    fix = estimator.locate(office.read(PLACE_M)[0])
    assert (fix.quality, fix.leds_used, fix.leds_rejected) == ("good", 6, ())
    assert fix.position_m == pytest.approx(PLACE_M, abs=0.03)
    assert fix.heading_rad is None


def test_the_same_frames_give_the_same_fixes(office):
    rss = office.read(random_points_m(OFFICE, 30))
    first, second = (drive(OFFICE, fitted(OFFICE, 8), rss, range(30))[0] for _ in range(2))
    assert first == second


@pytest.mark.parametrize("reading", [5.0, 0.0, -300.0, 499.0, 500.0, np.nan, np.inf, -np.inf])
def test_one_bad_led_is_named_and_left_out(office, estimator, reading):
    rss = office.read(PLACE_M)[0]
    clean = estimator.locate(rss)
    rss[3] = reading
    fix = estimator.locate(rss)
    assert (fix.quality, fix.leds_used, fix.leds_rejected) == ("degraded", 5, ("L4",))
    assert fix.position_m == pytest.approx(PLACE_M, abs=0.04)
    assert sd_m(fix) > sd_m(clean)


def test_an_led_flagged_as_saturated_is_left_out_without_calling_for_a_survey(office, estimator):
    for rss in office.read([PLACE_M] * 60):
        fix = estimator.locate(rss, saturated=[False, True, False, False, False, False])
    assert (fix.quality, fix.leds_rejected) == ("degraded", ("L2",))
    assert not estimator.survey_due


def test_an_led_at_the_floor_where_the_map_expects_that_is_used():
    site = office_site(floor=40.2)
    rss = World(site).read((0.8, 0.9))[0].astype(np.float32)  # which rounds 40.2 upwards
    assert (rss == np.float32(40.2)).any()
    fix = Estimator(site, fitted(site, 8)).locate(rss)
    assert (fix.quality, fix.leds_used) == ("good", 6)


@pytest.mark.parametrize("reading", [0.0, 5.0, -40.0, np.nan, 1e300])
def test_darkness_and_nonsense_give_no_fix(estimator, reading):
    for _ in range(10):
        fix = estimator.locate(np.full(6, reading))
        assert (fix.quality, fix.position_m, fix.cov_m2) == ("none", None, None)


def test_noise_alone_gives_no_fix_and_the_light_is_found_again_after_it():
    world, light_map = paper_world()
    estimator = Estimator(world.site, light_map)
    assert {estimator.locate(rss).quality for rss in world.read([(0, 0)] * 300, 0.0)} == {"none"}
    assert estimator.locate(world.read((1, -0.5))[0]).position_m == pytest.approx(
        (1, -0.5), abs=0.04
    )


def test_two_leds_of_six_are_too_few(office, estimator):
    rss = office.read(PLACE_M)[0]
    rss[2:] = np.nan
    fix = estimator.locate(rss)
    assert (fix.quality, fix.leds_used) == ("none", 2)


def test_random_frames_are_never_good(office, estimator):
    garbage = np.random.default_rng(0).uniform(0, 400, (200, 6))
    assert not any(estimator.locate(rss).quality == "good" for rss in garbage)
    fixes = [estimator.locate(rss) for rss in office.read([PLACE_M] * 60)]
    assert fixes[-1].quality == "good"
    assert errors_m(fixes[5:], PLACE_M).max() < 0.06


READINGS = st.one_of(st.floats(), st.floats(0, 400), st.floats(0, 400))


@given(st.lists(st.tuples(st.lists(READINGS, min_size=12, max_size=12), st.floats()), max_size=6))
def test_any_numbers_give_a_fix_that_can_be_published(steps):
    site = dataclasses.replace(OFFICE, receiver=dataclasses.replace(OFFICE.receiver, ceiling=None))
    rss = [np.reshape(frame, (2, 6)) for frame, _ in steps]
    offsets_m = (0.2, 0.0), (-0.2, 0.0)
    fixes, tracked = drive(site, fitted(OFFICE, 8), rss, [t for _, t in steps], offsets_m)
    for fix in fixes + tracked:
        json.dumps(dataclasses.asdict(fix), allow_nan=False)
        assert fix.leds_used + len(fix.leds_rejected) == 6
        assert (fix.quality == "none") == (fix.position_m is None)
        if fix.position_m:
            assert {type(number) for number in (*fix.position_m, *fix.cov_m2[0])} == {float}
            assert np.linalg.eigvalsh(fix.cov_m2).min() > 0


def test_a_frame_of_the_wrong_length_is_refused(estimator):
    with pytest.raises(InputError, match="6 LEDs"):
        estimator.locate([1.0, 2.0, 3.0])


def test_a_dead_led_calls_for_a_survey_until_it_is_mended(office, estimator):
    truth_m, _ = along(lap(OFFICE, reach=0.4), np.arange(120) / 10)
    gain = np.ones((120, 6))
    gain[20:70, 2] = 0
    due = []
    for rss in office.read(truth_m, gain):
        fix = estimator.locate(rss)
        due.append((estimator.survey_due, estimator.suspect_leds))
        assert not (estimator.survey_due and fix.quality == "good")
    assert set(due[:35]) == {(False, ())}
    assert due[69] == (True, ("L3",))
    assert due[-1] == (False, ())
    assert fix.quality == "good"


def test_swapped_leds_are_never_good_for_long_and_are_named(office, estimator):
    truth_m, _ = along(lap(OFFICE), np.arange(100) / 10)
    fixes = [estimator.locate(rss) for rss in office.read(truth_m)[:, [4, 1, 2, 3, 0, 5]]]
    assert not any(fix.quality == "good" for fix in fixes)
    assert score(fixes, truth_m).coverage95 > 0.9
    assert estimator.survey_due
    assert set(estimator.suspect_leds) == {"L1", "L5"}


TIMES_S = np.arange(500) / 20
GAINS = {
    "slow dimming": 1 - 0.002 * TIMES_S,
    "quick dimming": 1 - 0.01 * TIMES_S,
    "a switch": np.where(TIMES_S < 8, 1.0, 0.7),
    "a keener receiver": np.full(500, 3.0),
    "a duller receiver": np.full(500, 0.5),
}


@pytest.mark.parametrize("change", GAINS)
def test_a_common_gain_is_followed_with_only_four_leds(change):
    world, light_map = paper_world(side=20)
    truth_m, _ = along(lap(world.site, reach=0.6), TIMES_S)
    rss = world.read(truth_m, GAINS[change][:, None])
    fixes, tracked = drive(world.site, light_map, rss, TIMES_S)
    for result in score(fixes, truth_m), score(tracked, truth_m):
        assert result.median_m < 0.035
        assert result.coverage95 > 0.9
        assert result.good > 0.85 * result.rows


def test_dimming_is_followed_while_the_robot_stands(office):
    rss = office.read([PLACE_M] * 500, GAINS["quick dimming"][:, None])
    result = score(drive(OFFICE, fitted(OFFICE, 8), rss, TIMES_S)[1], np.tile(PLACE_M, (500, 1)))
    assert result.p90_m < 0.03
    assert result.good > 0.9 * result.rows


def test_the_gain_does_not_soak_up_the_maps_error_under_a_standing_robot():
    world, light_map = paper_world()
    for place_m in (0.2, 2.05), (2.05, -0.7), (-1.9, -1.2):
        rss = world.read([place_m] * 200)
        fixes, _ = drive(world.site, light_map, rss, np.arange(200) * 0.5)
        found_m = np.array([fix.position_m for fix in fixes])
        assert np.linalg.norm(found_m[:50].mean(axis=0) - found_m[-50:].mean(axis=0)) < 0.015


def test_the_covariance_is_wider_far_from_the_survey(office):
    points_m = office.survey(5).points_m / 2.5
    light_map = fit(OFFICE, Survey.of(points_m, office.read(points_m)))
    near_m, far_m = (1.2, 0.8), (5.0, 3.2)
    near, far = (Estimator(OFFICE, light_map).locate(office.read(p)[0]) for p in (near_m, far_m))
    assert sd_m(far) > 3 * sd_m(near)
    assert light_map.expected_error_m([far_m]) > 3 * light_map.expected_error_m([near_m])


def test_two_places_that_fit_alike_are_both_inside_the_ellipse():
    corridor = office_site([(1.0, 1.5), (3.0, 1.5), (5.0, 1.5)], size_m=(6.0, 3.0))
    truth_m = np.column_stack([np.linspace(1, 5, 40), np.tile([0.5, 2.5], 20)])
    rss = World(corridor).read(truth_m)
    result = score(drive(corridor, fitted(corridor, 8), rss, range(40))[0], truth_m)
    assert result.p90_m > 1.5
    assert result.coverage95 > 0.95
    assert result.good == 0


def test_locating_imports_neither_scipy_nor_scikit_learn():
    code = (
        "import sys, vlp_positioning, vlp_calibration.mapfile, vlp_calibration.fitting;"
        "sys.exit(any(name in sys.modules for name in ('scipy', 'sklearn')))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
