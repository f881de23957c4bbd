"""Numbers as spreadsheets write them: 1234.5, 1234,5, 1.234,5, 1,234.5, 1 234,5 and 1.2E+3."""

import math
import re
from typing import NamedTuple

from vlp_calibration.tables.sheets import Sheet, quoted
from vlp_positioning.errors import InputError

_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
_PLAIN = re.compile(r"[-+]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<gap>[.,' ])\d{3}(?:(?P=gap)\d{3})*(?:(?!(?P=gap))(?P<mark>[.,])\d+)?",
    re.ASCII,
)
# Either a number with three decimals or a thousand times that.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
_OTHER_MARK = {".": ",", ",": "."}


class _Example(NamedTuple):
    cell: str
    row: int
    column: str


def is_number(cell: str) -> bool:
    return _parse(cell) is not None


class NumberReader:
    """Reads a table's cells, taking a lone point or comma as the decimal mark.

    Only the whole table can show whether that was right for 1,234: call `check_marks` at its end.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._certain: dict[str, _Example] = {}
        self._doubtful: dict[str, _Example] = {}

    def read(self, cell: str, row: int, column: str) -> float:
        """The cell's value, or NaN for a missing one."""
        parsed = _parse(cell)
        if parsed is None:
            if cell.casefold() in _MISSING:
                return math.nan
            raise InputError(
                f"{self._sheet.place(row)}: {column} is {quoted(cell)}, not a number. "
                + _remedy(column)
            )
        value, mark, doubtful = parsed
        examples = self._doubtful if doubtful else self._certain
        if mark and mark not in examples:
            examples[mark] = _Example(cell, row, column)
        return value

    def check_marks(self) -> None:
        """Refuse a number whose point or comma may just as well separate thousands."""
        usual_mark = "," if self._sheet.separator == ";" else "."
        for mark, (cell, row, column) in self._doubtful.items():
            rival = self._certain.get(_OTHER_MARK[mark])
            if rival is None and (mark in self._certain or mark == usual_mark):
                continue
            beside = f", since {rival.column} is also written {quoted(rival.cell)}" if rival else ""
            raise InputError(
                f"{self._sheet.place(row)}: {column} is {quoted(cell)}, which could be "
                f"{cell.replace(mark, '')} or a thousandth of that{beside}. "
                "Save the table with one decimal mark throughout and no thousands separators."
            )


def _parse(cell: str) -> tuple[float, str | None, bool] | None:
    """The value, the decimal mark that the cell points to, and whether that is in doubt."""
    if not cell.isascii():
        cell = cell.translate(_TYPOGRAPHY)
    if match := _PLAIN.fullmatch(cell):
        value = float(cell.replace(",", "."))
        if math.isinf(value):
            return None
        return value, match[1] or match[2], _DOUBTFUL.fullmatch(cell) is not None
    if match := _GROUPED.fullmatch(cell):
        value = float(cell.replace(match["gap"], "").replace(",", "."))
        if math.isinf(value):
            return None
        return value, match["mark"] or _OTHER_MARK.get(match["gap"]), False
    return None


def _remedy(column: str) -> str:
    if column in ("x", "y", "z"):
        return f"Write the number alone, and any unit in the heading, as in {column} (cm)."
    if column == "t":
        return "Give the time in seconds, or rename the column to have it ignored."
    return f"Leave the cell empty if {column} was not measured."
