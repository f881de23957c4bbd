"""Tables of frames, and tables of places."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from vlp_calibration.column_names import ATTITUDE, ODOMETRY, RADIANS_PER_UNIT, ColumnNames
from vlp_calibration.tables.checks import checked_points, checked_rss, wrong_height
from vlp_calibration.tables.columns import led_columns, read_columns
from vlp_calibration.tables.layout import Layout
from vlp_calibration.tables.opening import open_table
from vlp_calibration.tables.times import read_times
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site

log = logging.getLogger("vlpd")


class Table:
    """One photodiode's frames, in the file's order. `read_table` makes it.

    `rss` is (rows, LEDs) in the site's order, with NaN for a missing reading. These are None where
    the file has no such columns, and all but `time_s` are NaN where it has an empty cell:

    - `points_m` (rows, 2), `z_m` (rows,) and `heading_rad` (rows,): the truth.
    - `time_s` (rows,). If it is None, `why_no_times` is a sentence that says why.
    - `odometry` (rows, 3): the robot's pose by its wheels, as x and y in metres and radians.
    - `attitude_rad` (rows, 2): roll and pitch, which are read only beside odometry.
    """

    def __init__(self, layout: Layout, site: Site) -> None:
        names = ColumnNames(site.led_ids)
        needed, disabled = led_columns(site)
        motion = _motion_columns(layout, names.among(layout.headings))
        as_text = ["t", "time", "nanosec", "heading"]
        columns = read_columns(layout, names, needed, [*disabled, *"xyz", *motion], as_text)
        self._columns, self._site = columns, site
        self.rss = checked_rss(columns, site, may_be_dark=True)
        self.points_m = columns.stack("xy") if {"x", "y"} <= columns.values.keys() else None
        self.z_m = columns.values.get("z")
        self.time_s, self.why_no_times = read_times(columns, self.rss)
        self.odometry = columns.stack(ODOMETRY) if motion else None
        self.attitude_rad = None
        if tilts := [name for name in ATTITUDE if name in motion]:
            # A robot that measures only one of the two is taken to be level in the other.
            level = np.zeros(len(self))
            angles = [columns.values[name] if name in tilts else level for name in ATTITUDE]
            self.attitude_rad = np.column_stack(angles)

    def __len__(self) -> int:
        return len(self.rss)

    @cached_property
    def heading_rad(self) -> Floats | None:
        """Read apart from the rest, since a column of this name may hold anything, such as NW."""
        column = next((each for each in self._columns.unread if each.name == "heading"), None)
        if column is None:
            return None
        try:
            if column.unit and column.unit not in RADIANS_PER_UNIT:
                raise InputError(f"The unit of {column.shown} is not known. Use rad or deg.")
            return self._columns.numbers(column) * RADIANS_PER_UNIT.get(column.unit, 1.0)
        except InputError as error:
            log.warning("The column heading is ignored. %s", error)
            return None

    def need_points(self) -> Floats:
        """`points_m`, or an InputError unless every row has a place in or near the site."""
        return checked_points(self._columns, self._site)

    def height_warning(self, height_m: float) -> str | None:
        """A message if the table's z is not `height_m`, the height at which the map holds."""
        remedy = "Expect large errors. Set height_m to the rows' height, and run `vlpd fit`."
        return wrong_height(self._columns, height_m, "the map's height", remedy)


def read_table(path: Path | str, site: Site, columns: Sequence[str] | None = None) -> Table:
    """Read a CSV or .xlsx file, or a serial log. `columns` names the leading columns."""
    layout = open_table(Path(path), ColumnNames(site.led_ids), columns, needs_places=False)
    return Table(layout, site)


def read_points(path: Path | str, site: Site, columns: Sequence[str] | None = None) -> Floats:
    """The places in a table, shape (rows, 2). It needs no readings."""
    names = ColumnNames(site.led_ids)
    layout = open_table(Path(path), names, columns, needs_places=True)
    return checked_points(read_columns(layout, names, "xy"), site)


def _motion_columns(layout: Layout, present: set[str]) -> list[str]:
    lacking = [name for name in ODOMETRY if name not in present]
    if not lacking:
        return [name for name in (*ODOMETRY, *ATTITUDE) if name in present]
    if len(lacking) < len(ODOMETRY):
        log.warning(
            "%s: the odometry is ignored, as there is no %s.", layout.origin, " or ".join(lacking)
        )
    return []
