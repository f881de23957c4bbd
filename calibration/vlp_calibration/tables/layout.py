"""Finds a table's header, how it is separated, and which column is which."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from vlp_calibration.column_names import Column, ColumnNames
from vlp_calibration.tables.numbers import is_number
from vlp_calibration.tables.sheets import Sheet, quoted
from vlp_positioning.errors import InputError

log = logging.getLogger("vlpd")

MOST_TITLE_ROWS = 200
# An element of an array, as PlotJuggler and rostopic name it: data[0], data.0, data/0 or data0.
_ELEMENT = re.compile(
    r"([^,;|]*[A-Za-z])(?:\[(\d{1,4})\]|[./](\d{1,4})|(?<=data)(\d{1,4}))", re.ASCII
)

Top = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Layout:
    """`headings` come from the header, which is row `header_row`.

    Without one they come from `--columns`, or are `assumed` from the form of the file.
    """

    sheet: Sheet
    headings: list[str]
    header_row: int | None
    first_row: int
    assumed: bool = False

    @property
    def origin(self) -> str:
        """Where the headings were given, for a message."""
        if self.header_row is not None:
            return self.sheet.place(self.header_row)
        return self.sheet.name if self.assumed else f"{self.sheet.name}, --columns"


def renamed(header: Layout, given: list[str], names: ColumnNames) -> Layout | None:
    """The header's table under the headings of `--columns`, or None if that is no header."""
    if _agrees(header.headings, given, names):
        return replace(header, headings=given, header_row=None)
    if _known(header.headings, names) >= _known(given, names):
        raise InputError(
            f"{header.origin}: this header names the columns otherwise than --columns does. "
            "Leave out --columns, or remove the header."
        )
    return None


def assume_site_order(file: str, what: str, names: ColumnNames) -> list[str]:
    """The headings of readings that have no names, as a board's frames have none."""
    log.warning(
        "%s: %s are taken as %s, in that order. If they are not, name them with --columns.",
        *(file, what, ",".join(names.led_ids)),
    )
    return list(names.led_ids)


def find_columns(
    layout: Layout, names: ColumnNames, wanted: Collection[str]
) -> dict[str, tuple[int, str]]:
    """The index and the unit of each wanted column that the table has."""
    found: dict[str, list[tuple[int, str]]] = {}
    for index, heading in enumerate(layout.headings):
        column = names.read(heading)
        if column and column.name in wanted:
            found.setdefault(column.name, []).append((index, column.unit))
    columns = {}
    for name, places in found.items():
        units = names.units(name)
        usable = [(at, unit) for at, unit in places if not (units and unit) or unit in units]
        if len(usable) > 1:
            first, second = (index + 1 for index, _ in usable[:2])
            raise InputError(
                f"{layout.origin}: columns {first} and {second} both stand for {name}. "
                "Rename or remove one of them."
            )
        if usable:
            columns[name] = usable[0]
        elif name != "t" or not _is_temperature(places[0][1]):
            raise InputError(
                f"{layout.origin}: the unit of {quoted(layout.headings[places[0][0]])} is not "
                f"known. Use {_usual_units(units)}."
            )
    return columns


def _usual_units(units: Mapping[str, float]) -> str:
    return (
        "s, ms, us or ns"
        if "s" in units
        else "m, cm, mm, in or ft"
        if "m" in units
        else "rad or deg"
    )


def _is_temperature(unit: str) -> bool:
    return unit.removeprefix("deg").strip("°o_") in ("c", "f", "k")


def top_rows(sheet: Sheet) -> Top:
    """The first rows that hold anything."""
    top: Top = []
    try:
        for row in islice((row for row in sheet.rows() if any(row[1])), MOST_TITLE_ROWS + 1):
            top.append(row)
    except InputError:
        # With the wrong separator quotes do not pair up. With the right one the fault comes again.
        if sheet.separator is None:
            raise
    return top


def _known(cells: Sequence[str], names: ColumnNames) -> int:
    columns = (names.read(cell) for cell in cells if cell and not cell[0].isdigit())
    return len({column.name for column in columns if column})


def _agrees(header: Sequence[str], given: Sequence[str], names: ColumnNames) -> bool:
    """Whether the given headings only add to what the header says, or skip its columns."""
    for heading, other in zip(header, given, strict=False):
        said, meant = names.read(heading), names.read(other)
        if not (said and meant) or (said.name, meant.name) == ("time", "t"):
            continue
        if said not in (meant, Column(meant.name)):
            return False
    return len(header) >= len(given)


