"""The rows under the header, as numbers. A row whose cells may have shifted is refused."""

from collections.abc import Sequence

from vlp_calibration.tables.layout import Layout
from vlp_calibration.tables.numbers import is_number
from vlp_calibration.tables.sheets import Rows, quoted
from vlp_positioning.errors import InputError


def data_rows(layout: Layout, indices: Sequence[int]) -> Rows:
    """Rows with a cell at each of `indices`: no empty rows, comments or repeated headers."""
    sheet = layout.sheet
    header: list[str] = []
    width = max(indices) + 1
    unnamed = [at for at, name in enumerate(layout.headings) if not name and at > min(indices)]
    for row, cells in sheet.rows():
        if row == layout.header_row:
            header = cells
        if row < layout.first_row or not any(cells) or cells == header:
            continue
        if _is_comment(cells, layout, indices):
            continue
        if sheet.separator is None:
            yield row, cells + [""] * (width - len(cells))
            continue
        if len(cells) < width:
            raise _short_row(layout, row, len(cells), width)
        # Notes may be left off the end of a row. If a number is, any cell could be the lost one.
        width = max([width, *(at + 1 for at in range(width, len(cells)) if is_number(cells[at]))])
        if layout.header_row is not None:
            _refuse_stray_numbers(layout, row, cells, unnamed)
        yield row, cells


def _is_comment(cells: list[str], layout: Layout, indices: Sequence[int]) -> bool:
    first = cells[0]
    if not first.startswith("#"):
        return False
    # A spreadsheet's errors begin with # too, as may the labels in a first column of names.
    if first.endswith(("!", "?", "##", "N/A")) and any(map(is_number, cells[1:])):
        return False
    return 0 in indices or first[1:2] in ("", " ") or not any(map(is_number, cells[1:]))


def _short_row(layout: Layout, row: int, count: int, width: int) -> InputError:
    empty = "nan" if layout.sheet.separator == " " else "an empty cell"
    return InputError(
        f"{layout.sheet.place(row)}: {count} of {width} cells are there. Complete the row, with "
        f"{empty} for a missing reading, or remove it."
    )


def _refuse_stray_numbers(layout: Layout, row: int, cells: list[str], unnamed: list[int]) -> None:
    for at in (*unnamed, *range(len(layout.headings), len(cells))):
        if at < len(cells) and is_number(cells[at]):
            hint = (
                " If the numbers have decimal commas, save the table with semicolons between them."
                if layout.sheet.separator == ","
                else ""
            )
            raise InputError(
                f"{layout.sheet.place(row)}: {quoted(cells[at])} in column {at + 1} has no "
                f"heading, so the cells may have shifted. Give each column a heading.{hint}"
            )
