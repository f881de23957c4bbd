"""The swarm's search for the places that explain a frame.

While the robot is tracked, a small swarm starts around its last place. To find it afresh, a swarm
of many niches starts where the frame's brightest LED is among the brightest. Only that costs more
in a larger site.
"""

import math
from functools import cache, cached_property

import numpy as np

from vlp_positioning.fix import as_pair
from vlp_positioning.geometry import Floats, Pair
from vlp_positioning.maps.measurement import EXPECTED, MeasurementModel
from vlp_positioning.maps.raster import Singles
from vlp_positioning.solver.observation import Observation
from vlp_positioning.solver.swarm import Swarm
from vlp_positioning.solver.swarm_cost import SwarmCost, best_gains

# Near the last place the cost has one basin, and a small swarm soon reaches its floor.
_NEAR_PARTICLES = 24
_NEAR_ROUNDS = 1

# Each niche finds a minimum of its own, so that places which look alike are all found.
_PARTICLES_PER_NICHE = 10
_NICHE_SIDE_DROPS = 0.5  # two minima are seldom closer than this share of the lamps' height
_NICHES_PER_SIDE = 4, 32  # the least, which is a room's worth, and the most
_WIDE_ROUNDS = 6
_WIDE_STRIDE_DROPS = 0.2  # about the gap between the particles
_SAMPLED_NODES = 4000, 50_000  # the least and the most that particles are drawn from
_LIT_SHARE = 0.1  # of the brightest light: where an LED gives less, its particles thin out

_RINGS_DROPS = 0.25, 0.5, 1.0  # further outside, too little light is left to mislead
_MOST_ON_A_RING = 200
_USUAL_NATS = 3.0  # for each LED: a rough place that misses by more cannot be refined to fit

MOST_PLACES = 5  # each costs a frame's time to track
_RIVAL_NATS = 6.0  # a niche that ends further behind the best is not worth refining
_SAME_PLACE_DROPS = 0.2  # niches that end this close are in one basin


