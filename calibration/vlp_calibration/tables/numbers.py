"""Numbers as spreadsheets write them: 1234.5, 1234,5, 1.234,5, 1,234.5, 1 234,5 and 1.2E+3."""

import math
import re
from array import array
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vlp_calibration.column_names import ATTITUDE, ODOMETRY
from vlp_calibration.tables.sheets import Sheet, quoted
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats

_MISSING = frozenset({"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"})
_PLAIN = re.compile(r"[-+]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<gap>[.,' ])\d{3}(?:(?P=gap)\d{3})*(?:(?!(?P=gap))(?P<mark>[.,])\d+)?",
    re.ASCII,
)
# Either a number with three decimals or a thousand times that.
_DOUBTFUL = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_START_OF_NUMBER = re.compile(r"\n[^\w\n]{0,2}\d")
_FULL_WIDTH = {wide: wide - 0xFEE0 for wide in range(ord("＋"), ord("９") + 1)}
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | _FULL_WIDTH


@dataclass
class _Uses:
    """How a table uses the point, or the comma. Examples are the first of each column."""

    as_decimal_mark: dict[str, str] = field(default_factory=dict)
    between_thousands: bool = False
    doubtful: dict[str, tuple[int, str]] = field(default_factory=dict)
    doubtful_at: "array[int]" = field(default_factory=lambda: array("q"))


def is_number(cell: str) -> bool:
    if not cell or cell[0].isalpha():
        return False
    cell = cell if cell.isascii() else cell.translate(_TYPOGRAPHY)
    return bool(_PLAIN.fullmatch(cell) or _GROUPED.fullmatch(cell))


def may_hold_number(cells: Sequence[str]) -> bool:
    """A quick first look at many cells: False only if none is a number."""
    return bool(_START_OF_NUMBER.search("\n" + "\n".join(cells)))


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


class NumberReader:
    """Collects a table's cells. Only the whole table can show what 1,234 means."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._values = array("d")
        self._uses = {".": _Uses(), ",": _Uses()}

    def sequel(self) -> "NumberReader":
        """A reader for more columns of the table, which knows what this one saw of its marks."""
        reader = NumberReader(self._sheet)
        for mark, uses in self._uses.items():
            reader._uses[mark] = _Uses(dict(uses.as_decimal_mark), uses.between_thousands)
        return reader

    def add(self, cell: str, row: int, column: str) -> None:
        value = self._read(cell if cell.isascii() else cell.translate(_TYPOGRAPHY), row, column)
        if value is None or math.isinf(value):
            raise InputError(
                f"{self._sheet.place(row)}: {column} is {quoted(cell)}, not a number. "
                + _remedy(column)
            )
        self._values.append(value)

    def values(self) -> Floats:
        """Every cell's value in the order added, with NaN for a missing one."""
        values = np.array(self._values)
        for mark, other in (".,", ",."):
            uses = self._uses[mark]
            if uses.between_thousands and not uses.as_decimal_mark:
                values[uses.doubtful_at] = np.round(values[uses.doubtful_at] * 1000)
            else:
                self._check_decimal(mark, uses, self._uses[other])
        return values

    def _read(self, cell: str, row: int, column: str) -> float | None:
        if match := _PLAIN.fullmatch(cell):
            if mark := match[1] or match[2]:
                uses = self._uses[mark]
                if _DOUBTFUL.fullmatch(cell):
                    uses.doubtful.setdefault(column, (row, cell))
                    uses.doubtful_at.append(len(self._values))
                else:
                    uses.as_decimal_mark.setdefault(column, cell)
            return float(cell.replace(",", "."))
        if match := _GROUPED.fullmatch(cell):
            if match["gap"] in self._uses:
                self._uses[match["gap"]].between_thousands = True
            if match["mark"]:
                self._uses[match["mark"]].as_decimal_mark.setdefault(column, cell)
            return float(cell.replace(match["gap"], "").replace(",", "."))
        return math.nan if is_missing(cell) else None

    def _check_decimal(self, mark: str, uses: _Uses, rival: _Uses) -> None:
        """Refuse a number in which the mark may just as well separate thousands."""
        usual = mark == ("," if self._sheet.separator == ";" else ".")
        for column, (row, cell) in uses.doubtful.items():
            if column in uses.as_decimal_mark:
                certain = column not in rival.as_decimal_mark
            else:
                certain = (usual or bool(uses.as_decimal_mark)) and not rival.as_decimal_mark
            if uses.between_thousands or not certain:
                raise InputError(
                    f"{self._sheet.place(row)}: {column} is {quoted(cell)}, which could be "
                    f"{cell.replace(mark, '')} or a thousandth of that. Save the table with one "
                    "decimal mark throughout and no thousands separators."
                )


def _remedy(column: str) -> str:
    if column in ("x", "y", "z"):
        return f"Write the number alone, and any unit in the heading, as in {column} (cm)."
    if column in (*ODOMETRY, *ATTITUDE):
        return "Leave the cell empty if this row has no odometry."
    if column in ("t", "time", "nanosec"):
        return "Write every time in one form, or rename the column to have it ignored."
    return f"Leave the cell empty if {column} was not measured."
