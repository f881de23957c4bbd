"""Fusion on made-up fixes, whose errors are known. Real light is in test_fusion_with_light.py."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.fusing import CEILING, Drive, as_they_come, fuse, made_up_fixes, misleading
from tests.support.measured import errors_m
from tests.support.worlds import along, office_site
from vlp_positioning import Fix, Fusion, InputError, Odometry, Tracker
from vlp_positioning.tracking.tilt import TiltShift, TiltShifts
from vlp_simulation.paths import Route, lap, sweep
from vlp_simulation.wheels import USUAL, WheelErrors, Wheels

SPEED_M_S, RATE_HZ = 0.5, 10
ROWS_PER_M = round(RATE_HZ / SPEED_M_S)
ROUTE = sweep(office_site(), SPEED_M_S, lanes=4)
DRIVE = Drive.along(ROUTE, 90, RATE_HZ)
FIXES = made_up_fixes(DRIVE.photodiode_m())
DARK = Fix("none")
MISHAP = 400  # The row at which things go wrong.


def assert_sound(result, median_m=0.028):
    """A fix alone has a median error of 3.3 cm."""
    assert result.median_m < median_m
    assert result.heading_deg < 1.5
    assert result.coverage95 > 0.88
    assert result.heading_coverage95 > 0.88


def darkened(fixes, start, stop):
    return [DARK if start <= row < stop else fix for row, fix in enumerate(fixes)]


def test_fused_poses_are_better_than_tracked_ones_and_have_a_heading():
    tracker = Tracker()
    tracked = [tracker.update(fix, t) for fix, t in zip(FIXES, DRIVE.times_s, strict=True)]
    result = DRIVE.judge(fuse(DRIVE, FIXES))
    assert_sound(result, 0.85 * DRIVE.judge(tracked).median_m)
    assert result.good == result.rows


@pytest.mark.parametrize("heading_rad", np.linspace(-3, 3, 7))
def test_the_heading_is_absent_while_standing_and_found_within_a_metre(heading_rad):
    driven_m = np.maximum(np.arange(-100, 2 * ROWS_PER_M), 0) / ROWS_PER_M
    truth = np.outer(driven_m, (math.cos(heading_rad), math.sin(heading_rad), 0))
    drive = Drive.of(np.arange(len(truth)) / RATE_HZ, truth + np.array([1, 1, heading_rad]))
    poses = fuse(drive, made_up_fixes(drive.photodiode_m()))
    assert drive.judge(poses, driven_m == 0).headed == 0
    found = drive.judge(poses, driven_m >= 1)
    assert found.headed == 1
    assert found.heading_deg < 4


@pytest.mark.parametrize("facing", ["backwards", "sideways", "north", "spinning"])
def test_a_robot_need_not_face_the_way_it_goes(facing):
    truth = DRIVE.truth.copy()
    truth[:, 2] = {
        "backwards": truth[:, 2] + math.pi,
        "sideways": truth[:, 2] + math.pi / 2,
        "north": math.pi / 2,
        "spinning": 0.7 * DRIVE.times_s,
    }[facing]
    drive, fusion = Drive.of(DRIVE.times_s, truth), Fusion(CEILING)
    result = drive.judge(fuse(drive, FIXES, fusion=fusion), slice(200, None))
    assert result.median_m < 0.03
    assert result.heading_deg < 1.5
    assert result.headed == 1
    assert fusion.problems == ()


def test_wheels_far_off_are_learned_well_enough_to_coast_on():
    drive = Drive.along(ROUTE, 90, RATE_HZ, WheelErrors(1.08, 0.92, 0.06))
    dark = np.arange(len(FIXES)) % 100 >= 60  # Two metres in every five.
    poses = fuse(drive, [DARK if each else fix for each, fix in zip(dark, FIXES, strict=True)])
    # Unlearned, the scale alone would leave the robot 0.16 m off, and the pull another 0.12 m.
    assert np.median(errors_m(poses, drive.truth[:, :2])[399::100]) < 0.07


def test_a_photodiode_off_centre_is_learned():
    poses = fuse(DRIVE, made_up_fixes(DRIVE.photodiode_m((0.09, -0.06))))
    assert_sound(DRIVE.judge(poses, slice(300, None)))


def test_a_mount_that_is_as_given_is_not_moved_by_the_maps_error():
    """Gentle bends show little of the mount, so its estimate is mostly the map's error."""
    turn_rad = np.cumsum(0.02 * np.sin(np.arange(200) / 15))
    path_m = np.cumsum(0.1 * np.exp(1j * turn_rad))
    truth = np.column_stack([path_m.real, path_m.imag, turn_rad])
    drive = Drive.of(np.arange(200) / RATE_HZ, truth)
    fixes = [made_up_fixes(truth[:, :2], seed=seed) for seed in range(4)]
    assert np.mean([drive.judge(fuse(drive, each)).median_m for each in fixes]) < 0.025