def find_header(tops: list[tuple[Sheet, Top]], names: ColumnNames, arrays: bool) -> Layout | None:
    """With `arrays`, one with an element for each LED may stand in for the LEDs' names."""
    header = _best_header(tops, names)
    columns = filter(None, map(names.read, header.headings if header else ()))
    if not arrays or any(column.name in names.led_ids for column in columns):
        return header
    for sheet, top in tops:
        for row, cells in top:
            if elements := _led_array(cells, len(names.led_ids)):
                what = f"the columns from {quoted(cells[elements[0]])} on"
                leds = dict(zip(elements, assume_site_order(sheet.name, what, names), strict=True))
                headings = [leds.get(at, heading) for at, heading in enumerate(cells)]
                return Layout(sheet, headings, row, row + 1)
    return header


def _led_array(cells: list[str], leds: int) -> list[int]:
    """The columns of the only array with so many elements, in its order."""
    arrays: dict[str, dict[int, int]] = {}
    for at, cell in enumerate(cells if len(cells) >= leds else ()):
        if match := _ELEMENT.fullmatch(cell):
            arrays.setdefault(match[1], {})[int(match[2] or match[3] or match[4])] = at
    fitting = [array for array in arrays.values() if array.keys() == set(range(leds))]
    return [fitting[0][element] for element in range(leds)] if len(fitting) == 1 else []


def _best_header(tops: list[tuple[Sheet, Top]], names: ColumnNames) -> Layout | None:
    """The row that names most columns; of several, the last before the numbers begin."""
    candidates = []
    for sheet, top in tops:
        counts = [_known(cells, names) for _, cells in top]
        most = max(counts, default=0)
        best = [at for at, count in enumerate(counts) if count == most]
        over_numbers = [at for at in best[:-1] if share_of_numbers(top[at + 1][1]) >= 0.5]
        if most:
            at = (over_numbers or best[-1:])[0]
            below = top[at + 1][1] if at + 1 < len(top) else []
            candidates.append(((most, share_of_numbers(below) > 0), sheet, top, at))
    if not candidates:
        return None
    score, sheet, top, at = max(candidates, key=lambda candidate: candidate[0])
    refuse_rival_worksheets([other[1] for other in candidates if other[0] == score])
    return _header_at(sheet, top, at, names)


def _header_at(sheet: Sheet, top: Top, at: int, names: ColumnNames) -> Layout:
    row, headings = top[at]
    if sheet.separator == " " and headings[0] in ("#", "%"):
        headings = headings[1:]
    named = [index for index, heading in enumerate(headings) if names.read(heading)]
    for above, cells in top[:at]:
        if len(cells) > named[-1] > 0 and all(is_number(cells[index]) for index in named):
            raise InputError(
                f"{sheet.place(above)}: a row of numbers stands above the header, which is at "
                f"{row}. Move the header to the top, or remove that row."
            )
    if at + 1 < len(top) and (joined := _with_units(headings, top[at + 1][1], names)):
        return Layout(sheet, joined, row, top[at + 1][0] + 1)
    return Layout(sheet, headings, row, row + 1)


def _with_units(headings: list[str], below: list[str], names: ColumnNames) -> list[str] | None:
    """The headings joined with the row below, if that is a row of units or dashes."""
    if any(is_number(cell) for cell in below):
        return None
    units = [cell.strip("()[]-=:") for cell in below] + [""] * len(headings)
    pairs = list(zip(headings, units, strict=False))
    suffixed = (names.read(f"{heading}_{unit}") for heading, unit in pairs if unit)
    if any(units) and not any(column and column.unit for column in suffixed):
        return None
    return [
        f"{heading} ({unit})" if unit and names.read(f"{heading} ({unit})") else heading
        for heading, unit in pairs
    ]


def share_of_numbers(cells: Sequence[str]) -> float:
    return sum(map(is_number, cells)) / max(sum(map(bool, cells)), 1)


def refuse_rival_worksheets(sheets: list[Sheet]) -> None:
    if len(sheets) > 1 and sheets[0].separator is None:
        raise InputError(
            f"{sheets[0].name} holds a table, and so does {sheets[1].name}. "
            "Hide the sheets that you do not mean, or save the one that you do as CSV."
        )
