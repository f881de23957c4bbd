"""The rows under the header. A row whose cells may have shifted is refused."""

from collections.abc import Sequence

from vlp_calibration.tables.layout import Layout
from vlp_calibration.tables.numbers import is_number, may_hold_number
from vlp_calibration.tables.sheets import Rows, quoted, starts_a_comment
from vlp_positioning.errors import InputError


def data_rows(layout: Layout, indices: Sequence[int]) -> Rows:
    """Rows with a cell at each of `indices`: no empty rows, comments or repeated headers."""
    rows = _rows_with_data(layout, indices)
    width = max(indices) + 1
    if layout.sheet.separator is None:
        # A worksheet's cells cannot shift, and it does not store the empty ones.
        return ((row, cells + [""] * (width - len(cells))) for row, cells in rows)
    if layout.header_row is None:
        return _whole(rows, layout, width)
    if layout.sheet.separator == " ":
        # A heading of two words would put every later one over the wrong column.
        width = len(layout.headings)
    return _under_headings(_whole(rows, layout, width), layout, min(indices))


def _rows_with_data(layout: Layout, indices: Sequence[int]) -> Rows:
    header: list[str] = []
    for row, cells in layout.sheet.rows():
        if row == layout.header_row:
            header = cells
        if row < layout.first_row or not any(cells) or cells == header:
            continue
        if not _is_comment(cells, indices):
            yield row, cells


def _is_comment(cells: list[str], indices: Sequence[int]) -> bool:
    if not starts_a_comment(cells[0]):
        return False
    # The labels in a first column that we do not read may be #1, #2 and so on.
    return 0 in indices or cells[0][1:2] in ("", " ") or not any(map(is_number, cells[1:]))


def _whole(rows: Rows, layout: Layout, width: int) -> Rows:
    """Notes may be left off the end of a row. If a number is, any cell could be the lost one."""
    for row, cells in rows:
        if len(cells) < width:
            remedy = (
                "Between spaces, write nan for a missing value, and put words that belong "
                "together in quotes."
                if layout.sheet.separator == " "
                else "Complete the row, with an empty cell for a missing reading, or remove it."
            )
            raise InputError(
                f"{layout.sheet.place(row)}: {len(cells)} of {width} cells are there. {remedy}"
            )
        if len(cells) > width and may_hold_number(cells[width:]):
            backwards = range(len(cells), width, -1)
            width = next((end for end in backwards if is_number(cells[end - 1])), width)
        yield row, cells


def _under_headings(rows: Rows, layout: Layout, first_read: int) -> Rows:
    """Only row numbers, to the left of the table, and remarks may stand under no heading."""
    named = len(layout.headings)
    unnamed = [at for at in range(first_read, named) if not layout.headings[at]]
    for row, cells in rows:
        # A label of two words pushes a number into the last column, and its note out of it.
        if layout.sheet.separator == " " and len(cells) > named and is_number(cells[named - 1]):
            raise _stray(layout, row, cells, named)
        beyond = range(named, len(cells)) if may_hold_number(cells[named:]) else ()
        for at in (*unnamed, *beyond):
            if at < len(cells) and cells[at] and is_number(cells[at]):
                raise _stray(layout, row, cells, at)
        yield row, cells


def _stray(layout: Layout, row: int, cells: list[str], at: int) -> InputError:
    remedy = "Give each column a heading, also one of row names."
    if layout.sheet.separator == ",":
        remedy += (
            " If the numbers have decimal commas, save the table with semicolons between them."
        )
    return InputError(
        f"{layout.sheet.place(row)}: {quoted(cells[at])} in column {at + 1} has no heading, so the "
        f"cells may have shifted. {remedy}"
    )
