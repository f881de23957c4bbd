import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import mapping_drives as drives
from tests.support.worlds import cell_centres_m, office_site
from vlp_calibration.drive import Datum, Drive, coverage, leg_of_rows, parse_start, solve_drive
from vlp_calibration.drive.planar import Similarity
from vlp_calibration.fitting import fit
from vlp_calibration.legs import Leg
from vlp_calibration.tables import read_table
from vlp_positioning import InputError, Survey
from vlp_simulation.wheels import PERFECT, WheelErrors

SITE = office_site([(0.7, 0.8), (1.0, 2.8), (2.1, 1.7), (3.3, 0.7), (3.2, 2.7)], size_m=(4, 3.5))
ROOM = drives.LitRoom(SITE, walls_beyond_m=0.3)
UNPLACED = drives.unplaced(SITE)
LANES_M = drives.lanes_m(SITE, 0.8)
WHEELS = WheelErrors(scale=1.03, turn_scale=0.98, pull_rad_m=0.02)


@functools.cache
def plain():
    return drives.driven(ROOM, LANES_M, WHEELS)


def with_odometry(change):
    return plain().with_leg(odometry=change(plain().drive.legs[0].odometry))


def refusal(site, drive):
    with pytest.raises(InputError) as raised:
        solve_drive(site, drive)
    return str(raised.value)


def part(leg, first, end):
    return Leg(**{name: each[first:end] for name, each in vars(leg).items()})


@pytest.fixture(scope="module")
def rough():
    """Reversing, stops, a lag, other rates, an offset, a collision, darkness and a shadow."""
    options = {"rates_hz": (20, 7), "lag_s": 0.25, "offset_m": (0.15, -0.05)}
    made = drives.driven(ROOM, LANES_M, WHEELS, reverse_every=3, stop_every=4, **options)
    odometry, rss = made.drive.legs[0].odometry.copy(), made.rss.copy()
    odometry[300:] = Similarity.between(odometry[300], odometry[300] + [0.1, 0, 0.9]).poses(
        odometry[300:]
    )
    rss[1500:1580], rss[100:200, 0] = 0.0, 0.3 * rss[100:200, 0]
    shares = []
    solved = solve_drive(SITE, made.with_leg(odometry=odometry, rss=rss), shares.append)
    return made, solved, shares


def test_a_rough_drive_is_placed_to_a_centimetre_or_so(rough):
    made, solved, _ = rough
    assert np.median(made.errors_m(solved.survey)) < 0.015
    assert np.quantile(made.errors_m(solved.survey), 0.95) < 0.04
    assert solved.datum is Datum.LAMPS
    assert solved.warnings == ()


def test_the_lamps_the_wheels_errors_and_the_lag_are_found(rough):
    solved = rough[1]
    assert solved.lamps.centre_m == pytest.approx(SITE.led_positions_m[:, :2], abs=0.03)
    assert solved.wheels.scale == pytest.approx(1.03, abs=0.01)
    assert solved.wheels.turn_scale == pytest.approx(0.98, abs=0.01)
    assert solved.wheels.slips == 1
    assert solved.lag_s == pytest.approx(0.25, abs=0.02)
    assert any("lags behind the odometry by 2" in note for note in solved.notes)


def test_darkness_and_a_passing_shadow_stay_out_of_the_survey(rough):
    survey = rough[1].survey
    share = survey.rss / ROOM.read(survey.points_m)
    assert np.sum(share < 0.8) <= 1
    assert 10 < np.isnan(survey.rss[:, 0]).sum() < 25
    assert np.nanmedian(survey.rss_sd) == pytest.approx(ROOM.noise_sd, rel=0.2)


def test_progress_only_rises_and_ends_at_one(rough):
    assert rough[2] == sorted(rough[2])
    assert rough[2][-1] == pytest.approx(1)


def test_without_the_lamps_places_the_start_holds_the_frame_and_the_scale_is_allowed_for():
    made = plain()
    solved = solve_drive(UNPLACED, replace(made.drive, start=made.start, offset_m=(0.2, 0.0)))
    assert solved.datum is Datum.START
    assert solved.wheels.scale is None
    assert solved.wheels.pull_rad_m == pytest.approx(0.02, abs=0.005)
    assert solved.path_m[0] == pytest.approx(made.start[:2], abs=0.1)
    assert np.median(made.errors_m(solved.survey, aligned=True)) < 0.03
    # Wheels 3% too large put a point 2 m from the middle 6 cm off.
    assert 0.025 < solved.survey.place_sd_m.max() < 0.06
    assert "offset_m = [0.0" in solved.warnings[0].replace("-", "")


def test_a_pose_that_does_not_drift_gives_a_map_in_its_own_frame():
    made = drives.driven(ROOM, LANES_M[::-1], PERFECT)
    odometry = Similarity.between(np.zeros(3), np.array(made.start)).poses(
        made.drive.legs[0].odometry
    )
    solved = solve_drive(UNPLACED, made.with_leg(odometry=odometry))
    assert solved.datum is Datum.ODOMETRY
    assert np.median(made.errors_m(solved.survey)) < 0.005


def test_legs_are_joined_though_the_odometry_restarted_and_the_robot_was_carried():
    made = plain()
    leg, restart = made.drive.legs[0], Similarity(np.array([-7.0, 3.0]), 2.0)
    first, second, third = part(leg, 0, 300), part(leg, 400, 900), part(leg, 905, None)
    first = replace(first, odometry=restart.poses(first.odometry))
    third = replace(third, frame_times_s=third.frame_times_s - 99)
    third = replace(third, odometry_times_s=third.odometry_times_s - 99)
    solved = solve_drive(SITE, Drive((first, second, third)))
    assert np.quantile(made.errors_m(solved.survey), 0.95) < 0.04
    assert solved.path_m[0] == pytest.approx(made.start[:2], abs=0.1)


