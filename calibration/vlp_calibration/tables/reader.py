"""Tables of frames, and tables of places."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vlp_calibration.tables.checks import checked_points, checked_rss
from vlp_calibration.tables.columns import Columns, read_columns
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site


class Table:
    """One photodiode's frames, in the file's order. `read_table` makes it.

    `rss` is (rows, LEDs) in the site's order, with NaN for a missing reading. `points_m` (rows, 2),
    `z_m` and `time_s` (rows,) are None where the file has no such columns.
    """

    def __init__(self, columns: Columns, site: Site) -> None:
        self._columns = columns
        self._site = site
        self.rss = checked_rss(columns, site)
        self.points_m = columns.stack("xy") if {"x", "y"} <= columns.values.keys() else None
        self.z_m = columns.values.get("z")
        self.time_s = _checked_times(columns)

    def __len__(self) -> int:
        return len(self.rss)

    def need_points(self) -> Floats:
        """`points_m`, or an InputError unless every row has a place in or near the site."""
        return checked_points(self._columns, self._site)


def read_table(path: Path | str, site: Site, columns: Sequence[str] | None = None) -> Table:
    """Read a CSV or .xlsx file. `columns` names the leading columns of one with no header."""
    return Table(read_columns(Path(path), site, columns, site.led_ids, optional="xyzt"), site)


def read_points(path: Path | str, site: Site, columns: Sequence[str] | None = None) -> Floats:
    """The places in a table, shape (rows, 2). It needs no readings."""
    return checked_points(read_columns(Path(path), site, columns, "xy"), site)


def _checked_times(columns: Columns) -> Floats | None:
    time_s = columns.values.get("t")
    if time_s is None or np.isnan(time_s).all():
        return None
    for index in np.flatnonzero(np.isnan(time_s))[:1]:
        raise InputError(
            f"{columns.place(index)}: t is empty. Give every row a time, or remove the column."
        )
    return time_s
