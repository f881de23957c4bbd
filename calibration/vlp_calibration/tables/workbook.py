"""The worksheets of an .xlsx file."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import openpyxl

from vlp_calibration.tables.sheets import MOST_BYTES, MOST_ROWS, Rows, Sheet, quoted, too_many_rows
from vlp_positioning.errors import InputError


def workbook_sheets(data: bytes, name: str) -> list[Sheet]:
    """The visible worksheets. A formula gives the result that was saved with it."""

    @cache
    def book(results: bool) -> openpyxl.Workbook:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)

    def cells(title: str, results: bool) -> Iterator[Any]:
        worksheet: Any = book(results)[title]
        # Some programs state a wrong size, which would cut the rows short.
        worksheet.reset_dimensions()
        yield from worksheet.iter_rows()

    def rows(title: str) -> Rows:
        return _rows(cells(title, False), cells(title, True), name)

    with _reading(name):
        _check_archive(data, name)
        titles = [sheet.title for sheet in book(False).worksheets if sheet.sheet_state == "visible"]
    return [Sheet(f"{name}, sheet {quoted(title)}", None, partial(rows, title)) for title in titles]


def _check_archive(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {MOST_BYTES // 10**6} MB. "
                "Save the table as CSV, which is smaller."
            )


def _rows(written: Iterator[Any], results: Iterator[Any], name: str) -> Rows:
    # Results are read only if there is a formula: that takes a second pass over the file.
    numbered_results = enumerate(results, start=1)
    for number in range(1, MOST_ROWS + 1):
        with _reading(name):
            row = next(written, None)
            if row is None:
                return
            shown = row
            if any(cell.data_type == "f" for cell in row):
                shown = next(cells for at, cells in numbered_results if at == number)
        yield number, [_text(cell, result) for cell, result in zip(row, shown, strict=True)]
    raise too_many_rows(name)


def _text(cell: Any, result: Any) -> str:
    if result.value is not None:
        return str(result.value).strip()
    # A formula that no spreadsheet has worked out must not pass for an empty cell.
    return (
        "a formula with no saved result" if (cell.data_type, result.data_type) == ("f", "n") else ""
    )


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """openpyxl warns of styles it does not know, and fails in many ways on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is damaged, or is an archive other than an .xlsx workbook. "
            "Save the table as .xlsx or CSV."
        ) from error
