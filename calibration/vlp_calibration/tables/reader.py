"""Tables of frames, and tables of places."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from vlp_calibration.column_names import ATTITUDE, ODOMETRY
from vlp_calibration.tables.checks import checked_points, checked_rss, wrong_height
from vlp_calibration.tables.columns import Columns, TableFile, led_columns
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

    def __init__(self, file: TableFile, site: Site) -> None:
        needed, disabled = led_columns(site)
        motion = _motion_columns(file)
        columns = file.read(needed, [*disabled, *"xyzt", *motion])
        self._file, self._columns, self._site = file, columns, site
        self.rss = checked_rss(columns, site)
        self.points_m = columns.stack("xy") if file.has("x", "y") else None
        self.z_m = columns.values.get("z")
        self.time_s = _checked_times(columns)
        self.why_no_times = "It has no column t with the time." if self.time_s is None else None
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
        if not self._file.has("heading"):
            return None
        try:
            return self._file.read(["heading"], list(self._columns.values)).values["heading"]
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
    """Read a CSV or .xlsx file. `columns` names the leading columns of one with no header."""
    return Table(TableFile(Path(path), site, columns), site)


def read_points(path: Path | str, site: Site, columns: Sequence[str] | None = None) -> Floats:
    """The places in a table, shape (rows, 2). It needs no readings."""
    return checked_points(TableFile(Path(path), site, columns).read("xy"), site)


def _motion_columns(file: TableFile) -> list[str]:
    if file.has(*ODOMETRY):
        return [*ODOMETRY, *filter(file.has, ATTITUDE)]
    if any(map(file.has, ODOMETRY)):
        lacking = " or ".join(name for name in ODOMETRY if not file.has(name))
        log.warning("%s: the odometry is ignored, as there is no %s.", file.layout.origin, lacking)
    return []


def _checked_times(columns: Columns) -> Floats | None:
    time_s = columns.values.get("t")
    if time_s is None or np.isnan(time_s).all():
        return None
    for index in np.flatnonzero(np.isnan(time_s))[:1]:
        raise InputError(
            f"{columns.place(index)}: t is empty. Give every row a time, or remove the column."
        )
    return time_s