def test_the_pose_is_of_the_robots_origin():
    mount_m = (0.4, 0.1)
    fixes = made_up_fixes(DRIVE.photodiode_m(mount_m))
    assert_sound(DRIVE.judge(fuse(DRIVE, fixes, fusion=Fusion(CEILING, [mount_m]))), 0.035)


def test_two_boards_give_a_heading_at_rest_and_either_may_be_lost():
    mounts_m = [(0.2, 0.0), (-0.2, 0.0)]
    truth = np.vstack([np.tile(DRIVE.truth[0], (20, 1)), DRIVE.truth[:600]])
    drive = Drive.of(np.arange(len(truth)) / RATE_HZ, truth)
    both = made_up_fixes(np.vstack([drive.photodiode_m(mount_m) for mount_m in mounts_m]))
    front, rear = darkened(both[:620], 200, 300), darkened(both[620:], 400, 500)
    fusion = Fusion(CEILING, mounts_m)
    poses = [
        fusion.update(Fix("good"), time_s, [front[row], rear[row]])
        for row, time_s in as_they_come(fusion, drive.times_s, drive.messages())
    ]
    assert drive.judge(poses, slice(5, 20)).heading_deg < 8
    assert_sound(drive.judge(poses, slice(20, None)))
    with pytest.raises(InputError, match="board_fixes"):
        fusion.update(FIXES[0], 100.0)


def test_overlapping_windows_are_not_counted_as_independent():
    """Each fix's noise is repeated over ten frames, as from a window that spans twenty."""
    drive = Drive.along(ROUTE, 12, rate_hz=50)
    noise_m = np.random.default_rng(0).normal(0, 0.03, (60, 2)).repeat(10, axis=0)
    fixes = [
        Fix("good", tuple(place_m), ((1e-3, 0.0), (0.0, 1e-3)), noise_share=0.9)
        for place_m in (drive.photodiode_m() + noise_m).tolist()
    ]
    result = drive.judge(fuse(drive, fixes, fusion=Fusion(CEILING, window_s=0.4)), slice(100, None))
    assert result.heading_coverage95 > 0.9
    assert result.median_m < 0.025


def test_a_vague_fix_far_from_the_track_is_not_taken_for_agreement():
    vague = Fix("degraded", (40.0, 2.0), ((900.0, 0.0), (0.0, 900.0)))
    poses = fuse(DRIVE, FIXES[:MISHAP] + [vague] * (len(FIXES) - MISHAP))
    assert poses[MISHAP + 10].position_m == pytest.approx(vague.position_m, abs=0.1)


def test_the_odometrys_frame_puts_its_newest_sample_at_the_pose():
    poses = fuse(DRIVE, FIXES)[ROWS_PER_M:]
    x_m, y_m, turn_rad = np.array([pose.odom for pose in poses]).T
    odometry = DRIVE.odometry[ROWS_PER_M:]
    places_m = x_m + 1j * y_m + np.exp(1j * turn_rad) * (odometry[:, 0] + 1j * odometry[:, 1])
    assert places_m == pytest.approx([complex(*pose.position_m) for pose in poses])
    headings = np.exp(1j * np.array([pose.heading_rad for pose in poses]))
    assert np.exp(1j * (turn_rad + odometry[:, 2])) == pytest.approx(headings)


