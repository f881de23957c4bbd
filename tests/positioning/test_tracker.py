from dataclasses import replace

import numpy as np
import pytest

from tests.support.measured import errors_m
from tests.support.worlds import along, drive, heading_score, paper_world, random_points_m
from vlp_positioning import Fix, Tracker
from vlp_positioning.scoring import score
from vlp_simulation.paths import Route, lap

SD_M = 0.03


def fix_at(position_m, noise_share=0.9):
    cov_m2 = (SD_M**2, 0.0), (0.0, SD_M**2)
    return Fix("good", tuple(position_m), cov_m2, leds_used=4, noise_share=noise_share)


def track(positions_m, times_s, tracker=None):
    tracker = tracker or Tracker()
    return [tracker.update(fix_at(p), t) for p, t in zip(positions_m, times_s, strict=True)]


def noisy(truth_m):
    return truth_m + np.random.default_rng(0).normal(0, SD_M, np.shape(truth_m))


def test_tracking_in_weak_light_leaves_at_most_60_percent_of_the_error():
    world, light_map = paper_world(power_w=5.0, side=28)
    times_s = np.arange(1200) / 20
    truth_m, _ = along(lap(world.site, speed_m_s=0.4), times_s)
    fixes, tracked = drive(world.site, light_map, world.read(truth_m), times_s)
    result = score(tracked, truth_m)
    assert result.fixes == result.rows
    assert result.rmse_m <= 0.6 * score(fixes, truth_m).rmse_m
    assert result.coverage95 >= 0.9


def test_the_maps_error_stays_in_the_covariance_of_a_standing_robot():
    world, light_map = paper_world(side=7)
    places_m = random_points_m(world.site, 40, margin_m=0.15)
    times_s = np.arange(60) / 20
    last = [drive(world.site, light_map, world.read([p] * 60), times_s)[1][-1] for p in places_m]
    assert score(last, places_m).coverage95 >= 0.9


def test_a_fix_of_unknown_noise_keeps_most_of_its_covariance():
    tracker = Tracker()
    for step in range(500):
        pose = tracker.update(fix_at((1, 1), noise_share=0.0), step / 100)
    assert pose.cov_m2[0][0] >= 0.75 * SD_M**2


def test_fixes_of_unknown_noise_are_still_smoothed():
    tracker, truth_m = Tracker(), np.zeros((300, 2))
    fixes = [fix_at(place_m, noise_share=0.0) for place_m in noisy(truth_m)]
    poses = [tracker.update(fix, step / 20) for step, fix in enumerate(fixes)]
    assert score(poses, truth_m).rmse_m < 0.9 * score(fixes, truth_m).rmse_m


def through_windows(frames):
    """A standing robot's fixes at 20 Hz, each from a window that spans so many frames."""
    taper = np.hanning(frames) / np.linalg.norm(np.hanning(frames))
    white = np.random.default_rng(0).normal(0, SD_M, (2, 1999 + frames))
    return np.array([np.convolve(axis, taper, "valid") for axis in white]).T, np.arange(2000) / 20


@pytest.mark.parametrize("frames", [6, 20])
def test_overlapping_windows_are_not_counted_as_independent(frames):
    poses = track(*through_windows(frames), Tracker(window_s=frames / 20))
    assert 0.9 < score(poses, np.zeros((2000, 2))).coverage95 < 0.99


def test_overlapping_windows_that_are_not_declared_make_the_ellipse_too_small():
    assert score(track(*through_windows(6)), np.zeros((2000, 2))).coverage95 < 0.87


@pytest.mark.parametrize("speed_m_s", [0.4, 1.5])
def test_sharp_turns_and_uneven_gaps_are_followed_honestly(speed_m_s):
    times_s = np.cumsum(np.random.default_rng(1).choice([0, 0.01, 0.05, 0.05, 0.1, 0.3], 1500))
    truth_m, _ = along(Route([(0, 0), (3, 0), (3, 2), (1, 0.5), (0, 3)], speed_m_s), times_s)
    result = score(track(noisy(truth_m), times_s), truth_m)
    assert result.fixes == result.rows
    assert result.rmse_m < 0.9 * SD_M * 2**0.5
    assert result.coverage95 > 0.9


@pytest.mark.parametrize("rate_hz", [10, 100])
def test_a_brief_jump_is_refused_and_leaves_no_trace(rate_hz):
    times_s = np.arange(3 * rate_hz) / rate_hz
    truth_m = np.outer(times_s, (0.4, 0.0))
    jumped = (times_s >= 1) & (times_s < 1.3)
    poses = track(noisy(truth_m) + np.outer(jumped, (0.0, 0.9)), times_s)
    assert [pose.quality == "none" for pose in poses] == jumped.tolist()
    assert errors_m(poses, truth_m)[~jumped].max() < 4 * SD_M


@pytest.mark.parametrize("rate_hz", [2, 10, 100])
def test_a_robot_carried_elsewhere_is_found_within_a_second(rate_hz):
    times_s = np.arange(4 * rate_hz) / rate_hz
    truth_m = np.where(times_s[:, None] < 2, (0.0, 0.0), (3.0, -2.0))
    found_m = errors_m(track(noisy(truth_m), times_s), truth_m)
    assert found_m[times_s >= 2.5].max() < 4 * SD_M
    assert found_m[np.isfinite(found_m)].max() < 4 * SD_M


