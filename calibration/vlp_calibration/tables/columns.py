"""A file's columns as arrays, in metres and seconds."""

import logging
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vlp_calibration.column_names import ColumnNames
from vlp_calibration.tables.body import data_rows
from vlp_calibration.tables.layout import Layout, find_columns, find_layout
from vlp_calibration.tables.numbers import NumberReader, is_number
from vlp_calibration.tables.sheets import MOST_BYTES, Sheet, quoted, text_sheets
from vlp_calibration.text_files import decode_text, read_bytes
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site

log = logging.getLogger("vlpd")

_MOST_NAMES_SHOWN = 12


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns found, by name, with NaN for a missing cell, and the unit each was written in."""

    layout: Layout
    rows: Sequence[int]
    values: Mapping[str, Floats]
    units: Mapping[str, str]

    def place(self, index: int) -> str:
        """The file and line of a row, for a message."""
        return self.layout.sheet.place(self.rows[index])

    def stack(self, names: Sequence[str]) -> Floats:
        """Shape (rows, names), with NaN for a column that is not there."""
        absent = np.full(len(self.rows), np.nan)
        return np.column_stack([self.values.get(name, absent) for name in names])


class TableFile:
    """A table whose header has been found. A column is not looked at until it is asked for."""

    def __init__(self, path: Path, site: Site, given: Sequence[str] | None) -> None:
        self.names = ColumnNames(site.led_ids)
        self.layout = find_layout(_sheets(path), self.names, given, str(path))
        found = filter(None, map(self.names.read, self.layout.headings))
        self._ours = {column.name for column in found if self.names.is_ours(column.name)}

    def has(self, *names: str) -> bool:
        """Whether all these columns of ours are there."""
        return self._ours.issuperset(names)

    def read(self, needed: Sequence[str], optional: Sequence[str] = ()) -> Columns:
        found = find_columns(self.layout, self.names, [*needed, *optional])
        if lacking := [name for name in needed if name not in found]:
            raise InputError(describe_lack(self.layout, lacking))
        rows, numbers = _read_numbers(self.layout, {name: at for name, (at, _) in found.items()})
        units = {name: unit for name, (_, unit) in found.items()}
        values = {
            name: _in_si(numbers[:, at], name, self.names.units(name).get(units[name], 1.0))
            for at, name in enumerate(found)
        }
        return Columns(self.layout, rows, values, units)


def led_columns(site: Site) -> tuple[list[str], list[str]]:
    """The LEDs whose columns a table needs, and the disabled ones, whose columns it may lack."""
    needed = [led.id for led in site.leds if getattr(led, "enabled", True)]
    return needed, [led_id for led_id in site.led_ids if led_id not in needed]


def describe_lack(layout: Layout, lacking: Sequence[str]) -> str:
    headings = [quoted(heading) for heading in layout.headings if heading]
    remedy = (
        "Head the columns of the place x and y."
        if lacking[0] in ("x", "y")
        else "Head each LED's column with its id in the site file."
    )
    return (
        f"{layout.origin}: there is no column for {_listed(lacking)}. "
        f"The columns are {_listed(headings) or 'unnamed'}. {remedy}"
    )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES_SHOWN
    return ", ".join(names[:_MOST_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _sheets(path: Path) -> list[Sheet]:
    data = read_bytes(path, MOST_BYTES)
    if data.startswith(b"PK\x03\x04"):
        from vlp_calibration.tables.workbook import workbook_sheets  # openpyxl is slow to import

        return workbook_sheets(data, str(path))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an .xls workbook, or one with a password. Save it as plain .xlsx or CSV."
        )
    return text_sheets(decode_text(data, str(path), warn_of_guess=False), str(path))


def _read_numbers(layout: Layout, indices: Mapping[str, int]) -> tuple[Sequence[int], Floats]:
    reader = NumberReader(layout.sheet)
    rows = array("q")
    first_cells: list[str] = []
    for row, cells in data_rows(layout, list(indices.values())):
        first_cells = first_cells or cells
        rows.append(row)
        for name, index in indices.items():
            reader.add(cells[index], row, name)
    if not rows:
        raise InputError(f"{layout.origin}: no rows follow. Check that the file was saved whole.")
    numbers = reader.values().reshape(len(rows), len(indices))
    if layout.header_row is None:
        _check_unnamed(layout, first_cells, numbers)
    return rows, numbers


def _check_unnamed(layout: Layout, first_cells: list[str], numbers: Floats) -> None:
    """With no header, only the count of cells can show that `--columns` does not fit the file."""
    named = len(layout.headings)
    more = sum(map(is_number, first_cells[named:]))
    if more and layout.sheet.separator == "," and not (numbers % 1 > 0).any():
        raise InputError(
            f"{layout.sheet.name} has {more} more numbers in a row than --columns names, and no "
            "decimal points. If it has decimal commas, save it with semicolons between the "
            "numbers. If not, name every column, with _ for those to be ignored."
        )
    if more:
        log.warning(
            "%s: --columns names the first %d columns; %d more are ignored.",
            layout.sheet.name,
            named,
            more,
        )


def _in_si(values: Floats, name: str, size: float) -> Floats:
    if size == 1.0:
        return values
    if name == "t":
        return values * size
    # Rounded, so that 58.99 cm is the very same number as 0.5899 m.
    return np.array([round(value * size, 12) for value in values.tolist()])
