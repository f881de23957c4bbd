"""From a file of any kind to its layout."""

from collections.abc import Sequence
from pathlib import Path

from vlp_calibration.column_names import ColumnNames
from vlp_calibration.tables.headerless import evident_layout, named_layout
from vlp_calibration.tables.layout import Layout, find_header, renamed, top_rows
from vlp_calibration.tables.serial_logs import log_layout
from vlp_calibration.tables.sheets import MOST_BYTES, Sheet, checked_lines, text_sheets
from vlp_calibration.text_files import decode_text, read_bytes
from vlp_positioning.errors import InputError


def open_table(
    path: Path, names: ColumnNames, given: Sequence[str] | None, needs_places: bool
) -> Layout:
    """`given` holds the headings from `--columns`."""
    data, file = read_bytes(path, MOST_BYTES), str(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{file} is an .xls workbook, or one with a password. Save it as plain .xlsx or CSV."
        )
    if data.startswith(b"PK\x03\x04"):
        from vlp_calibration.tables.workbook import workbook_sheets  # openpyxl is slow to import

        return _layout(workbook_sheets(data, file), names, given, file, needs_places)
    lines = checked_lines(decode_text(data, file, warn_of_guess=False), file)
    return log_layout(lines, file, names, given) or _layout(
        text_sheets(lines, file), names, given, file, needs_places
    )


def _layout(
    sheets: Sequence[Sheet],
    names: ColumnNames,
    given: Sequence[str] | None,
    file: str,
    needs_places: bool,
) -> Layout:
    tops = [(sheet, top_rows(sheet)) for sheet in sheets]
    if not any(top for _, top in tops):
        raise InputError(f"{file} is empty. Check that it is the file you meant.")
    header = find_header(tops, names, arrays=given is None)
    if given is None:
        layout = header or evident_layout(tops, names, file, needs_places)
    else:
        headings = [heading.strip() for heading in given]
        layout = (header and renamed(header, headings, names)) or named_layout(tops, headings, file)
    layout.sheet.check_limits()
    return layout
