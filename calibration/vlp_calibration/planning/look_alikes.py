"""Finds places whose light is so like another's that one frame cannot tell them apart."""

import numpy as np
from scipy.spatial import KDTree

from vlp_positioning.geometry import Floats

#: Places look alike when their frames differ by less than this many standard deviations.
ALIKE_SD = 4.0
#: What a map misses of each reading, beside the noise. Measured rooms have shown more.
_MAP_ERROR_SHARE = 0.02
_APART_M = 0.5  # nearer places are one place
_CANDIDATES = 12  # frames compared with each: its own place's neighbours take up to nine


class LookAlikes:
    """The light `rss` (places, LEDs) on a lattice, with its `slopes` (places, LEDs, 2) per metre.

    Two places look alike only if the light between them differs. Else it is an ordinary error.
    """

    def __init__(
        self,
        places_m: Floats,
        step_m: float,
        rss: Floats,
        slopes: Floats,
        noise_sd: float,
    ) -> None:
        self._places_m, self._step_m, self._noise_sd = places_m, step_m, noise_sd
        self._apart_m = max(_APART_M, 2 * step_m)
        self._frames = self._in_sd(rss)
        self._slopes = slopes / np.hypot(noise_sd, _MAP_ERROR_SHARE * rss)[..., None]
        self._to_steps = np.linalg.pinv(self._slopes)
        self._tree = KDTree(self._frames)

    def difference_sd(self, places_m: Floats, rss: Floats) -> Floats:
        """How far the light at each place is from the most similar light elsewhere."""
        frames = self._in_sd(rss)
        _, others = self._tree.query(frames, range(1, min(_CANDIDATES, len(self._frames)) + 1))
        misses = frames[:, None] - self._frames[others]
        # The best match lies between the lattice's places: one Gauss-Newton step reaches it.
        steps_m = np.einsum("pokl,pol->pok", self._to_steps[others], misses)
        steps_m = np.clip(steps_m, -self._step_m, self._step_m)
        misses -= np.einsum("polk,pok->pol", self._slopes[others], steps_m)
        away_m = self._places_m[others] + steps_m - places_m[:, None]
        between = np.linalg.norm(np.einsum("polk,pok->pol", self._slopes[others], away_m), axis=-1)
        elsewhere = (between > 2 * ALIKE_SD) & (np.linalg.norm(away_m, axis=-1) > self._apart_m)
        differences = np.where(elsewhere, np.linalg.norm(misses, axis=-1), np.inf)
        least: Floats = differences.min(axis=1)
        return least

    def _in_sd(self, rss: Floats) -> Floats:
        """The variance-stabilising transform: on this scale every reading's error is 1."""
        return np.arcsinh(_MAP_ERROR_SHARE * rss / self._noise_sd) / _MAP_ERROR_SHARE
