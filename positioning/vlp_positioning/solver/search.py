"""Finds the places that explain a frame: a coarse lattice, the swarm, then a local polish."""

import math
from typing import NamedTuple

import numpy as np

from vlp_positioning.fix import as_pair
from vlp_positioning.geometry import Floats, Pair
from vlp_positioning.maps.light import Light
from vlp_positioning.maps.raster import Grid, Singles
from vlp_positioning.solver.cost import Slope, Table, losses, nats, slope_at
from vlp_positioning.solver.reading import Observation
from vlp_positioning.solver.swarm import Swarm

_NODES_PER_DROP = 8
_LATTICE_NODES = (300, 5000)
_PARTICLES = 16
_ROUNDS = 2

# Until the search is close, a miss of this fraction of a reading may be the search's own fault.
_ROUGH = 0.04
_MOST_STEPS = 10
_SETTLED = 0.1  # squared sigmas

_RIVAL_NATS = 5.0
_RIVAL_STEPS = 2.2
_MOST_RIVALS = 2
_SAME_GAIN = 0.1


class Candidate(NamedTuple):
    """A local minimum of the cost. `change` is the fraction by which it changes the gain."""

    x_m: float
    y_m: float
    change: float
    cost: float
    slope: Slope
    seen: Observation

    @property
    def gain(self) -> float:
        return self.seen.gain * (1 + self.change)


class Search:
    def __init__(self, light: Light) -> None:
        self.table = table = Table(light)
        low_m, high_m = table.grid.low_m, table.grid.high_m
        wanted = np.prod((high_m - low_m) * _NODES_PER_DROP / light.drop_m)
        lattice = Grid.over(low_m, high_m, int(np.clip(wanted, *_LATTICE_NODES)))
        self._step_m = float(lattice.step_m.max())
        self._nodes_m = lattice.nodes_m()
        self._swarm = Swarm(low_m, high_m, _PARTICLES, _ROUNDS, lattice.step_m / 2)

        # A node stands for its whole cell, so the light's change across the cell is variance too.
        rss = light.rss.at(self._nodes_m) / table.unit
        changes = np.gradient(rss.reshape(*lattice.shape, -1), axis=(0, 1))
        variance = np.square(changes).sum(axis=0).reshape(rss.shape) / 12
        variance += np.square(light.sd.at(self._nodes_m) / table.unit)
        self._rss = np.ascontiguousarray(rss.T, dtype=np.float32)
        self._variance = np.ascontiguousarray(variance.T, dtype=np.float32)
        self._log_sd = np.log(self._variance) / 2

    def candidates(self, seen: Observation) -> list[Candidate]:
        """The swarm's answer, then any distant place that fits nearly as well."""
        rss = seen.rss.astype(np.float32)[:, None]
        weights = nats(seen.kept)
        expected = self._rss if seen.floor is None else np.maximum(self._rss, seen.floor)
        variance = self._variance + seen.blur.astype(np.float32)[:, None]
        costs = weights.dot(losses(rss, expected, variance))
        costs += seen.lit.astype(np.float32).dot(self._log_sd)
        best = costs.argpartition(_PARTICLES)[:_PARTICLES]
        starts_m = self._nodes_m.take(best, axis=0)

        table = self.table
        blur = _rough_blur(seen).astype(np.float32)[:, None]

        def cost(points_m: Floats) -> Singles:
            rows = table.rows.take(table.grid.nearest(points_m), axis=0).T
            expected = rows[: table.leds]
            if seen.floor is not None:
                expected = np.maximum(expected, seen.floor)
            total: Singles = weights.dot(losses(rss, expected, rows[table.leds :] + blur))
            return total

        found = [self.polish(seen, *as_pair(self._swarm.minimise(cost, starts_m)))]
        ranked = sorted(zip(costs.take(best).tolist(), starts_m.tolist(), strict=True))
        tried_m: list[Pair] = [found[0][:2]]
        for node_cost, (x_m, y_m) in ranked:
            if node_cost > ranked[0][0] + _RIVAL_NATS or len(found) > _MOST_RIVALS:
                break
            if all(math.dist((x_m, y_m), each) > _RIVAL_STEPS * self._step_m for each in tried_m):
                tried_m.append((x_m, y_m))
                found.append(self.polish(seen, x_m, y_m))
        return found

    def other_gain(self, seen: Observation, least: float, most: float) -> float:
        """The gain, clearly not the observation's, with which some node explains it best."""
        rss = seen.rss.astype(np.float32)[:, None]
        lit = seen.lit.astype(np.float32)
        weighted = self._rss / self._variance
        factors = (lit * rss[:, 0]).dot(weighted) / (lit.dot(weighted * self._rss) + 1e-20)
        factors = np.clip(factors, least / seen.gain, most / seen.gain)
        expected = self._rss * factors
        if seen.floor is not None:
            expected = np.maximum(expected, seen.floor)
        variance = self._variance * factors**2 + seen.blur.astype(np.float32)[:, None]
        costs = nats(seen.kept).dot(losses(rss, expected, variance)) + lit.dot(np.log(variance)) / 2
        costs[np.abs(factors - 1) < _SAME_GAIN] = np.inf
        return seen.gain * float(factors[costs.argmin()])

    def gain_at(self, seen: Observation, place_m: Pair) -> float:
        """The gain that makes the light at a place as bright in all as the observation."""
        expected = self.table.around(*place_m)[2, : self.table.leds].dot(seen.lit)
        return seen.gain * float(seen.rss.dot(seen.lit) / max(expected, 1e-9))

    def polish(self, seen: Observation, x_m: float, y_m: float) -> Candidate:
        """Gauss-Newton steps, blurred until they are close, lest a good LED look blocked."""
        change, blur = 0.0, _rough_blur(seen)
        for _ in range(_MOST_STEPS):
            slope = slope_at(self.table, seen, x_m, y_m, change, blur)
            dx_m, dy_m = self._step(slope, x_m, y_m)
            more = min(max(slope.change_after(dx_m, dy_m), -0.5 - change), 1 - change)
            x_m, y_m, change = x_m + dx_m, y_m + dy_m, change + more
            moved = slope.information.square(dx_m, dy_m)
            if blur is seen.blur and moved + more * more / seen.gain_variance < _SETTLED:
                break
            if moved < 1:
                blur = seen.blur
        cost = slope.cost(seen) + change * change / seen.gain_variance / 2
        return Candidate(x_m, y_m, change, cost, slope, seen)

    def _step(self, slope: Slope, x_m: float, y_m: float) -> Pair:
        """Towards the minimum, at most one lattice step, and along any wall that is in the way."""
        information, (pull_x, pull_y) = slope.information, slope.pull
        dx_m, dy_m = information.inverse().times(pull_x, pull_y)
        shrink = self._step_m / max(math.hypot(dx_m, dy_m), self._step_m)
        free_x, free_y = x_m + shrink * dx_m, y_m + shrink * dy_m
        to_x, to_y = self.table.clamp(free_x, free_y)
        if to_x != free_x:
            free_y = y_m + shrink * (pull_y - information.xy * (to_x - x_m)) / information.yy
        elif to_y != free_y:
            free_x = x_m + shrink * (pull_x - information.xy * (to_y - y_m)) / information.xx
        to_x, to_y = self.table.clamp(free_x, free_y)
        return to_x - x_m, to_y - y_m


def _rough_blur(seen: Observation) -> Floats:
    return seen.blur + _ROUGH**2 * seen.rss * seen.rss
