"""Tables of places and readings, as people save them.

A file becomes `sheets` of cells (or a `workbook`'s), `layout` finds the columns, and `reader` turns
the rows into arrays, with `numbers` for each cell. What could be read in two ways is refused.
"""

from vlp_calibration.tables.reader import Table, read_points, read_table
from vlp_calibration.tables.surveys import read_survey, read_survey_or_drive, write_survey

__all__ = [
    "Table",
    "read_points",
    "read_survey",
    "read_survey_or_drive",
    "read_table",
    "write_survey",
]
