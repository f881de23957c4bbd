"""The drives in $VLPD_DATA that have odometry, fused as `vlpd evaluate` would."""

import copy
import functools
from dataclasses import dataclass, replace

import numpy as np

from tests.support.fusing import Drive
from vlp_calibration.fitting import fit
from vlp_calibration.tables import read_survey, read_table
from vlp_daemon.site.file import load_site
from vlp_daemon.table_locator import TableLocator

CREDIT = (
    "arena: T. Glass, GitHub tyrel-glass/robot-vlp. "
    "lobby: T. Glass, F. Alam, M. Legg and F. Noble, Sensors 21(9):3256, 2021."
)
SURVEYS = {"arena": "survey-64.csv", "lobby": "survey-100.csv"}
COLLISION_ENDS_ROW = 1438  # In arena drive 1, the last whose wheels and truth disagree.


@dataclass(frozen=True, eq=False)
class MeasuredDrive:
    site_file: object
    light_map: object
    table: object
    drive: Drive

    def locator(self, tracking=True, **columns):
        """Each keyword replaces an attribute of the table."""
        table = copy.copy(self.table)
        vars(table).update(columns)
        settings = replace(self.site_file.settings, tracking=tracking)
        return TableLocator(replace(self.site_file, settings=settings), self.light_map, table)

    @functools.cached_property
    def poses(self):
        return list(self.locator().poses())

    def with_dark_rows(self):
        """The poses when ten of every fifty rows are dark, and which rows those are."""
        dark = np.arange(len(self.table)) % 50 >= 40
        rss = np.where(dark[:, None], 0.0, self.table.rss)
        return list(self.locator(rss=rss).poses()), dark


@functools.cache
def _room(folder):
    site_file = load_site(folder / "site.toml")
    survey = read_survey(folder / SURVEYS[folder.name], site_file.site)
    return site_file, fit(site_file.site, survey)


@functools.cache
def measured_drive(data, name):
    """`name` is a table's path in the folder, such as arena/drive-1.csv."""
    site_file, light_map = _room((data / name).parent)
    table = read_table(data / name, site_file.site)
    truth = np.column_stack([table.need_points(), table.heading_rad])
    return MeasuredDrive(
        site_file, light_map, table, Drive(np.arange(len(table)), truth, table.odometry)
    )
