"""The estimator and tracker of a site file, shared by `run`, `locate` and `evaluate`."""

from collections.abc import Sequence

from vlp_daemon.site.file import SiteFile
from vlp_positioning.estimator import Estimator
from vlp_positioning.fix import Fix
from vlp_positioning.fusion import COAST_M, Fusion
from vlp_positioning.geometry import Floats, Mask, Pair
from vlp_positioning.light_map import LightMap
from vlp_positioning.tracker import Tracker
from vlp_positioning.tracking.odometry import Odometry
from vlp_protocol.formats import FORMATS


class Locator:
    """Tracks by light alone until it is given odometry. With `timed` false, times only put frames
    and odometry in order, and the estimator does not see them."""

    def __init__(
        self,
        site_file: SiteFile,
        light_map: LightMap,
        offsets_m: Sequence[Pair] = ((0.0, 0.0),),
        timed: bool = True,
    ) -> None:
        self.light_map = light_map
        streams = [board.stream for board in site_file.boards]
        window_s = max((s.window_s for s in streams if FORMATS[s.format].bare_adc), default=0.0)
        coast_m = site_file.odometry.coast_m if site_file.odometry else COAST_M
        self.estimator = Estimator(site_file.site, light_map, offsets_m, window_s)
        self._tracker = Tracker(window_s)
        self._fusion = Fusion(light_map, offsets_m, window_s, coast_m)
        self._tracking, self._timed = site_file.settings.tracking, timed
        self._has_odometry = False

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong with the odometry or the light, in sentences for the status."""
        return self._fusion.problems + self.estimator.problems

    def add_odometry(self, odometry: Odometry) -> None:
        """Takes odometry in any order. It is ignored while `tracking` is off."""
        if self._tracking:
            self._has_odometry = True
            self._fusion.add_odometry(odometry)

    def locate(
        self, rss: Floats, time_s: float | None, saturated: Mask | None = None
    ) -> tuple[Fix, Fix]:
        """The frame's own fix, and the pose. Without a time or tracking they are the same."""
        estimator, clock_s = self.estimator, time_s if self._timed else None
        if time_s is not None and self._has_odometry:
            fix = estimator.locate(rss, saturated, clock_s, self._fusion.predict(time_s))
            return fix, self._fusion.update(fix, time_s, estimator.board_fixes)
        fix = estimator.locate(rss, saturated, clock_s)
        if clock_s is None or not self._tracking:
            return fix, fix
        return fix, self._tracker.update(fix, clock_s)
