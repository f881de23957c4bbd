"""Tables of places and readings, as people save them.

`opening` makes `sheets` of cells from text, a `workbook` or `serial_logs`. `layout` finds the
header, or `headerless` does without. `columns` turns the rows of the `body` into `numbers` and
`times`, and `checks` asks whether they can be right. What has two readings is refused or announced.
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