def test_one_more_lane_is_placed_by_the_survey_that_it_is_added_to():
    points_m = cell_centres_m(SITE, 6)
    made = drives.driven(ROOM, [(3.5, 3.0), (0.5, 2.0)], WHEELS)
    solved = solve_drive(UNPLACED, made.drive, known=Survey.of(points_m, ROOM.read(points_m)))
    assert solved.datum is Datum.SURVEY
    assert made.errors_m(solved.survey).max() < 0.03


def test_a_disabled_led_keeps_its_column_and_a_wrong_place_is_named():
    leds = list(SITE.leds)
    leds[2], leds[3] = replace(leds[2], enabled=False), replace(leds[3], position_m=(2, 0.2, 2.6))
    solved = solve_drive(replace(SITE, leds=tuple(leds)), plain().drive)
    assert np.median(plain().errors_m(solved.survey)) < 0.03
    assert solved.warnings == ("The light of L4 is not where the site file says. Check its place.",)


@pytest.mark.parametrize(
    ("corners_m", "cause"),
    [([(0.3, 1), (3.7, 1)] * 3, "one straight line"), ([(1, 1), (2, 1), (2, 2)], "too short")],
)
def test_a_path_that_cannot_give_a_map_is_refused(corners_m, cause):
    assert cause in refusal(SITE, drives.driven(ROOM, corners_m).drive)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ((100, 100, 1), "wrong unit, such as centimetres"),
        ((1000, 1000, 1), "wrong unit, such as millimetres"),
        ((1.5, 1.5, 1), "wrong unit"),
        ((0.01, 0.01, 1), "in metres"),
        ((1, 1, 180 / math.pi), "degrees"),
        ((1, -1, -1), "mirror image"),
        ((np.nan, 1, 1), "no odometry"),
    ],
)
def test_wrong_odometry_is_refused_by_its_cause(factors, cause):
    assert cause in refusal(SITE, with_odometry(lambda odometry: odometry * factors))


def test_a_path_that_leaves_the_site_is_refused_with_a_start_that_would_fit():
    message = refusal(UNPLACED, replace(plain().drive, start=(2.0, 2.0, 0.0)))
    assert "leaves the site" in message
    x_m, y_m, _ = parse_start(message.split("would fit with ")[1].split(", for one")[0])
    assert (x_m, y_m) == pytest.approx(plain().start[:2], abs=0.2)


def test_coverage_points_to_the_undriven_part_until_it_is_enough():
    leg = plain().drive.legs[0]
    assert coverage(SITE, Drive((part(leg, 0, 0),))).share == 0
    half = coverage(SITE, Drive((part(leg, 0, 550),)))
    assert not half.enough
    assert half.next_m[1] > half.path_m[:, 1].max()
    assert coverage(SITE, plain().drive).enough


def test_a_drive_is_not_enough_while_a_whole_side_is_left_out():
    site = replace(UNPLACED, y_m=(0.0, 12.0), x_m=(0.0, 6.0))
    made = drives.driven(ROOM, drives.lanes_m(replace(site, y_m=(0.0, 10.4))), PERFECT)
    covered = coverage(site, replace(made.drive, start=made.start))
    assert covered.share > 0.85 and not covered.enough
    assert covered.next_m[1] > 10.7


def test_rows_that_share_a_time_or_go_back_are_spread():
    leg = leg_of_rows(np.ones((6, 3)), np.zeros((6, 3)), np.array([7.0, 7, 8, 8, 2, 2]))
    assert (np.diff(leg.frame_times_s) > 0).all()
    assert leg.frame_times_s[:3] == pytest.approx([0, 0.5, 1])


def test_a_start_is_in_radians_unless_it_says_degrees():
    assert parse_start(" 1, -2.5, 90deg") == pytest.approx((1, -2.5, math.pi / 2))
    with pytest.raises(InputError, match="90deg"):
        parse_start("1,2,90")


@given(st.text("0123456789,.-einfadg° ", max_size=12))
def test_a_start_is_three_finite_numbers_or_is_refused(text):
    try:
        assert np.isfinite(parse_start(text)).tolist() == [True] * 3
    except InputError as error:
        assert "--start" in str(error)


def test_the_lobby_is_mapped_by_driving_as_well_as_from_its_true_places(data):
    site, _, drive = drives.measured_drive(data, "lobby", "lanes.csv")
    checks = read_table(data / "lobby" / "drive.csv", site)
    light_map = fit(site, solve_drive(site, replace(drive, start=None)).survey)
    result = drives.scored(site, light_map, checks.rss[::2], checks.points_m[::2])
    assert result.median_m < 1.1 * 0.074
    assert 0.88 <= result.coverage95 <= 0.99
    assert result.good > 0.8 * result.rows


def test_real_wheels_and_a_real_collision_give_an_honest_map(data):
    site, table, drive = drives.measured_drive(data, "arena", "drive-1.csv")
    rows = slice(1100, None)
    start = (*table.points_m[rows][0], table.heading_rad[rows][0])
    solved = solve_drive(site, Drive((part(drive.legs[0], rows.start, None),), start))
    checks = read_table(data / "arena" / "drive-2.csv", site)
    light_map = fit(site, solved.survey)
    result = drives.scored(site, light_map, checks.rss[:400], checks.points_m[:400], "rigid")
    assert solved.wheels.slips >= 1
    assert result.median_m < 1.1 * 0.022
    assert 0.88 <= result.coverage95 <= 0.995
