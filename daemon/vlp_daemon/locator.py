"""The estimator and tracker of a site file, shared by `run`, `locate` and `evaluate`."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vlp_daemon.site.file import SiteFile
from vlp_positioning.estimator import Estimator
from vlp_positioning.fix import Fix
from vlp_positioning.geometry import Floats, Pair
from vlp_positioning.light_map import LightMap
from vlp_positioning.tracker import Tracker
from vlp_positioning.tracking.odometry import Odometry


class Locator:
    def __init__(
        self, site_file: SiteFile, light_map: LightMap, offsets_m: Sequence[Pair] = ((0.0, 0.0),)
    ) -> None:
        self.light_map = light_map
        streams = [board.stream for board in site_file.boards]
        window_s = max((s.window_s for s in streams if s.format == "samples"), default=0.0)
        self.estimator = Estimator(site_file.site, light_map, offsets_m, window_s)
        self._tracker = Tracker(window_s) if site_file.settings.tracking else None

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong with the light or the odometry, in sentences for the status."""
        return self.estimator.problems

    def add_odometry(self, odometry: Odometry) -> None:
        """Takes odometry in any order. It is not fused yet."""

    def locate(
        self, rss: Floats, time_s: float | None, saturated: NDArray[np.bool_] | None = None
    ) -> tuple[Fix, Fix]:
        """The frame's own fix, and the tracked one. Without a time they are the same."""
        fix = self.estimator.locate(rss, saturated, time_s)
        if self._tracker is None or time_s is None:
            return fix, fix
        return fix, self._tracker.update(fix, time_s)
