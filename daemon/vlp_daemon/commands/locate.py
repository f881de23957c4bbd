"""`vlpd locate`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.tables import Table, read_table
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.locator import Locator
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import open_map
from vlp_positioning.fix import Fix

TableArgument = Annotated[Path, typer.Argument(help="A table with a column for each LED.")]


def locate(table: TableArgument, config: SiteOption = None, columns: ColumnsOption = None) -> None:
    """Print the position of each row of a table, as CSV."""
    site_file = load_site(config)
    fixes = locate_rows(site_file, read_table(table, site_file.site, split_columns(columns)))
    print("x,y,fix,cov_xx,cov_xy,cov_yy")
    for fix in fixes:
        if fix.position_m and fix.cov_m2:
            (x, y), ((xx, xy), (_, yy)) = fix.position_m, fix.cov_m2
            print(f"{x:.6f},{y:.6f},{fix.quality},{xx:.8g},{xy:.8g},{yy:.8g}")
        else:
            print(f",,{fix.quality},,,")


def locate_rows(site_file: SiteFile, table: Table) -> Iterator[Fix]:
    """Each row's pose, in order, as the daemon would find it for that one photodiode."""
    in_use = open_map(site_file)
    if in_use.stale_warning:
        log.warning("%s", in_use.stale_warning)
    locator = Locator(site_file, in_use.light_map)
    times_s = [None] * len(table.rss) if table.time_s is None else table.time_s.tolist()
    return (locator.locate(rss, time_s)[1] for rss, time_s in zip(table.rss, times_s, strict=True))
