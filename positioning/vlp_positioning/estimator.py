"""Frames in, fixes out."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.fix import Fix, Pair, as_pair
from vlp_positioning.geometry import Site
from vlp_positioning.light_map import LightMap


class Estimator:
    def __init__(
        self, site: Site, light_map: LightMap, offsets_m: Sequence[Pair] = ((0.0, 0.0),)
    ) -> None:
        self._site, self._map, self._offsets_m = site, light_map, offsets_m
        self.suspect_leds: tuple[str, ...] = ()
        self.survey_due = False

    def locate(
        self, rss: ArrayLike, saturated: ArrayLike | None = None, time_s: float | None = None
    ) -> Fix:
        frames = np.atleast_2d(np.asarray(rss, dtype=float))
        usable = np.isfinite(frames)
        if saturated is not None:
            usable &= ~np.asarray(saturated, dtype=bool)
        board = int(usable.sum(axis=1).argmax())
        kept = usable[board]
        rejected = tuple(led for led, ok in zip(self._site.led_ids, kept, strict=True) if not ok)
        if kept.sum() < 3:
            return Fix("none", leds_used=int(kept.sum()), leds_rejected=rejected)
        position_m = self._map.paper.locate(np.where(kept, frames[board], 0.0), kept)
        variance_m2 = float(self._map.expected_error_m(position_m[None])[0]) ** 2
        variance_m2 += sum(part**2 for part in self._offsets_m[board]) / 2
        cov_m2 = (variance_m2, 0.0), (0.0, variance_m2)
        quality = "degraded" if rejected else "good"
        return Fix(quality, as_pair(position_m), cov_m2, None, None, int(kept.sum()), rejected)
