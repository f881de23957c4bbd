"""Gaussian-kernel support vector regression, its settings found by cross-validation."""

import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.svm import SVR

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Grid, Indices

# The settings tried. The targets are standardised, and lengths are in units of a natural scale.
_LENGTHS = (0.3, 0.55, 1.0, 1.8)
_PENALTIES = (3.0, 30.0, 300.0)
_MARGINS = (0.003, 0.03)

# These bound the time, which grows faster than the square of the points.
_FOLDS = 4
_MOST_SEARCH_POINTS = 200
_MOST_POINTS = 1500
_ITERATIONS_PER_POINT = 100


@dataclass(frozen=True, eq=False)
class Regression:
    """`intercept + Σ weights × exp(-gamma × distance²)`, with a weight for every input."""

    inputs: Floats
    weights: Floats
    gamma: float
    intercept: float

    def at(self, places: Floats) -> Floats:
        squares = np.square(places[:, None] - self.inputs).sum(axis=-1)
        values: Floats = np.exp(-self.gamma * squares) @ self.weights + self.intercept
        return values

    def on(self, grid: Grid) -> Floats:
        """At every node. The kernel is a product of one factor per axis, which makes this quick."""
        steps = np.rint((grid.nodes_m() - grid.low_m) / grid.step_m).astype(np.intp)
        along_x, along_y = (
            np.exp(-self.gamma * np.subtract.outer(np.linspace(low, high, count), inputs) ** 2)
            for low, high, count, inputs in zip(
                grid.low_m, grid.high_m, grid.shape, self.inputs.T, strict=True
            )
        )
        values: Floats = (along_x * self.weights) @ along_y.T + self.intercept
        return values[steps[:, 0], steps[:, 1]]


@dataclass(frozen=True)
class Svr:
    """The settings of one SVR."""

    length: float
    penalty: float
    margin: float

    def fit(self, inputs: Floats, targets: Floats) -> Regression:
        rows = _some(len(inputs), _MOST_POINTS)
        mean, sd = float(targets.mean()), float(targets.std()) or 1.0
        limit = _ITERATIONS_PER_POINT * len(rows)
        model = SVR(gamma=0.5, C=self.penalty, epsilon=self.margin, max_iter=limit)
        with warnings.catch_warnings():
            # A setting that converges too slowly simply scores badly.
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(inputs[rows] / self.length, (targets[rows] - mean) / sd)
        weights = np.zeros(len(inputs))
        weights[rows[model.support_]] = sd * model.dual_coef_[0]
        return Regression(inputs, weights, 0.5 / self.length**2, mean + sd * model.intercept_[0])


def search_svr(inputs: Floats, targets: Floats, scale: float) -> Svr:
    """The best settings for inputs that matter over about `scale`."""
    rows = _some(len(inputs), _MOST_SEARCH_POINTS)
    inputs, targets = inputs[rows], targets[rows]
    folds = list(KFold(min(_FOLDS, len(rows))).split(rows))

    def miss(svr: Svr) -> float:
        misses = [
            svr.fit(inputs[train], targets[train]).at(inputs[test]) - targets[test]
            for train, test in folds
        ]
        return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))

    choices = [
        Svr(scale * length, *rest) for length, *rest in product(_LENGTHS, _PENALTIES, _MARGINS)
    ]
    return min(choices, key=miss)


def _some(count: int, most: int) -> Indices:
    return np.random.default_rng(0).permutation(count)[:most]
