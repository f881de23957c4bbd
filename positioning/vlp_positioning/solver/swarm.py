"""Particle swarm optimisation, vectorised over the particles."""

from collections.abc import Callable

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.maps.raster import Singles

# The constriction coefficients of Clerc and Kennedy, with less inertia: the swarm starts close.
_INERTIA = 0.5
_PULL = 1.49
_SEED = 2020


class Swarm:
    """Its random numbers are drawn once, so the same cost and start give the same answer."""

    def __init__(
        self, low_m: Floats, high_m: Floats, particles: int, rounds: int, stride_m: Floats
    ) -> None:
        """`stride_m` bounds a particle's first velocity on each axis."""
        random = np.random.default_rng(_SEED)
        self.particles = particles
        self._low_m = np.tile(low_m, (particles, 1))
        self._high_m = np.tile(high_m, (particles, 1))
        self._first_velocity_m = random.uniform(-1, 1, (particles, 2)) * stride_m
        self._pulls = [tuple(random.uniform(0, _PULL, (2, particles, 2))) for _ in range(rounds)]

    def minimise(self, cost: Callable[[Floats], Floats | Singles], starts_m: Floats) -> Floats:
        """The best place found. `cost` maps (particles, 2) to (particles,)."""
        places_m, velocity_m = starts_m, self._first_velocity_m
        best_m, best_cost = starts_m.copy(), cost(starts_m)
        for own_pull, leader_pull in self._pulls:
            leader_m = best_m[best_cost.argmin()]
            velocity_m = (
                _INERTIA * velocity_m
                + own_pull * (best_m - places_m)
                + leader_pull * (leader_m - places_m)
            )
            places_m = np.minimum(np.maximum(places_m + velocity_m, self._low_m), self._high_m)
            costs = cost(places_m)
            np.copyto(best_m, places_m, where=(costs < best_cost)[:, None])
            best_cost = np.minimum(costs, best_cost)
        found_m: Floats = best_m[best_cost.argmin()]
        return found_m
