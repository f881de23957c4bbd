"""`vlpd locate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from vlp_calibration.tables import Table, read_table
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.locator import Locator
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import open_map
from vlp_positioning.fix import Fix
from vlp_positioning.geometry import Floats
from vlp_positioning.tracking.odometry import Odometry

TableArgument = Annotated[Path, typer.Argument(help="A table with a column for each LED.")]

# Rows with odometry and no times are set further apart than any velocity is remembered.
_UNTIMED_ROW_S = 2.0


def locate(table: TableArgument, config: SiteOption = None, columns: ColumnsOption = None) -> None:
    """Print the position of each row of a table, as CSV. With odometry, also the heading."""
    site_file = load_site(config)
    rows = TableLocator(site_file, read_table(table, site_file.site, split_columns(columns)))
    print("x,y,fix,cov_xx,cov_xy,cov_yy" + (",heading,heading_var" if rows.fused else ""))
    for pose in rows.poses():
        print(_position_cells(pose) + (_heading_cells(pose) if rows.fused else ""))
    for problem in rows.problems:
        log.warning("%s", problem)


class TableLocator:
    """Finds each row's pose, as the daemon would for that one photodiode."""

    def __init__(self, site_file: SiteFile, table: Table) -> None:
        in_use, tracking = open_map(site_file), site_file.settings.tracking
        light_map = in_use.light_map
        for warning in filter(
            None, (in_use.stale_warning, table.height_warning(light_map.height_m))
        ):
            log.warning("%s", warning)
        self.fused = tracking and table.odometry is not None
        if not tracking:
            ignored = "" if table.odometry is None else ", and their odometry is not used"
            log.info("Rows are not tracked%s. The site file has tracking = false.", ignored)
        elif table.time_s is None and not self.fused:
            log.info("Rows are not tracked. %s", table.why_no_times)

        offset_m = site_file.boards[0].offset_m if self.fused and site_file.boards else (0.0, 0.0)
        self._locator = Locator(site_file, light_map, [offset_m], timed=table.time_s is not None)
        self._table = table
        self._problems: dict[str, str] = {}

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
                attitude_rad = (
                    np.zeros(2) if table.attitude_rad is None else table.attitude_rad[row]
                )
                pose, tilt = table.odometry[row].tolist(), np.nan_to_num(attitude_rad).tolist()
                locator.add_odometry(Odometry(time_s, *pose, *tilt))
            yield locator.locate(table.rss[row], time_s)[1]
            self._problems.update((_kind(problem), problem) for problem in locator.problems)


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


def _position_cells(pose: Fix) -> str:
    if pose.position_m is None or pose.cov_m2 is None:
        return f",,{pose.quality},,,"
    (x, y), ((xx, xy), (_, yy)) = pose.position_m, pose.cov_m2
    return f"{x:.6f},{y:.6f},{pose.quality},{xx:.8g},{xy:.8g},{yy:.8g}"


def _heading_cells(pose: Fix) -> str:
    if pose.heading_rad is None:
        return ",,"
    return f",{pose.heading_rad:.6f},{pose.heading_var_rad2:.8g}"
