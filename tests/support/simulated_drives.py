"""Drives through a simulated office, located by the estimator and fused, as the daemon does."""

import functools
import math

import numpy as np

from tests.support.fusing import Drive, locate_and_fuse
from tests.support.worlds import World, fitted, office_site
from vlp_simulation.paths import sweep
from vlp_simulation.room import Room

SITE = office_site()
SURVEY_SIDE = 10
RATE_HZ = 10
TURNED = slice(120, None)  # Rows by which the robot has driven two lanes, one each way.


@functools.cache
def office_drive():
    return Drive.along(sweep(SITE, 0.8, lanes=4, reach=0.8), 50, RATE_HZ)


def read_tilted(world, drive, attitude_rad):
    """Frames of a photodiode with this roll and pitch. The walls' light stays as it was."""
    roll, pitch = np.broadcast_to(attitude_rad, (len(drive.truth), 2)).T
    level = (np.cos(roll) * np.sin(pitch) - 1j * np.sin(roll)) * np.exp(1j * drive.truth[:, 2])
    normals = np.column_stack([level.real, level.imag, np.cos(roll) * np.cos(pitch)])
    site, places_m = world.site, drive.truth[:, :2]
    heights_m = np.full(len(places_m), site.receiver.height_m)
    rays_m = site.led_positions_m - np.column_stack([places_m, heights_m])[:, None]
    change = np.einsum("pla,pa->pl", rays_m, normals) / rays_m[..., 2] - 1
    direct = Room(site, reflectance=0.0).mean_rss(places_m)
    return world.read(places_m, 1 + change * direct / world.light.at(places_m))


def rocking_rad(times_s, by_deg=5.0):
    """A roll and pitch whose tilt is always this large, and goes round about once a second."""
    phase_rad = math.tau * 0.9 * times_s
    return math.radians(by_deg) * np.column_stack([np.sin(phase_rad), np.cos(phase_rad)])


def fused(drive, rss, attitude_rad=None):
    """The fixes and the poses. `attitude_rad` is what the odometry reports."""
    messages = drive.messages(attitude_rad=attitude_rad)
    return locate_and_fuse(SITE, fitted(SITE, SURVEY_SIDE), drive.times_s, rss, messages)


def tilted_poses(attitude_rad=(0.0, 0.0), told=False):
    drive = office_drive()
    rss = read_tilted(World(SITE), drive, attitude_rad)
    return fused(drive, rss, attitude_rad if told else None)[1]
