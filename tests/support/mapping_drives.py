"""Simulated drives with known truth, and the scoring of maps made from drives."""

import functools
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.drive import Drive, leg_of_rows
from vlp_calibration.drive.planar import Similarity, turned
from vlp_calibration.legs import Leg
from vlp_calibration.tables import read_table
from vlp_daemon.site.file import load_site
from vlp_positioning import Estimator, Led, Receiver, Site, Survey
from vlp_positioning.geometry import wrapped
from vlp_positioning.maps.channel import Walls, direct_gain
from vlp_positioning.maps.raster import Grid, Raster
from vlp_positioning.scoring import score
from vlp_simulation.wheels import USUAL, WheelErrors, odometry_along

SPEED_M_S = 0.3
TURN_RAD_S = 1.0
WALL_GAP_M = 0.25
_TICK_S = 0.02


@dataclass(frozen=True, eq=False)
class LitRoom:
    """The paper's channel, with a brightest reading of about 300. The walls may stand back."""

    site: Site
    reflectance: float = 0.6
    walls_beyond_m: float = 0.0
    noise_sd: float = 1.0
    powers: tuple = ()

    @functools.cached_property
    def _reflected(self):
        (left, right), (bottom, top), more = self.site.x_m, self.site.y_m, self.walls_beyond_m
        room = replace(self.site, x_m=(left - more, right + more), y_m=(bottom - more, top + more))
        grid = Grid.over(self.site.low_m + 0.1, self.site.high_m - 0.1, 3000)
        return Raster.of(grid, Walls(room, self.reflectance).gain(grid.nodes_m()))

    def read(self, points_m, seed=0):
        peak = direct_gain(self.site.lamps_m[:1, :2], self.site)[0, 0]
        gain = direct_gain(points_m, self.site) + self._reflected.at(points_m)
        rss = 300 * gain / peak * (self.powers or 1.0)
        return rss + np.random.default_rng(seed).normal(0, self.noise_sd, rss.shape)

    def checks(self, count=300):
        """Frames at random places, and those places."""
        low_m, high_m = self.site.low_m + WALL_GAP_M, self.site.high_m - WALL_GAP_M
        points_m = np.random.default_rng(1).uniform(low_m, high_m, (count, 2))
        return self.read(points_m, seed=1), points_m


def lanes_m(site, spacing_m=0.7, axis=0):
    """The corners of lanes along one axis, as a mower drives them."""
    low_m, high_m = site.low_m + WALL_GAP_M, site.high_m - WALL_GAP_M
    count = math.ceil((high_m - low_m)[1 - axis] / spacing_m) + 1
    across_m = np.repeat(np.linspace(low_m[1 - axis], high_m[1 - axis], count), 2)
    along_m = np.resize([low_m[axis], high_m[axis], high_m[axis], low_m[axis]], 2 * count)
    return np.column_stack([along_m, across_m])[:, :: 1 - 2 * axis]


