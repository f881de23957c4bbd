"""Robots that drive through a simulated warehouse, and are now and then carried across it."""

import math
from dataclasses import replace

import numpy as np

from tests.support.floors import lamp_grid_m, warehouse
from tests.support.fusing import Drive, locate_and_fuse
from tests.support.measured import errors_m
from tests.support.worlds import cell_centres_m
from vlp_positioning import Led, Survey

SURVEY_STEP_M = 1.5
SPEED_M_S, RATE_HZ = 1.0, 10
_WALL_GAP_M = 0.6
_FOUND_M = 0.2


def repeating_warehouse(lamps_a_side):
    """The worst way to share 8 frequencies: a pattern that repeats every few lamps."""
    lamps_m = lamp_grid_m(lamps_a_side)
    column, row = np.divmod(np.arange(len(lamps_m)), lamps_a_side)
    leds = [
        Led(f"L{led + 1}", positions_m=tuple(lamps_m[(3 * column + row) % 8 == led].tolist()))
        for led in range(8)
    ]
    return replace(
        warehouse(1), x_m=(0.0, 3.0 * lamps_a_side), y_m=(0.0, 3.0 * lamps_a_side), leds=tuple(leds)
    )


def grid_survey(room):
    points_m = cell_centres_m(room.site, round(room.site.x_m[1] / SURVEY_STEP_M))
    return Survey.of(points_m, room.measure(points_m))


def wander(site, length_m, random):
    """True poses from a random start, with gentle bends, turning away from the walls."""
    low_m, high_m = site.low_m + _WALL_GAP_M, site.high_m - _WALL_GAP_M
    place_m, heading_rad, bend_rad_m = random.uniform(low_m, high_m), random.uniform(0, 7), 0.0
    step_m, poses = SPEED_M_S / RATE_HZ, []
    while len(poses) < length_m / step_m:
        bend_rad_m = 0.95 * bend_rad_m + random.normal(0, 0.1)
        ahead_m = place_m + step_m * np.array([math.cos(heading_rad), math.sin(heading_rad)])
        if np.all((low_m < ahead_m) & (ahead_m < high_m)):
            place_m, heading_rad = ahead_m, heading_rad + bend_rad_m * step_m
        else:
            heading_rad += 0.2
        poses.append((*place_m, heading_rad))
    return np.array(poses)


def carried_about(site, legs, leg_m, seed=0):
    random = np.random.default_rng(seed)
    return Drive.carried([wander(site, leg_m, random) for _ in range(legs)], RATE_HZ)


def poses_of(room, light_map, drive):
    rss = room.measure(drive.photodiode_m(), drive.times_s)
    return locate_and_fuse(room.site, light_map, drive.times_s, rss, drive.messages())[1]


def found_after_m(drive, poses, legs):
    """For each leg, the distance driven until the pose is good, and right, and stays so."""
    found = (errors_m(poses, drive.truth[:, :2]) < _FOUND_M) & [p.quality == "good" for p in poses]
    rows = len(poses) // legs
    return np.array(
        [drive.driven_until_m(found[at : at + rows], at) for at in range(0, len(poses), rows)]
    )