class SwarmSearch:
    def __init__(self, model: MeasurementModel) -> None:
        self._model = model
        grid = model.grid
        self._near = Swarm(grid.low_m, grid.high_m, _NEAR_PARTICLES, _NEAR_ROUNDS, grid.step_m)
        self._cloud = _sunflower(_NEAR_PARTICLES)
        self._cost = SwarmCost(model)
        self._niches_m = cache(self._spread_for)
        self._wide = cache(self._swarm_of)

    def near(self, seen: Observation, gain: float, place_m: Pair, reach_m: float) -> Pair:
        """The best place within about `reach_m`."""
        starts_m = self._cloud * reach_m + place_m
        return as_pair(self._near.minimise(self._cost.of(seen, gain).at, starts_m))

    def anywhere(self, seen: Observation, gain: float | None) -> list[Pair]:
        """The best few places that are distinct, best first. With no `gain`, at any gain."""
        niches_m = self._niches_m(int((seen.rss * seen.lit).argmax()))
        swarm = self._wide(len(niches_m))
        cost = self._cost.of(seen, gain)
        places_m, costs = swarm.minima(cost.at, niches_m.reshape(-1, 2))
        ranked = sorted(zip(costs.tolist(), map(tuple, places_m.tolist()), strict=True))
        same_m = _SAME_PLACE_DROPS * self._model.light.drop_m
        found_m: list[Pair] = []
        for nats, place_m in ranked:
            if nats > ranked[0][0] + _RIVAL_NATS or len(found_m) == MOST_PLACES:
                break
            if all(math.dist(place_m, each) > same_m for each in found_m):
                found_m.append(place_m)
        return found_m

    def outside(self, seen: Observation, gain: float) -> list[Pair]:
        """The best place around the map, if any could explain the frame."""
        if not self._model.light.beams:
            return []
        places_m, expected = self._surroundings
        costs = self._cost.of(seen, gain).of_light(expected)
        best = costs.argmin()
        return [as_pair(places_m[best])] if costs[best] < _USUAL_NATS * len(seen.rss) else []

    def log_gain_at(self, seen: Observation, place_m: Pair) -> float:
        """The gain that best explains the frame at this place."""
        expected = self._model.linearise(*place_m)[0][EXPECTED]
        return math.log(float(best_gains(seen.rss * seen.lit, expected[None])[0]))

    @cached_property
    def _surroundings(self) -> tuple[Floats, Singles]:
        """Places on rings around the map, and the light there."""
        model = self._model
        places_m = np.concatenate(
            [_ring_m(model.bounds_m, drops * model.light.drop_m) for drops in _RINGS_DROPS]
        )
        expected = [model.linearise(x_m, y_m)[0][EXPECTED] for x_m, y_m in places_m.tolist()]
        return places_m, np.array(expected, dtype=np.float32)

    def _swarm_of(self, niches: int) -> Swarm:
        grid = self._model.grid
        stride_m = np.full(2, _WIDE_STRIDE_DROPS * self._model.light.drop_m)
        particles = niches * _PARTICLES_PER_NICHE
        return Swarm(grid.low_m, grid.high_m, particles, _WIDE_ROUNDS, stride_m, niches)

    def _spread_for(self, led: int) -> Floats:
        """Particles where this LED is bright against the others, shape (niches, particles, 2)."""
        model, random = self._model, np.random.default_rng(0)
        coarse = model.light.sd.grid
        area_m2 = len(coarse) * float(coarse.step_m.prod())
        niches = area_m2 / (_NICHE_SIDE_DROPS * model.light.drop_m) ** 2
        count = int(np.clip(niches * _PARTICLES_PER_NICHE * 2, *_SAMPLED_NODES))
        offsets_m = random.uniform(-0.5, 0.5, (count, 2)) * coarse.step_m
        places_m = random.choice(coarse.nodes_m(), count) + offsets_m
        places_m = np.clip(places_m, coarse.low_m, coarse.high_m)
        rss = np.maximum(model.nearest_rss(places_m), 1e-9).astype(float)
        weights = np.sqrt(rss[:, led] / rss.max(axis=1)) * np.minimum(rss[:, led] / _LIT_SHARE, 1)
        if model.outline:
            weights *= np.where(model.outline.depth_m(places_m) > 0, 1.0, 1e-9)
        side = int(np.clip(math.sqrt(niches * weights.mean()), *_NICHES_PER_SIDE))
        places_m = random.choice(places_m, side**2 * _PARTICLES_PER_NICHE, p=weights / sum(weights))
        strips_m = np.split(places_m[places_m[:, 0].argsort()], side)
        in_order_m = np.array([strip_m[strip_m[:, 1].argsort()] for strip_m in strips_m])
        return in_order_m.reshape(side**2, _PARTICLES_PER_NICHE, 2)


def _ring_m(bounds_m: list[float], out_m: float) -> Floats:
    """Places about `out_m` apart, and that far outside the rectangle."""
    left, bottom, right, top = np.add(bounds_m, (-out_m, -out_m, out_m, out_m))
    corners = np.array([left, right, right, left, left]) + 1j * np.array(
        [bottom, bottom, top, top, bottom]
    )
    along_m = np.append(0, np.abs(np.diff(corners)).cumsum())
    count = min(int(along_m[-1] / out_m), _MOST_ON_A_RING)
    places = np.interp(np.linspace(0, along_m[-1], count, endpoint=False), along_m, corners)
    return np.column_stack([places.real, places.imag])


def _sunflower(count: int) -> Floats:
    """Points in the unit disc, the first at its centre, and denser there."""
    radii, angles_rad = np.arange(count) / (count - 1), np.arange(count) * math.pi * (3 - 5**0.5)
    points: Floats = radii[:, None] * np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
    return points