def test_standing_for_an_hour_leaves_the_maps_whole_error_in_the_ellipse():
    """The fixes claim more error than they have, so the drive has taught the filter to be bold."""
    times_s = np.append(DRIVE.times_s, np.linspace(90, 3600, 300))
    truth = DRIVE.truth[np.minimum(np.arange(len(times_s)), len(FIXES) - 1)]
    wide_m2, fixes = ((0.004, 0.0), (0.0, 0.004)), made_up_fixes(truth[:, :2])
    poses = fuse(Drive.of(times_s, truth), [replace(fix, cov_m2=wide_m2) for fix in fixes])
    driving_m2, standing_m2 = (np.trace(poses[row].cov_m2) / 2 for row in (len(FIXES) - 1, -1))
    assert driving_m2 < 0.001
    assert standing_m2 > 0.95 * 0.002  # Half of the claim is the map's.
    assert math.dist(poses[-1].position_m, truth[-1, :2]) < 0.08


def test_standing_where_the_tilts_shift_changes_teaches_nothing(monkeypatch):
    truth = DRIVE.truth[np.minimum(np.arange(1200), 200)]
    shifts = TiltShift(1.0, 1j), TiltShift(2.0, 2j)
    monkeypatch.setattr(TiltShifts, "at", lambda _, at_m: shifts[int(at_m.real > truth[-1, 0])])
    drive = Drive.of(np.arange(1200) / RATE_HZ, truth)
    poses = fuse(drive, made_up_fixes(truth[:, :2], map_sd_m=0.002))
    assert drive.judge(poses, slice(-100, None)).median_m < 0.015


def test_shuffling_on_one_spot_does_not_average_the_maps_error_away():
    last = DRIVE.truth[499]
    step_m = 0.08 * np.array([math.cos(last[2]), math.sin(last[2]), 0.0])
    truth = np.vstack([DRIVE.truth[:500], last + np.outer(np.arange(400) % 2, step_m)])
    drive = Drive.of(DRIVE.times_s, truth)
    poses = fuse(drive, made_up_fixes(drive.photodiode_m()))
    assert np.trace(poses[-1].cov_m2) / 2 > 0.8 * 0.02**2


def test_the_same_lap_again_and_again_is_no_new_evidence():
    drive = Drive.along(lap(office_site(), SPEED_M_S), 1500, rate_hz=2)
    poses = fuse(drive, made_up_fixes(drive.photodiode_m()))
    variances_m2 = np.array([np.trace(pose.cov_m2) for pose in poses])
    assert variances_m2[-300:].mean() > 0.85 * variances_m2[300:600].mean()
    assert_sound(drive.judge(poses, slice(-300, None)))


def with_mishap(mishap, truth=DRIVE.truth):
    """`mishap(wheels, rows since it began)` is called before each row."""
    wheels, odometry = Wheels(USUAL, start=(1.0, -2.0, 0.7)), []
    for row, pose in enumerate(truth.tolist()):
        mishap(wheels, row - MISHAP)
        odometry.append(wheels.roll_to(pose))
    return Drive(DRIVE.times_s, truth, np.array(odometry))


def held_up(rows):
    """The true poses of a robot that makes no way for so many rows."""
    row = np.arange(len(DRIVE.truth))
    return DRIVE.truth[row - np.clip(row - MISHAP, 0, rows)]


CARRIED = np.vstack([DRIVE.truth[:MISHAP], np.roll(DRIVE.truth, -230, axis=0)[MISHAP:]])
MISHAPS = {
    "slip": with_mishap(lambda wheels, rows: rows == 0 and wheels.slip(0.15, 0.3)),
    "knocked round": with_mishap(lambda wheels, rows: rows == 0 and wheels.slip(0.0, 1.0)),
    "pushing a wall": with_mishap(
        lambda wheels, rows: 0 < rows <= 30 and wheels.slip(0.05, 0.02), held_up(30)
    ),
    "carried": with_mishap(lambda wheels, rows: rows == 0 and wheels.carry(), CARRIED),
    "restart": with_mishap(lambda wheels, rows: rows == 0 and wheels.restart()),
}


@pytest.mark.parametrize("name", MISHAPS)
def test_light_notices_wheels_that_are_wrong_and_all_is_well_a_metre_later(name):
    drive, fusion = MISHAPS[name], Fusion(CEILING)
    poses = fuse(drive, made_up_fixes(drive.photodiode_m()), fusion=fusion)
    assert misleading(poses, drive.truth) == 0
    later = MISHAP + ROWS_PER_M + 30 * (name == "pushing a wall")
    soon = drive.judge(poses, slice(later, later + 10))
    assert soon.p90_m < 0.08
    assert soon.heading_deg < 6
    assert_sound(drive.judge(poses, slice(later, None)))
    assert fusion.problems == ()


