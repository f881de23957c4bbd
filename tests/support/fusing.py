"""Simulated drives with odometry, for tests and benchmarks of fusion. A pose is x, y, heading."""

import math
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from tests.support.worlds import along, heading_score
from vlp_positioning import Estimator, Fix
from vlp_positioning.fusion import Fusion
from vlp_positioning.scoring import score
from vlp_positioning.tracking.odometry import Odometry
from vlp_simulation.wheels import USUAL, Wheels, odometry_along

_ELLIPSE_999 = -2 * math.log(0.001)
# All that fusion asks of a map.
CEILING = SimpleNamespace(light=SimpleNamespace(drop_m=2.5, beams=None), paper=None)


@dataclass
class Drive:
    """True poses, and the odometry at the same times."""

    times_s: np.ndarray
    truth: np.ndarray
    odometry: np.ndarray

    @classmethod
    def of(cls, times_s, truth, errors=USUAL, seed=0):
        return cls(times_s, truth, odometry_along(truth, errors, seed, start=(1.0, -2.0, 0.7)))

    @classmethod
    def carried(cls, legs, rate_hz=10):
        """The true poses of each leg. The wheels do not turn between one leg and the next."""
        wheels, odometry = Wheels(USUAL, start=(1.0, -2.0, 0.7)), []
        for leg in legs:
            wheels.carry()
            odometry += map(wheels.roll_to, leg.tolist())
        return cls(np.arange(len(odometry)) / rate_hz, np.vstack(legs), np.array(odometry))

    @classmethod
    def along(cls, route, duration_s, rate_hz=10, errors=USUAL, seed=0):
        times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
        return cls.of(times_s, np.column_stack(along(route, times_s)), errors, seed)

    def photodiode_m(self, mount_m=(0.0, 0.0)):
        lever_m = complex(*mount_m) * np.exp(1j * self.truth[:, 2])
        return self.truth[:, :2] + np.column_stack([lever_m.real, lever_m.imag])

    def messages(self, late_s=0.0, attitude_rad=None):
        """Each sample, with the time at which it arrives. One that is NaN late never does."""
        columns = [self.times_s, self.odometry] + ([] if attitude_rad is None else [attitude_rad])
        samples = [Odometry(*row) for row in np.column_stack(columns).tolist()]
        sent = zip((self.times_s + late_s).tolist(), samples, strict=True)
        return sorted((each for each in sent if math.isfinite(each[0])), key=lambda each: each[0])

    def driven_to_heading_m(self, poses, start=0):
        """From a row, until the heading is within 10° and stays so for ten rows."""
        found_rad = np.array([pose.heading_rad for pose in poses[start:]], dtype=float)
        right = np.cos(found_rad - self.truth[start:, 2]) > math.cos(math.radians(10))
        return self.driven_until_m(right, start)

    def driven_until_m(self, holds, start=0):
        """From a row, until `holds`, which begins at that row, is true ten times running."""
        lasting = np.flatnonzero(np.convolve(holds, np.ones(10), "valid") == 10)
        if not len(lasting):
            return math.inf
        return np.hypot(*np.diff(self.truth[start : start + lasting[0] + 1, :2], axis=0).T).sum()

    def judge(self, poses, rows=slice(None)):
        """The score of some rows, with that of their headings."""
        chosen = np.arange(len(poses))[rows]
        poses, truth = [poses[row] for row in chosen], self.truth[chosen]
        heading_deg, heading_coverage95 = heading_score(poses, truth[:, 2])
        return SimpleNamespace(
            **vars(score(poses, truth[:, :2])),
            heading_deg=heading_deg,
            heading_coverage95=heading_coverage95,
            headed=np.mean([pose.heading_rad is not None for pose in poses]),
        )


def misleading(poses, truth):
    """How many are good, over 0.2 m off, and outside their own 99.9% ellipse."""
    good = [
        (pose, true[:2]) for pose, true in zip(poses, truth, strict=True) if pose.quality == "good"
    ]
    offs_m = [(true_m - pose.position_m, pose.cov_m2) for pose, true_m in good]
    return sum(
        math.hypot(*off_m) > 0.2 and off_m @ np.linalg.solve(cov_m2, off_m) > _ELLIPSE_999
        for off_m, cov_m2 in offs_m
    )


def made_up_fixes(places_m, noise_sd_m=0.02, map_sd_m=0.02, seed=1):
    """Fixes with honest covariances, quicker to make than an estimator's. The map's error is a
    smooth function of the place, with waves from one metre to a room long."""
    random = np.random.default_rng(seed)
    waves = random.normal(size=(2, 40))
    waves *= random.uniform(1.0, 6.0, 40) / np.hypot(*waves)
    phases_rad, weights = random.uniform(0, math.tau, 40), random.normal(size=(40, 2))
    map_error_m = map_sd_m * np.cos(places_m @ waves + phases_rad) @ weights / math.sqrt(20)
    found_m = places_m + map_error_m + random.normal(0, noise_sd_m, places_m.shape)
    var_m2 = noise_sd_m**2 + map_sd_m**2
    cov_m2, share = ((var_m2, 0.0), (0.0, var_m2)), noise_sd_m**2 / var_m2
    return [Fix("good", tuple(each), cov_m2, noise_share=share) for each in found_m.tolist()]


def as_they_come(fusion, times_s, messages):
    """Yields each frame's row and time, once the fusion has the messages that came before it."""
    waiting = messages[::-1]
    for row, time_s in enumerate(np.asarray(times_s).tolist()):
        while waiting and waiting[-1][0] <= time_s:
            fusion.add_odometry(waiting.pop()[1])
        yield row, time_s


def fuse(drive, fixes, messages=None, fusion=None):
    fusion = fusion or Fusion(CEILING)
    frames = as_they_come(fusion, drive.times_s, drive.messages() if messages is None else messages)
    return [fusion.update(fixes[row], time_s) for row, time_s in frames]


def locate_and_fuse(site, light_map, times_s, rss, messages, offsets_m=((0.0, 0.0),)):
    """The fixes and the poses, as the daemon finds them."""
    estimator, fusion = Estimator(site, light_map, offsets_m), Fusion(light_map, offsets_m)
    fixes, poses = [], []
    for row, time_s in as_they_come(fusion, times_s, messages):
        fixes.append(estimator.locate(rss[row], None, time_s, fusion.predict(time_s)))
        poses.append(fusion.update(fixes[-1], time_s, estimator.board_fixes))
    return fixes, poses
