"""The worksheets of an .xlsx file."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string, get_column_letter

from vlp_calibration.tables.numbers import is_number
from vlp_calibration.tables.sheets import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    Rows,
    Sheet,
    quoted,
    too_many_columns,
    too_many_rows,
)
from vlp_positioning.errors import InputError

# openpyxl takes 10 µs for a cell, and pads each row out to its last one. These search the XML of a
# whole sheet in a second: for what has only a format, what is past a limit, and what is merged.
_EMPTY_CELL = re.compile(rb'<c r="[^<>]*(?:/>|></c>)')
_EMPTY_ROW = re.compile(rb'<row r="[^<>]*(?:/>|></row>)')
_UNNUMBERED = re.compile(rb'<(?:c|row)(?:/?>| (?!r="))')
_FAR_CELL = re.compile(rb'<c r="([A-Z]{3})(\d{1,9})"')
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')


def workbook_sheets(data: bytes, name: str) -> list[Sheet]:
    """The visible worksheets. A formula gives the result that was saved with it."""

    @cache
    def book(results: bool) -> openpyxl.Workbook:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)

    def sheet(title: str) -> Sheet:
        place = f"{name}, sheet {quoted(title)}"
        xml = _content(book(False)[title])

        def cells(results: bool) -> Iterator[Any]:
            worksheet: Any = book(results)[title]
            worksheet._get_source = lambda: io.BytesIO(xml)
            # Some programs state a wrong size, which would cut the rows short.
            worksheet.reset_dimensions()
            yield from worksheet.iter_rows()

        def rows() -> Rows:
            return _unmerged(_rows(cells(False), cells(True), name), xml)

        return Sheet(place, None, rows, lambda: _check_limits(xml, place))

    with _reading(name):
        _check_archive(data, name)
        visible = [each for each in book(False).worksheets if each.sheet_state == "visible"]
        return [sheet(each.title) for each in visible]


def _check_archive(data: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise InputError(
                f"{name} unpacks to more than the limit of {MOST_BYTES // 10**6} MB. "
                "Save the table as CSV, which is smaller."
            )


def _content(worksheet: Any) -> bytes:
    """The sheet's XML, less the cells and rows that have only a format."""
    with worksheet._get_source() as source:
        xml: bytes = source.read()
    # A cell that does not state its place follows the one before it, which must then stay.
    return xml if _UNNUMBERED.search(xml) else _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", xml))


def _check_limits(xml: bytes, place: str) -> None:
    if xml.count(b"</row>") > MOST_ROWS:
        raise too_many_rows(place)
    last = get_column_letter(MOST_COLUMNS).encode()
    for cell in _FAR_CELL.finditer(xml):
        if cell[1] > last:
            raise too_many_columns(f"{place}, row {int(cell[2])}")


def _rows(written: Iterator[Any], results: Iterator[Any], name: str) -> Rows:
    # Results are read only if there is a formula: that takes a second pass over the file.
    numbered_results = enumerate(results, start=1)
    filled = ((at, row) for at, row in enumerate(islice(written, MOST_ROWS), start=1) if row)
    while True:
        with _reading(name):
            number, row = next(filled, (0, None))
            if row is None:
                if next(written, None) is None:
                    return
                raise too_many_rows(name)
            shown = row = row[: MOST_COLUMNS + 1]
            if any(cell.data_type == "f" for cell in row):
                shown = next(cells for at, cells in numbered_results if at == number)
        yield number, [_text(cell, result) for cell, result in zip(row, shown, strict=False)]


def _unmerged(rows: Rows, xml: bytes) -> Rows:
    """A number in cells that are merged downwards holds for each row, as in pandas' indices."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in _MERGED.findall(xml):
        at = column_index_from_string(letters.decode()) - 1
        starts.setdefault(int(first), []).append((at, int(last)))
    held: dict[int, tuple[str, int]] = {}
    for row, cells in rows:
        held = {at: (cell, last) for at, (cell, last) in held.items() if row <= last}
        for at, (cell, _) in held.items():
            cells += [""] * (at + 1 - len(cells))
            cells[at] = cell
        for at, last in starts.get(row, ()):
            if at < len(cells) and is_number(cells[at]):
                held[at] = (cells[at], last)
        yield row, cells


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