def test_odometry_that_restarts_from_zero_keeps_the_heading():
    drive = MISHAPS["restart"]
    meanwhile = drive.judge(fuse(drive, FIXES), slice(MISHAP, MISHAP + 10))
    assert (meanwhile.headed, meanwhile.good, meanwhile.heading_coverage95) == (1, 10, 1)


def test_the_wheels_overrule_a_brief_jump_of_the_light():
    places_m = DRIVE.photodiode_m()
    places_m[MISHAP : MISHAP + 3] += 0.8
    poses = fuse(DRIVE, made_up_fixes(places_m))
    during = DRIVE.judge(poses, slice(MISHAP, MISHAP + 3))
    assert (during.good, during.fixes) == (0, 3)
    assert during.p90_m < 0.06
    assert poses[MISHAP + 3].quality == "good"


@pytest.mark.parametrize("coast_m", [0.2, 0.5])
def test_in_darkness_the_pose_coasts_until_its_ellipse_reaches_the_limit(coast_m):
    poses = fuse(DRIVE, darkened(FIXES, 300, 850), fusion=Fusion(CEILING, coast_m=coast_m))
    coasted = sum(pose.coasting for pose in poses)
    assert [pose.quality for pose in poses[300:850]] == (
        ["degraded"] * coasted + ["none"] * (550 - coasted)
    )
    reach_m = math.sqrt(5.99 * np.linalg.eigvalsh(poses[300 + coasted - 1].cov_m2).max())
    assert 0.9 * coast_m < reach_m < coast_m
    assert errors_m(poses, DRIVE.truth[:, :2])[300 : 300 + coasted].max() < coast_m
    assert DRIVE.judge(poses, slice(870, None)).heading_deg < 3


@pytest.mark.parametrize("odometry_hz", [5, 200])
@pytest.mark.parametrize("link", ["prompt", "late", "shuffled", "lossy"])
def test_odometry_may_come_at_any_rate_late_shuffled_or_with_gaps(odometry_hz, link):
    sent = Drive.along(ROUTE, 30, odometry_hz)
    chance = np.random.default_rng(0).random(len(sent.times_s))
    late_s = {
        "prompt": 0.0,
        "late": 0.5,
        "shuffled": 0.5 * chance,
        "lossy": np.where((chance < 0.3) | (sent.times_s % 7 > 6.5), np.nan, 0.05),
    }[link]
    times_s = np.arange(0.013, 30, 1 / RATE_HZ)
    drive = Drive(times_s, np.column_stack(along(ROUTE, times_s)), None)
    poses = fuse(drive, made_up_fixes(drive.photodiode_m()), sent.messages(late_s))
    result = drive.judge(poses, slice(40, None))
    assert result.median_m < 0.033
    assert result.heading_deg < 3
    assert min(result.coverage95, result.heading_coverage95) > 0.88
    assert misleading(poses, drive.truth) == 0
    assert all(pose.odom for pose in poses[40:])


def test_a_sudden_stop_is_believed_before_the_late_odometry_shows_it():
    times_s = DRIVE.times_s[:80]
    drive = Drive.of(times_s, np.outer(np.minimum(times_s, 6.0), (1.5, 0.0, 0.0)))
    poses = fuse(drive, made_up_fixes(drive.photodiode_m()), drive.messages(0.5))
    stopping = drive.judge(poses, slice(60, 70))
    assert stopping.p90_m < 0.08
    assert stopping.good == 10


def test_when_odometry_stops_poses_go_on_from_light_and_it_is_taken_up_again():
    silent = (DRIVE.times_s > 30) & (DRIVE.times_s < 50)
    poses = fuse(DRIVE, FIXES, DRIVE.messages(np.where(silent, np.nan, 0.0)))
    meanwhile = DRIVE.judge(poses, slice(315, 500))
    assert (meanwhile.good, meanwhile.headed) == (meanwhile.rows, 0)
    assert meanwhile.median_m < 0.04
    assert not any(pose.odom for pose in poses[315:500])
    assert_sound(DRIVE.judge(poses, slice(500 + ROWS_PER_M, None)))


