"""The estimator and fusion together, on real drives and in a simulated office."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.fusing import Drive, locate_and_fuse, misleading
from tests.support.measured_drives import COLLISION_ENDS_ROW, measured_drive
from tests.support.simulated_drives import (
    SITE,
    TURNED,
    fused,
    office_drive,
    rocking_rad,
    tilted_poses,
)
from tests.support.worlds import World, cell_centres_m, fitted, office_site
from vlp_calibration.fitting import fit
from vlp_positioning import Led, Survey
from vlp_simulation.paths import Route


@pytest.mark.parametrize(
    ("name", "median_cm", "p90_cm", "heading_deg"),
    [
        ("arena/drive-1.csv", 1.3, 2.4, 1.5),
        ("arena/drive-2.csv", 1.7, 2.5, 1.5),
        ("lobby/lanes.csv", 4.5, 9.5, 2.0),
    ],
)
def test_real_drives_are_fused_closely_and_honestly(data, name, median_cm, p90_cm, heading_deg):
    real = measured_drive(data, name)
    result = real.drive.judge(real.poses)
    assert round(100 * result.median_m, 1) <= median_cm
    assert round(100 * result.p90_m, 1) <= p90_cm
    assert result.heading_deg <= heading_deg
    assert 0.88 <= result.coverage95 <= 0.99
    assert result.heading_coverage95 >= 0.88
    assert real.drive.driven_to_heading_m(real.poses) <= 1


def test_the_heading_is_right_again_within_a_metre_of_a_real_collision(data):
    real = measured_drive(data, "arena/drive-1.csv")
    assert real.drive.driven_to_heading_m(real.poses, COLLISION_ENDS_ROW) <= 1


def test_dark_rows_of_a_real_drive_coast(data):
    real = measured_drive(data, "arena/drive-1.csv")
    poses, dark = real.with_dark_rows()
    result = real.drive.judge(poses, dark)
    assert result.p90_m <= 0.05
    assert result.good == 0
    assert all(poses[row].coasting for row in np.flatnonzero(dark))


@pytest.mark.parametrize("attitude_deg", [(2, 0), (0, 2)])
def test_a_mount_off_level_costs_under_a_centimetre_once_the_robot_has_turned(attitude_deg):
    level = office_drive().judge(tilted_poses(), TURNED)
    tilted = office_drive().judge(tilted_poses(np.radians(attitude_deg)), TURNED)
    assert tilted.median_m < level.median_m + 0.01
    assert tilted.coverage95 >= 0.88


def test_a_robot_that_rocks_is_located_well_when_it_reports_roll_and_pitch():
    drive = office_drive()
    poses = tilted_poses(rocking_rad(drive.times_s), told=True)
    result = drive.judge(poses)
    assert result.median_m <= 0.03
    assert result.coverage95 >= 0.88
    assert result.good >= 0.8 * result.rows
    assert misleading(poses, drive.truth) == 0


def test_a_robot_on_a_ramp_is_located_well_when_it_reports_its_pitch():
    drive, pitch_rad = office_drive(), (0.0, np.radians(5))
    result = drive.judge(tilted_poses(np.tile(pitch_rad, (len(drive.truth), 1)), told=True))
    assert result.median_m <= 0.03


def test_the_wheels_tell_a_change_of_light_from_a_move():
    """Under three lamps, another gain explains a frame exactly as well as another place."""
    site = office_site([(1.0, 1.0), (3.0, 3.2), (5.0, 0.9)])
    drive = Drive.along(Route([(1, 1), (5, 1), (5, 3), (1, 3)], 0.5), 30)
    gain = np.where(drive.times_s < 15, 1.0, 0.75)[:, None]
    rss = World(site).read(drive.photodiode_m(), gain)
    _, poses = locate_and_fuse(site, fitted(site, 8), drive.times_s, rss, drive.messages())
    assert drive.judge(poses, slice(150, None)).p90_m < 0.06
    assert misleading(poses, drive.truth) == 0


def test_the_wheels_settle_places_that_look_alike():
    """Lamps in a row light both sides of it alike, and the robot crosses that row."""
    site = office_site([(0.8, 2.0), (2.2, 2.0), (3.8, 2.0), (5.2, 2.0), (0.5, 0.5)])
    drive = Drive.along(Route([(1, 0.8), (5, 0.8), (5, 3.2), (1, 3.2)], 0.5), 45)
    rss = World(site).read(drive.photodiode_m())
    rss[80:, -1] = np.nan  # The one lamp that told the sides apart.
    _, poses = locate_and_fuse(site, fitted(site, 8), drive.times_s, rss, drive.messages())
    assert drive.judge(poses, slice(80, None)).p90_m < 0.1


def test_in_one_of_two_like_rooms_no_pose_is_good_until_the_robot_meets_their_difference():
    """The rooms are 30 m apart. Only one has a narrow spotlight, at its far end."""
    world, apart_m = World(SITE), np.array([30.0, 0.0, 0.0])
    leds = tuple(
        Led(led.id, positions_m=(led.position_m, tuple(led.position_m + apart_m)))
        for led in SITE.leds
    )
    site = replace(SITE, x_m=(0.0, 36.0), leds=leds)

    def read(points_m, spotlit):
        spot = 100 * np.exp(-np.square(points_m - (5.5, 2.0)).sum(axis=1) / 1.5)
        return world.read(points_m) + np.outer(spotlit * spot, np.arange(len(leds)) == 0)

    points_m = cell_centres_m(SITE, 9, 6)
    rss = np.vstack([read(points_m, False), read(points_m, True)])
    light_map = fit(site, Survey.of(np.vstack([points_m, points_m + apart_m[:2]]), rss))
    in_room = np.linspace((0.8, 2.0, 0.0), (5.4, 2.0, 0.0), 100)
    for spotlit in False, True:
        drive = Drive.of(np.arange(100) / 10, in_room + spotlit * apart_m)
        frames = read(in_room[:, :2], spotlit)
        _, poses = locate_and_fuse(site, light_map, drive.times_s, frames, drive.messages())
        alike, told_apart = drive.judge(poses, slice(25)), drive.judge(poses, slice(90, None))
        assert alike.good == 0
        assert alike.coverage95 >= 0.9
        assert told_apart.good == 10
        assert told_apart.p90_m < 0.1
        assert misleading(poses, drive.truth) == 0


def test_a_carried_robot_is_found_by_light_and_then_gets_its_heading_again():
    drive = Drive.carried([office_drive().truth[:100], office_drive().truth[220:300]])
    _, poses = fused(drive, World(SITE).read(drive.photodiode_m()))
    assert misleading(poses, drive.truth) == 0
    assert drive.judge(poses, slice(110, None)).p90_m < 0.06
    assert drive.driven_to_heading_m(poses, 100) <= 1