def test_fixes_that_go_on_jumping_pass_through_untracked():
    found_m = np.vstack([np.zeros((20, 2)), np.random.default_rng(0).uniform(2, 30, (40, 2))])
    poses = track(found_m, np.arange(60) / 100)
    assert errors_m(poses, found_m)[23:].max() == 0


def test_wrong_first_fixes_are_not_defended():
    assert track([(5, 5), (5, 5), (0, 0)], [0, 0.1, 0.2])[-1] == fix_at((0, 0))


def test_it_never_coasts():
    tracker = Tracker()
    track([(0, 0), (0.02, 0), (0.04, 0)], [0, 0.1, 0.2], tracker)
    dark = Fix("none", leds_rejected=("L1",))
    assert tracker.update(dark, 0.3) == dark


@pytest.mark.parametrize("time_s", [5.0, -1.0, np.nan])
def test_a_long_gap_or_a_broken_clock_starts_a_new_track(time_s):
    assert track([(0, 0), (0, 0), (9, 9)], [0, 0.1, time_s])[-1] == fix_at((9, 9))


ZIGZAG_M = [(0, 0), (3, 0), (3, 2), (1, 0.5), (0, 3)]


@pytest.mark.parametrize("tick_s", [1.0, 0.25])
def test_fixes_that_share_a_coarse_time_are_neither_refused_nor_held_back(tick_s):
    times_s = np.arange(600) / 20
    truth_m, _ = along(Route(ZIGZAG_M, 0.8), times_s)
    result = score(track(noisy(truth_m), times_s // tick_s * tick_s), truth_m)
    assert result.fixes == result.rows
    assert result.rmse_m < 1.05 * SD_M * 2**0.5
    assert result.coverage95 > 0.9


def test_a_time_that_comes_twice_does_not_leave_the_track_open_to_a_jump():
    poses = track([(0, 0)] * 5 + [(0, 2)], [0.0, 0.1, 0.2, 0.3, 0.3, 0.4])
    assert [pose.quality for pose in poses] == ["good"] * 5 + ["none"]


def test_fixes_that_claim_more_noise_than_they_have_are_not_made_to_lag():
    times_s = np.arange(600) / 10
    truth_m, _ = along(Route(ZIGZAG_M, 0.6), times_s)
    tracker, wide_m2 = Tracker(), ((1.0, 0.0), (0.0, 1.0))
    fixes = [replace(fix_at(place_m), cov_m2=wide_m2) for place_m in noisy(truth_m)]
    poses = [tracker.update(fix, time_s) for fix, time_s in zip(fixes, times_s, strict=True)]
    assert score(poses, truth_m).median_m < score(fixes, truth_m).median_m


@pytest.mark.parametrize("dark_s", [0.3, 0.9, 2.0])
def test_a_turn_in_darkness_is_not_taken_for_a_jump(dark_s):
    times_s = np.arange(1500) / 20
    times_s = times_s[times_s % (dark_s + 0.7) < 0.7]
    truth_m, _ = along(Route(ZIGZAG_M, 1.0), times_s)
    result = score(track(noisy(truth_m), times_s), truth_m)
    assert result.fixes == result.rows
    assert result.coverage95 > 0.9


def test_a_robot_that_keeps_swerving_is_followed_closely():
    times_s = np.arange(1200) / 20
    truth_m = 0.6 * np.column_stack([np.cos(2 * times_s), np.sin(3 * times_s)])
    assert score(track(noisy(truth_m), times_s), truth_m).coverage95 > 0.9


def follow_headings(headings_rad, sd_rad=0.05):
    tracker = Tracker()
    fixes = [
        replace(fix_at((0, 0)), heading_rad=h, heading_var_rad2=sd_rad**2) for h in headings_rad
    ]
    return [tracker.update(fix, step / 20) for step, fix in enumerate(fixes)]


def test_a_heading_is_smoothed_across_half_a_turn():
    found_rad = np.angle(-np.exp(1j * np.random.default_rng(0).normal(0, 0.05, 300)))
    median_deg, coverage95 = heading_score(follow_headings(found_rad), np.pi)
    assert median_deg < 0.8 * np.degrees(0.674 * 0.05)
    assert coverage95 > 0.9


def test_a_heading_that_jumps_is_taken_at_once():
    assert follow_headings([0.0] * 10 + [2.0])[-1].heading_rad == 2.0


def test_a_heading_is_taken_up_when_a_second_board_comes():
    tracker = Tracker()
    track([(0, 0)] * 5, np.arange(5) / 100, tracker)
    headed = replace(fix_at((0, 0)), heading_rad=1.0, heading_var_rad2=0.01)
    assert tracker.update(headed, 0.05).heading_rad == 1.0


def test_a_fix_of_another_point_of_the_robot_starts_a_new_track():
    tracker = Tracker()
    track([(0, 0)] * 5, np.arange(5) / 100, tracker)
    other = replace(fix_at((0.5, 0)), offset_var_m2=1e-4)
    assert tracker.update(other, 0.05) == other