def wander_m(site, length_m, seed=0):
    """From wall to wall in random directions, as a simple vacuum cleaner drives."""
    random = np.random.default_rng(seed)
    low_m, high_m = site.low_m + WALL_GAP_M, site.high_m - WALL_GAP_M
    corners_m, wall = [random.uniform(low_m, high_m)], 0
    while sum(math.dist(*pair) for pair in pairwise(corners_m)) < length_m:
        corner_m, wall = random.uniform(low_m, high_m), (wall + random.integers(1, 4)) % 4
        corner_m[wall % 2] = (low_m, high_m)[wall // 2][wall % 2]
        corners_m.append(corner_m)
    return np.array(corners_m)


def motion(corners_m, reverse_every=0, stop_every=0):
    """Times, and true poses. It turns on the spot, and every so many legs reverses or waits."""
    times_s, poses = [0.0], []
    for number, (from_m, to_m) in enumerate(pairwise(np.asarray(corners_m)), start=1):
        facing_rad = math.atan2(*(to_m - from_m)[::-1])
        facing_rad += math.pi * bool(reverse_every and number % reverse_every == 0)
        poses = poses or [(*from_m, facing_rad)]
        turn_rad = wrapped(facing_rad - poses[-1][2])
        wait_s = 8.0 if stop_every and number % stop_every == 0 else 0.1
        poses += [(*place_m, poses[-1][2] + turn_rad) for place_m in (from_m, from_m, to_m)]
        steps_s = abs(turn_rad) / TURN_RAD_S + 0.1, wait_s, math.dist(from_m, to_m) / SPEED_M_S
        times_s += list(times_s[-1] + np.cumsum(steps_s))
    ticks_s = np.arange(0, times_s[-1], _TICK_S)
    return ticks_s, _at(ticks_s, times_s, np.array(poses))


def _at(times_s, known_s, poses):
    return np.column_stack([np.interp(times_s, known_s, column) for column in poses.T])


@dataclass(frozen=True, eq=False)
class Driven:
    """A drive, with the photodiode's true place and unspoiled readings at each frame."""

    room: LitRoom
    drive: Drive
    places_m: np.ndarray
    rss: np.ndarray
    start: tuple

    def with_leg(self, **changes):
        return replace(self.drive, legs=(replace(self.drive.legs[0], **changes),))

    def true_survey(self):
        """The same frames at their true places, averaged over each 10 cm as a drive's are."""
        along_m = np.append(0, np.hypot(*np.diff(self.places_m, axis=0).T).cumsum())
        groups = np.split(np.arange(len(along_m)), np.flatnonzero(np.diff(along_m // 0.1)) + 1)
        return Survey(
            np.array([self.places_m[rows].mean(axis=0) for rows in groups]),
            np.array([self.rss[rows].mean(axis=0) for rows in groups]),
            np.full((len(groups), self.rss.shape[1]), self.room.noise_sd),
            np.array([len(rows) for rows in groups]),
        )

    def true_places_m(self, survey):
        """Of a solved survey's points, each known by the frames whose mean it is. Else NaN."""
        sums = np.cumsum(np.vstack([0 * self.rss[0], self.rss]), axis=0)
        truth_m = np.full_like(survey.points_m, np.nan)
        for count in np.unique(survey.frames):
            rows = np.flatnonzero((survey.frames == count) & np.isfinite(survey.rss).all(axis=1))
            apart, firsts = KDTree((sums[count:] - sums[:-count]) / count).query(survey.rss[rows])
            means_m = self.places_m[firsts[:, None] + np.arange(count)].mean(axis=1)
            truth_m[rows[apart < 1e-6]] = means_m[apart < 1e-6]
        return truth_m

    def errors_m(self, survey, aligned=False):
        """Of a solved survey's places. `aligned` takes out the best shift, turn and scale."""
        truth_m = self.true_places_m(survey)
        known = np.isfinite(truth_m[:, 0])
        assert known.mean() > 0.8
        found_m, truth_m = survey.points_m[known], truth_m[known]
        if aligned:
            found_m = Similarity.fitted(found_m, truth_m, rigid=False).points(found_m)
        return np.hypot(*(found_m - truth_m).T)


def driven(
    room,
    corners_m,
    wheels=USUAL,
    seed=0,
    rates_hz=(20, 20),
    lag_s=0.0,
    offset_m=(0.0, 0.0),
    **habits,
):
    """`rates_hz` are those of the frames and of the odometry."""
    ticks_s, poses = motion(corners_m, **habits)
    frames_s, odometry_s = (np.arange(0.0, ticks_s[-1], 1 / rate_hz) for rate_hz in rates_hz)
    odometry = odometry_along(_at(odometry_s, ticks_s, poses), wheels, seed)
    at_frames = _at(frames_s, ticks_s, poses)
    places_m = at_frames[:, :2] + turned(np.array(offset_m), at_frames[:, 2])
    rss = room.read(places_m, seed + 2)
    no_attitude = np.full((len(odometry), 2), np.nan)
    unsaturated = np.zeros(rss.shape, dtype=bool)
    leg = Leg(frames_s + lag_s, rss, unsaturated, odometry_s, odometry, no_attitude)
    return Driven(room, Drive((leg,), None, offset_m), places_m, rss, tuple(poses[0]))


def random_room(seed):
    """From 4 × 4 to 9 × 7 m, under 5 to 9 unequal lamps. In half of them the walls stand back."""
    random = np.random.default_rng([seed, 0])
    size_m, height_m = random.uniform([4, 4], [9, 7]), random.uniform(2.2, 3.2)
    count = int(np.clip(round(size_m.prod() / 6), 5, 9))
    trials_m = random.uniform(0.6, size_m - 0.6, (200, count, 2))
    apart_m = np.linalg.norm(trials_m[:, None] - trials_m[:, :, None], axis=-1) + 9 * np.eye(count)
    order = random.uniform(0.7, 2.0)
    leds = tuple(
        Led(f"L{number}", (*place_m, height_m), order=order)
        for number, place_m in enumerate(trials_m[apart_m.min(axis=(1, 2)).argmax()], start=1)
    )
    return LitRoom(
        Site(f"room {seed}", (0.0, size_m[0]), (0.0, size_m[1]), Receiver(0.0), leds),
        reflectance=random.uniform(0.2, 0.8),
        walls_beyond_m=random.choice([0.0, random.uniform(0.3, 1.5)]),
        noise_sd=random.uniform(1.0, 3.0),
        powers=tuple(random.uniform(0.7, 1.3, count)),
    )


def random_drive(seed):
    """A random room, path, robot and lag, with slips, 3 s of darkness and a lamp shaded for 5 s."""
    room, random = random_room(seed), np.random.default_rng([seed, 1])
    site, area_m2 = room.site, np.prod(room.site.high_m)
    corners_m = [
        lanes_m(site, random.uniform(0.5, 0.9), random.integers(2)),
        np.vstack([lanes_m(site, 1.0), lanes_m(site, 1.0, axis=1)[::-1]]),
        wander_m(site, 3.5 * area_m2, seed),
    ][seed % 3]
    made = driven(
        room,
        corners_m,
        WheelErrors.drawn(seed, slips_per_m=0.02),
        seed,
        rates_hz=(random.choice([10, 20]), random.choice([10, 20, 50])),
        lag_s=random.uniform(-0.1, 0.3),
        offset_m=tuple(random.uniform(-0.1, 0.1, 2)),
        reverse_every=5,
        stop_every=7,
    )
    times_s, rss = made.drive.legs[0].frame_times_s, made.rss.copy()
    dark_s, shade_s = random.uniform(0, times_s[-1], 2)
    rss[abs(times_s - dark_s) < 1.5] *= 0.01
    shaded = abs(times_s - shade_s) < 2.5
    rss[shaded, rss[shaded].mean(axis=0).argmax()] *= 0.3
    return replace(made, drive=made.with_leg(rss=rss))


def unplaced(site):
    """The site as one who has measured nothing would describe it."""
    return replace(site, leds=tuple(Led(led.id) for led in site.leds))


def scored(site, light_map, rss, truth_m, align=None):
    """`align` is None, "rigid" for the best shift and turn, or "scaled" for the best scale too."""
    estimator = Estimator(site, light_map)
    fixes = [estimator.locate(frame) for frame in rss]
    if align:
        good = np.array([fix.quality == "good" for fix in fixes])
        found_m = np.array([fix.position_m for fix in fixes if fix.quality == "good"])
        truth_m = Similarity.fitted(truth_m[good], found_m, rigid=align == "rigid").points(truth_m)
    return score(fixes, truth_m)


def measured_drive(data, room, name):
    """The site, the table, and its light and odometry as a drive from the true start."""
    site = load_site(data / room / "site.toml").site
    table = read_table(data / room / name, site)
    start = (*table.points_m[0], table.heading_rad[0])
    return site, table, Drive((leg_of_rows(table.rss, table.odometry),), start)
