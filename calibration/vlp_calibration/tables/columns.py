"""A table's columns as arrays, in metres and radians."""

import logging
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from vlp_calibration.column_names import ColumnNames
from vlp_calibration.tables.body import data_rows
from vlp_calibration.tables.layout import Layout, find_columns
from vlp_calibration.tables.numbers import NumberReader, is_number
from vlp_calibration.tables.sheets import Rows, quoted
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site

log = logging.getLogger("vlpd")

_MOST_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Unread:
    """A column that is kept as text, because it may hold something other than numbers."""

    name: str
    unit: str
    index: int
    shown: str
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns found, by name, with NaN for a missing cell, and the unit each was written in."""

    layout: Layout
    rows: Sequence[int]
    values: Mapping[str, Floats]
    units: Mapping[str, str]
    unread: Sequence[Unread]
    _reader: NumberReader

    def place(self, index: int) -> str:
        """The file and line of a row, for a message."""
        return self.layout.sheet.place(self.rows[index])

    def stack(self, names: Sequence[str]) -> Floats:
        """Shape (rows, names), with NaN for a column that is not there."""
        absent = np.full(len(self.rows), np.nan)
        return np.column_stack([self.values.get(name, absent) for name in names])

    def numbers(self, column: Unread) -> Floats:
        """As written, in the column's own unit."""
        reader = self._reader.sequel()
        for row, cell in zip(self.rows, column.cells, strict=True):
            reader.add(cell, row, column.name)
        return reader.values()


def read_columns(
    layout: Layout,
    names: ColumnNames,
    needed: Sequence[str],
    optional: Sequence[str] = (),
    as_text: Sequence[str] = (),
    most_places: int | None = None,
) -> Columns:
    """Other columns are not looked at, whatever they hold."""
    found = find_columns(layout, names, [*needed, *optional])
    if lacking := [name for name in needed if name not in found]:
        raise InputError(describe_lack(layout, lacking))
    unread = _find_unread(layout, names, as_text)
    reader = NumberReader(layout.sheet)
    indices = {name: at for name, (at, _) in found.items()}
    timed_at = [column.index for column in unread if column.name == "t"]
    body = data_rows(layout, [*indices.values(), *timed_at])
    if most_places:
        body = _within_limit(body, layout, indices, most_places)
    if not (rows := _read_rows(body, indices, reader, unread)):
        raise InputError(f"{layout.origin}: no rows follow. Check that the file was saved whole.")
    numbers = reader.values().reshape(len(rows), len(found))
    units = {name: unit for name, (_, unit) in found.items()}
    values = {
        name: _in_si(numbers[:, at], names.units(name).get(units[name], 1.0))
        for at, name in enumerate(found)
    }
    columns = Columns(layout, rows, values, units, unread, reader)
    if layout.header_row is None and not layout.assumed:
        _check_unnamed(columns, names, {at: name for name, at in indices.items()})
    return columns


def led_columns(site: Site) -> tuple[list[str], list[str]]:
    """The LEDs whose columns a table needs, and the disabled ones, whose columns it may lack."""
    needed = [led.id for led in site.leds if led.enabled]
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


def _find_unread(layout: Layout, names: ColumnNames, wanted: Sequence[str]) -> list[Unread]:
    """Only `t` must stand once and have a known unit: the other names are not reserved."""
    wanted = [name for name in wanted if names.is_ours(name)]
    timed_at = [at for at, _ in find_columns(layout, names, {"t"} & set(wanted)).values()]
    unread = []
    for index, heading in enumerate(layout.headings):
        column = names.read(heading)
        if column and column.name in wanted and (column.name != "t" or index in timed_at):
            unread.append(Unread(column.name, column.unit, index, quoted(heading), []))
    return unread


def _within_limit(body: Rows, layout: Layout, indices: Mapping[str, int], most: int) -> Rows:
    places = set()
    for row, cells in body:
        places.add((cells[indices["x"]], cells[indices["y"]]))
        if len(places) > most:
            raise InputError(
                f"{layout.sheet.name} has more places than the limit of {most:,} for a survey. "
                "Thin it: points closer than 10 cm add little."
            )
        yield row, cells


def _read_rows(
    body: Rows, indices: Mapping[str, int], reader: NumberReader, unread: Sequence[Unread]
) -> Sequence[int]:
    """Hands each cell to `reader` or to its unread column, and gives the rows' numbers."""
    rows = array("q")
    for row, cells in body:
        rows.append(row)
        for name, index in indices.items():
            reader.add(cells[index], row, name)
        for column in unread:
            column.cells.append(cells[column.index] if column.index < len(cells) else "")
    return rows


def _check_unnamed(columns: Columns, names: ColumnNames, read: Mapping[int, str]) -> None:
    """With no header, only the numbers left over can show that `--columns` does not fit."""
    sheet, named = columns.layout.sheet, len(columns.layout.headings)
    first_cells = next(cells for row, cells in sheet.rows() if row == columns.rows[0])
    if not (more := sum(map(is_number, first_cells[named:]))):
        return
    problem = f"{sheet.name} has {more} more numbers in a row than --columns names"
    if sheet.separator == "," and _all_whole(columns):
        raise InputError(
            f"{problem}, and no decimal points. If it has decimal commas, save it with semicolons "
            "between the numbers. If not, name every column, with _ for those to be ignored."
        )
    for at, name in read.items():
        follows_y = name in names.led_ids and read.get(at - 1) == "y"
        if follows_y and len(columns.rows) > 2 and np.ptp(columns.values[name]) == 0:
            raise InputError(
                f"{problem}, and {name} would be {columns.values[name][0]:g} in every row. If "
                "that column is the height, add z after y. Name every column, with _ for those "
                "to be ignored."
            )
    log.warning(
        "%s: --columns names the first %d columns; %d more are ignored.", sheet.name, named, more
    )


def _all_whole(columns: Columns) -> bool:
    if any("." in column.cells[-1] for column in columns.unread):
        return False
    return not any((values % 1 > 0).any() for values in columns.values.values())


def _in_si(values: Floats, size: float) -> Floats:
    if size == 1.0:
        return values
    # Rounded, so that 58.99 cm is the very same number as 0.5899 m.
    return np.array([round(value * size, 12) for value in values.tolist()])
