"""From a table's rows to poses, as the daemon would find them for that one photodiode."""

from collections.abc import Iterator

import numpy as np

from vlp_calibration.tables import Table
from vlp_daemon.locator import Locator
from vlp_daemon.site.file import SiteFile
from vlp_positioning.fix import Fix
from vlp_positioning.geometry import Floats
from vlp_positioning.light_map import LightMap
from vlp_positioning.tracking.odometry import Odometry

# Rows with odometry and no times are set further apart than any velocity is remembered.
_UNTIMED_ROW_S = 2.0


class TableLocator:
    """`fused` says whether the rows' odometry is used. Poses are then the robot's origin's."""

    def __init__(self, site_file: SiteFile, light_map: LightMap, table: Table) -> None:
        self._table, self._tracking = table, site_file.settings.tracking
        self.fused = self._tracking and table.odometry is not None
        offset_m = site_file.boards[0].offset_m if self.fused and site_file.boards else (0.0, 0.0)
        self._locator = Locator(site_file, light_map, [offset_m], timed=table.time_s is not None)
        self._problems: dict[str, str] = {}

    @property
    def why_not_tracked(self) -> str | None:
        if not self._tracking:
            unused = "" if self._table.odometry is None else ", and their odometry is not used"
            return f"Rows are not tracked{unused}. The site file has tracking = false."
        if self._table.time_s is None and not self.fused:
            return f"Rows are not tracked. {self._table.why_no_times}"
        return None

    @property
    def problems(self) -> list[str]:
        """What the daemon's status would have said at any of the rows so far."""
        return list(self._problems.values())

    def poses(self) -> Iterator[Fix]:
        table, locator = self._table, self._locator
        if table.time_s is None:
            times_s = _UNTIMED_ROW_S * np.arange(len(table), dtype=float)
        else:
            times_s = spread_out(table.time_s)
        for row, time_s in enumerate(times_s.tolist()):
            if table.odometry is not None:
                locator.add_odometry(
                    Odometry(time_s, *table.odometry[row].tolist(), *self._tilt(row))
                )
            yield locator.locate(table.rss[row], time_s)[1]
            self._problems.update((_kind(problem), problem) for problem in locator.problems)

    def _tilt(self, row: int) -> list[float]:
        attitude_rad = self._table.attitude_rad
        return [] if attitude_rad is None else np.nan_to_num(attitude_rad[row]).tolist()


def spread_out(times_s: Floats) -> Floats:
    """Rows that share a time were stamped by a coarse clock, so they are spaced evenly over its
    tick. The first and the last tick may be cut short, and a tick may be followed by a pause."""
    starts = np.flatnonzero(np.diff(times_s, prepend=np.nan))
    if len(starts) in (1, len(times_s)):
        return times_s
    counts, ticks_s = np.diff(starts, append=len(times_s)), np.abs(np.diff(times_s[starts]))
    usual_tick_s = float(np.median(ticks_s))
    periods_s = np.minimum(np.append(ticks_s, usual_tick_s), usual_tick_s) / counts
    usual_period_s = usual_tick_s / np.median(counts[1:-1] if len(counts) > 2 else counts.max())
    periods_s[[0, -1]] = np.minimum(periods_s[[0, -1]], usual_period_s)
    spread_s: Floats = times_s + np.repeat(periods_s, counts) * (
        np.arange(len(times_s)) - np.repeat(starts, counts)
    )
    # The first tick's rows are its last ones.
    spread_s[: counts[0]] += min(ticks_s[0], usual_tick_s) - counts[0] * periods_s[0]
    return spread_s


def _kind(problem: str) -> str:
    """The sentence without its figures and names, which change from row to row."""
    return " ".join(word for word in problem.split() if word.isalpha() and word.islower())
