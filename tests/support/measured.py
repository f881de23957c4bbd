"""The measured rooms in $VLPD_DATA, fitted once, and the changes of light that they are put to."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from vlp_calibration.fitting import fit
from vlp_calibration.tables import read_survey, read_table
from vlp_daemon.site.file import load_site
from vlp_positioning import Estimator, Settings, Site
from vlp_positioning.scoring import score

CREDIT = (
    "lobby: T. Glass, F. Alam, M. Legg and F. Noble, Sensors 21(9):3256, 2021. "
    "lab: GitHub ShawnSun95/VLPCalibration."
)


@dataclass(frozen=True, eq=False)
class Measured:
    """A site, and rows with their true places that no survey holds."""

    folder: object
    site: Site
    rss: np.ndarray
    truth_m: np.ndarray

    def survey(self, points):
        return read_survey(self.folder / f"survey-{points}.csv", self.site)

    def light_map(self, points, **settings):
        return _fitted(self, points, Settings(**settings))

    def locate(self, light_map, rss=None):
        estimator = Estimator(self.site, light_map)
        return [estimator.locate(frame) for frame in (self.rss if rss is None else rss)]

    def score(self, light_map, rss=None):
        return score(self.locate(light_map, rss), self.truth_m)

    def strongest_blocked(self):
        rss = self.rss.copy()
        rss[np.arange(len(rss)), rss.argmax(axis=1)] = self.site.receiver.floor
        return rss

    def dimmed(self, factor):
        return np.maximum(factor * self.rss, self.site.receiver.floor)

    def good_yet_wrong_when_swapped(self, light_map, rows=slice(None)):
        """For each pair of LEDs exchanged, the share of rows that are good and over 0.5 m off."""
        shares = []
        for pair in itertools.combinations(range(len(self.site.leds)), 2):
            rss = self.rss[rows].copy()
            rss[:, pair] = rss[:, pair[::-1]]
            fixes = self.locate(light_map, rss)
            good = np.array([fix.quality == "good" for fix in fixes])
            shares.append(np.mean(good & (errors_m(fixes, self.truth_m[rows]) > 0.5)))
        return np.array(shares)


@functools.cache
def measured(data, name):
    folder = data / name
    site = load_site(folder / "site.toml").site
    table = read_table(folder / ("drive.csv" if name == "lobby" else "check.csv"), site)
    return Measured(folder, site, table.rss, table.need_points())


@functools.cache
def _fitted(room, points, settings):
    return fit(room.site, room.survey(points), settings)


def errors_m(fixes, truth_m):
    """Each fix's distance from the truth; infinite with no fix."""
    found_m = np.array([fix.position_m or (np.inf, np.inf) for fix in fixes])
    return np.linalg.norm(found_m - truth_m, axis=1)


def misleading(fixes, truth_m):
    """Which fixes are `good`, over 0.2 m off, and outside their own 99.9% ellipse."""

    def misleads(fix, place_m):
        off_m = np.subtract(fix.position_m, place_m)
        return np.hypot(*off_m) > 0.2 and off_m @ np.linalg.solve(fix.cov_m2, off_m) > 13.8

    pairs = zip(fixes, truth_m, strict=True)
    return np.array([fix.quality == "good" and misleads(fix, place_m) for fix, place_m in pairs])