def test_samples_that_are_not_finite_or_far_astray_harm_nothing():
    messages = DRIVE.messages()
    for row, change in enumerate([{"x_m": math.nan}, {"x_m": 1e6}, {"time_s": 1e9}], 1):
        due_s, sample = messages[200 * row]
        messages[200 * row] = due_s, replace(sample, **change)
    poses = fuse(DRIVE, FIXES, messages)
    assert_sound(DRIVE.judge(poses))
    assert misleading(poses, DRIVE.truth) == 0


def test_a_clock_that_is_set_back_starts_afresh():
    fusion = Fusion(CEILING)
    fuse(MISHAPS["carried"], made_up_fixes(CARRIED[:, :2]), fusion=fusion)
    assert_sound(DRIVE.judge(fuse(DRIVE, FIXES, fusion=fusion)))


MISTAKES = {
    "in degrees": (1, 1, 180 / math.pi),
    "in centimetres": (100, 100, 1),
    "in millimetres": (1000, 1000, 1),
    "mirror image": (1, -1, -1),
    "heading seems mirrored": (1, 1, -1),
    "times the distance": (2, 2, 1),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_odometry_sent_wrongly_is_named_and_not_fused_until_it_is_mended(words):
    wrong = (DRIVE.times_s < 40)[:, None]
    drive = replace(DRIVE, odometry=DRIVE.odometry * np.where(wrong, MISTAKES[words], 1))
    fusion, poses, said = Fusion(CEILING), [], []
    for row, time_s in as_they_come(fusion, drive.times_s, drive.messages()):
        poses.append(fusion.update(FIXES[row], time_s))
        said.append("".join(fusion.problems))
    assert all(words in problem for problem in said[200:400])
    assert misleading(poses, drive.truth) == 0
    meanwhile = drive.judge(poses, slice(200, 400))
    assert (meanwhile.good, meanwhile.headed) == (200, 0)
    assert not any(said[700:])
    assert drive.judge(poses, slice(750, None)).heading_deg < 2


@pytest.mark.parametrize(("odometry_hz", "late_s"), [(50, 0.0), (5, 0.3)])
def test_centimetres_are_named_when_frames_fall_between_the_samples(odometry_hz, late_s):
    sent, fusion = Drive.along(ROUTE, 10, odometry_hz), Fusion(CEILING)
    sent.odometry *= MISTAKES["in centimetres"]
    drive = replace(DRIVE, times_s=DRIVE.times_s[:100] + 0.09)
    fuse(drive, FIXES, sent.messages(late_s), fusion)
    assert "in centimetres" in fusion.problems[0]


def test_roll_and_pitch_in_degrees_are_named_and_the_rest_is_still_fused():
    fusion, attitude_deg = Fusion(CEILING), np.tile((0.5, 0.3), (len(FIXES), 1))
    poses = fuse(DRIVE, FIXES, DRIVE.messages(attitude_rad=attitude_deg), fusion)
    assert "roll or pitch" in fusion.problems[0]
    assert fusion.predict(DRIVE.times_s[-1])[0].normal == (0, 0, 1)
    assert_sound(DRIVE.judge(poses))


def test_encoders_that_count_nothing_are_named():
    drive, fusion = Drive(DRIVE.times_s[:200], DRIVE.truth, np.zeros((200, 3))), Fusion(CEILING)
    poses = fuse(drive, FIXES, fusion=fusion)
    assert "check its encoders" in fusion.problems[0]
    assert drive.judge(poses).p90_m < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_sound_odometry_with_slips_is_never_blamed(seed):
    corners_m = np.random.default_rng(seed).uniform(0, 5, (12, 2))
    errors = WheelErrors.drawn(seed, slips_per_m=0.2)
    drive, fusion = Drive.along(Route(corners_m, 0.8), 60, RATE_HZ, errors, seed), Fusion(CEILING)
    fixes = made_up_fixes(drive.photodiode_m(), seed=seed)
    for row, time_s in as_they_come(fusion, drive.times_s, drive.messages()):
        fusion.update(fixes[row], time_s)
        assert fusion.problems == ()


def test_without_odometry_the_poses_are_a_trackers():
    fusion, tracker = Fusion(CEILING), Tracker()
    fusion.add_odometry(Odometry(-10.0, 0.0, 0.0, 0.0))
    for fix, time_s in zip(FIXES[:50], DRIVE.times_s, strict=False):
        assert fusion.predict(time_s) is None
        assert fusion.update(fix, time_s) == tracker.update(fix, time_s)
