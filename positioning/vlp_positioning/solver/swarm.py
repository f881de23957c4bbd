"""Particle swarm optimisation, vectorised over the particles and over independent swarms."""

from collections.abc import Callable

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Singles

Cost = Callable[[Floats], Floats | Singles]

# The constriction coefficients of Clerc and Kennedy, with less inertia, since rounds are few.
_INERTIA = 0.5
_PULL = 1.49
_SEED = 2020


class Swarm:
    """Its random numbers are drawn once, so the same cost and start give the same answer.

    With several `niches`, each equal share of the particles follows a leader of its own, and so
    finds a minimum of its own.
    """

    def __init__(
        self,
        low_m: Floats,
        high_m: Floats,
        particles: int,
        rounds: int,
        stride_m: Floats,
        niches: int = 1,
    ) -> None:
        """`stride_m` bounds a particle's first velocity on each axis."""
        random = np.random.default_rng(_SEED)
        self.particles = particles
        self._niches, self._size = niches, particles // niches
        self._firsts = self._size * np.arange(niches)
        self._low_m = np.tile(low_m, (particles, 1))
        self._high_m = np.tile(high_m, (particles, 1))
        self._first_velocity_m = random.uniform(-1, 1, (particles, 2)) * stride_m
        self._pulls = [tuple(random.uniform(0, _PULL, (2, particles, 2))) for _ in range(rounds)]

    def minimise(self, cost: Cost, starts_m: Floats) -> Floats:
        """The best place found. `cost` maps (particles, 2) to (particles,)."""
        best_m, best_cost = self._fly(cost, starts_m)
        found_m: Floats = best_m[best_cost.argmin()]
        return found_m

    def minima(self, cost: Cost, starts_m: Floats) -> tuple[Floats, Floats | Singles]:
        """Each niche's best place, and its cost."""
        best_m, best_cost = self._fly(cost, starts_m)
        leaders = self._firsts + best_cost.reshape(self._niches, -1).argmin(axis=1)
        return best_m[leaders], best_cost[leaders]

    def _fly(self, cost: Cost, starts_m: Floats) -> tuple[Floats, Floats | Singles]:
        """Each particle's best place, and its cost."""
        places_m = np.minimum(np.maximum(starts_m, self._low_m), self._high_m)
        velocity_m = self._first_velocity_m
        best_m, best_cost = places_m.copy(), cost(places_m)
        for own_pull, leader_pull in self._pulls:
            velocity_m = (
                _INERTIA * velocity_m
                + own_pull * (best_m - places_m)
                + leader_pull * (self._leaders_m(best_m, best_cost) - places_m)
            )
            places_m = np.minimum(np.maximum(places_m + velocity_m, self._low_m), self._high_m)
            costs = cost(places_m)
            np.copyto(best_m, places_m, where=(costs < best_cost)[:, None])
            best_cost = np.minimum(costs, best_cost)
        return best_m, best_cost

    def _leaders_m(self, best_m: Floats, best_cost: Floats | Singles) -> Floats:
        """The place that each particle is drawn to."""
        if self._niches == 1:
            leader_m: Floats = best_m[best_cost.argmin()]
            return leader_m
        leaders = self._firsts + best_cost.reshape(self._niches, -1).argmin(axis=1)
        leaders_m: Floats = best_m.take(leaders.repeat(self._size), axis=0)
        return leaders_m
