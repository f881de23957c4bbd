"""What one would build from stock libraries, to measure vlpd beside.

Each is made from a site and a survey, and has `locate(rss) -> (x, y)` for one frame.
"""

import os
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import least_squares
from sklearn.kernel_ridge import KernelRidge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from vlp_positioning.maps.channel import direct_gain


class StockDaNls:
    """The paper's DA-NLS from scikit-learn's k-NN and a pyswarms swarm."""

    def __init__(self, site, survey, k=3, particles=20, rounds=60):
        self._map = KNeighborsRegressor(k, weights="distance").fit(survey.points_m, survey.rss)
        distances_m, nearest = self._map.kneighbors()
        weights = (1 / distances_m)[..., None]
        left_out = (weights * survey.rss[nearest]).sum(axis=1) / weights.sum(axis=1)
        self._sd = np.sqrt(np.mean((survey.rss - left_out) ** 2, axis=0))
        self._rounds = rounds
        # Made once and reset for each frame, which is the quickest way to use it.
        self._swarm = _quiet_swarm(particles, (site.low_m, site.high_m))

    def locate(self, rss):
        def cost(points_m):
            return np.sum(((rss - self._map.predict(points_m)) / self._sd) ** 2, axis=1)

        self._swarm.reset()
        return self._swarm.optimize(cost, self._rounds, verbose=False)[1]


def _quiet_swarm(particles, bounds_m):
    """Unless it is given a logging configuration, pyswarms writes report.log where it runs."""
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "logging.yaml")
        config.write_text("{version: 1, disable_existing_loggers: false}")
        with mock.patch.dict(os.environ, LOG_CFG=str(config)):
            from pyswarms.single import GlobalBestPSO

            return GlobalBestPSO(particles, 2, {"c1": 1.49, "c2": 1.49, "w": 0.73}, bounds_m)


class StockLineOfSight:
    """scipy's `least_squares` on the line-of-sight model, with a gain per LED from the survey."""

    def __init__(self, site, survey):
        self._site = site
        direct = direct_gain(survey.points_m, site)
        self._gains = (direct * survey.rss).sum(axis=0) / (direct**2).sum(axis=0)
        self._unit = survey.rss.max()

    def locate(self, rss):
        site = self._site

        def residuals(point_m):
            return (rss - self._gains * direct_gain(point_m[None], site)[0]) / self._unit

        start_m = np.average(site.led_positions_m[:, :2], axis=0, weights=rss**2)
        start_m = np.clip(start_m, site.low_m, site.high_m)
        return least_squares(residuals, start_m, bounds=(site.low_m, site.high_m)).x


class StockNeighbours:
    """Fingerprinting by scikit-learn's weighted k-NN."""

    def __init__(self, site, survey, k=3):
        self._model = KNeighborsRegressor(k, weights="distance").fit(survey.rss, survey.points_m)

    def locate(self, rss):
        return self._model.predict(rss[None])[0]


class StockRidge:
    """Kernel ridge regression from log RSS to position, its settings cross-validated."""

    def __init__(self, site, survey):
        self._centre_m = survey.points_m.mean(axis=0)
        steps = make_pipeline(
            FunctionTransformer(np.log), StandardScaler(), KernelRidge(kernel="rbf")
        )
        settings = {
            "kernelridge__alpha": np.logspace(-5, 0, 6),
            "kernelridge__gamma": np.logspace(-3, 0, 7),
        }
        folds = KFold(5, shuffle=True, random_state=0)
        search = GridSearchCV(steps, settings, scoring="neg_mean_absolute_error", cv=folds)
        self._model = search.fit(survey.rss, survey.points_m - self._centre_m).best_estimator_

    def locate(self, rss):
        return self._model.predict(rss[None])[0] + self._centre_m
