"""The estimators of Saz and Gezici as they state them: NLS, DA-NLS and fingerprinting.

Each has `locate(rss, kept)`: a frame with a number for every LED, and a mask of those to believe.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.maps.raster import Grid, Indices, Raster
from vlp_positioning.paper.neighbours import NeighbourMap, inverse_distance_mean
from vlp_positioning.solver.swarm import Swarm

_PARTICLES = 128
_ROUNDS = 8
_START_NODES = 10_000


@dataclass(frozen=True, eq=False)
class KappaMap:
    """The line-of-sight RSS times κ, its ratio to the RSS measured at the nearest points."""

    direct: Raster
    kappa: NeighbourMap

    def at(self, points_m: Floats) -> Floats:
        return self.direct.at(points_m) * self.kappa.at(points_m)

    def reordered(self, columns: Indices) -> Self:
        return type(self)(self.direct.reordered(columns), self.kappa.reordered(columns))


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Minimises Σ (RSS - expected RSS)² / σ² over the area, by a swarm."""

    low_m: Floats
    high_m: Floats
    expected: Raster | NeighbourMap | KappaMap
    sd: Floats

    def locate(self, rss: Floats, kept: Mask) -> Floats:
        weights = kept / self.sd**2
        nodes_m, at_nodes, swarm = self._search
        # The cost has many local minima, so the particles start from the best nodes of a grid.
        best = (np.square(rss - at_nodes) @ weights).argpartition(swarm.particles)
        return swarm.minimise(
            lambda points_m: np.square(rss - self.expected.at(points_m)) @ weights,
            nodes_m[best[: swarm.particles]],
        )

    def reordered(self, columns: Indices) -> Self:
        return replace(self, expected=self.expected.reordered(columns), sd=self.sd[columns])

    @cached_property
    def _search(self) -> tuple[Floats, Floats, Swarm]:
        grid = Grid.over(self.low_m, self.high_m, _START_NODES)
        swarm = Swarm(self.low_m, self.high_m, _PARTICLES, _ROUNDS, grid.step_m)
        return grid.nodes_m(), self.expected.at(grid.nodes_m()), swarm


@dataclass(frozen=True, eq=False)
class NeighbourFingerprint:
    """The inverse-distance mean of the k survey points whose RSS is nearest to the frame's."""

    points_m: Floats
    rss: Floats
    k: int

    def locate(self, rss: Floats, kept: Mask) -> Floats:
        distances = np.sqrt(np.square(self.rss - rss) @ kept)
        position_m: Floats = inverse_distance_mean(distances[None], self.points_m, self.k)[0]
        return position_m

    def reordered(self, columns: Indices) -> Self:
        return replace(self, rss=self.rss[:, columns])


@dataclass(frozen=True, eq=False)
class SvrFingerprint:
    """One Gaussian-kernel SVR per coordinate, kept as arrays so that it runs on numpy alone.

    `rss` is (points, LEDs) and `weights_m` (2, points); `gamma` and `intercept_m` are (2,).
    """

    rss: Floats
    weights_m: Floats
    gamma: Floats
    intercept_m: Floats

    def locate(self, rss: Floats, kept: Mask) -> Floats:
        # A kernel cannot leave an LED out, so it takes the number that stands in for it.
        kernel = np.exp(-self.gamma[:, None] * np.square(self.rss - rss).sum(axis=1))
        position_m: Floats = (kernel * self.weights_m).sum(axis=1) + self.intercept_m
        return position_m

    def reordered(self, columns: Indices) -> Self:
        return replace(self, rss=self.rss[:, columns])


PaperMethod = LeastSquares | NeighbourFingerprint | SvrFingerprint
