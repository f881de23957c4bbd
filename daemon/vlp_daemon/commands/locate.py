"""`vlpd locate`."""

from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.tables import Table, read_table
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import open_map
from vlp_daemon.table_locator import TableLocator
from vlp_positioning.fix import Fix

TableArgument = Annotated[Path, typer.Argument(help="A table with a column for each LED.")]


def locate(table: TableArgument, config: SiteOption = None, columns: ColumnsOption = None) -> None:
    """Print the position of each row of a table, as CSV. With odometry, also the heading."""
    site_file = load_site(config)
    rows = open_locator(site_file, read_table(table, site_file.site, split_columns(columns)))
    print("x,y,fix,cov_xx,cov_xy,cov_yy" + (",heading,heading_var" if rows.fused else ""))
    for pose in rows.poses():
        print(_position_cells(pose) + (_heading_cells(pose) if rows.fused else ""))
    for problem in rows.problems:
        log.warning("%s", problem)


def open_locator(site_file: SiteFile, table: Table) -> TableLocator:
    """Logs whatever will make the poses worse than they could be."""
    in_use = open_map(site_file)
    for warning in in_use.stale_warning, table.height_warning(in_use.light_map.height_m):
        if warning:
            log.warning("%s", warning)
    locator = TableLocator(site_file, in_use.light_map, table)
    if locator.why_not_tracked:
        log.info("%s", locator.why_not_tracked)
    return locator


def _position_cells(pose: Fix) -> str:
    if pose.position_m is None or pose.cov_m2 is None:
        return f",,{pose.quality},,,"
    (x, y), ((xx, xy), (_, yy)) = pose.position_m, pose.cov_m2
    return f"{x:.6f},{y:.6f},{pose.quality},{xx:.8g},{xy:.8g},{yy:.8g}"


def _heading_cells(pose: Fix) -> str:
    if pose.heading_rad is None:
        return ",,"
    return f",{pose.heading_rad:.6f},{pose.heading_var_rad2:.8g}"
