"""Finds where a table starts, how it is separated, and which column is which."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

from vlp_calibration.column_names import Column, ColumnNames
from vlp_calibration.tables.numbers import is_missing, is_number
from vlp_calibration.tables.sheets import MOST_COLUMNS, Sheet, quoted, starts_a_comment
from vlp_positioning.errors import InputError

MOST_TITLE_ROWS = 200

Top = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Layout:
    """`headings` come from the header, which is row `header_row`, or else from `--columns`."""

    sheet: Sheet
    headings: list[str]
    header_row: int | None
    first_row: int

    @property
    def origin(self) -> str:
        """Where the headings were given, for a message."""
        if self.header_row is None:
            return f"{self.sheet.name}, --columns"
        return self.sheet.place(self.header_row)


def find_layout(
    sheets: Sequence[Sheet], names: ColumnNames, given: Sequence[str] | None, file: str
) -> Layout:
    """By the header, or by the first row of numbers if the headings are `given`."""
    tops = [(sheet, _top(sheet)) for sheet in sheets]
    if not any(top for _, top in tops):
        raise InputError(f"{file} is empty. Check that it is the file you meant.")
    header = _find_header(tops, names)
    if given is None:
        if header is None:
            raise _no_header(names, file)
        return header
    headings = [heading.strip() for heading in given]
    if header and _agrees(header.headings, headings, names):
        return replace(header, headings=headings, header_row=None)
    if header and _known(header.headings, names) >= _known(headings, names):
        raise InputError(
            f"{header.origin}: this header names the columns otherwise than --columns does. "
            "Leave out --columns, or remove the header."
        )
    return _find_numbers(tops, headings, file)


def find_columns(
    layout: Layout, names: ColumnNames, wanted: Sequence[str]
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


def _top(sheet: Sheet) -> Top:
    """The first rows that hold anything."""
    top: Top = []
    try:
        for row, cells in islice((row for row in sheet.rows() if any(row[1])), MOST_TITLE_ROWS + 1):
            top.append((row, cells[: MOST_COLUMNS + 1]))
    except InputError:
        # With the wrong separator quotes do not pair up. With the right one the fault comes again.
        if sheet.separator is None:
            raise
    return top


def _known(cells: Sequence[str], names: ColumnNames) -> int:
    columns = (names.read(cell) for cell in cells if cell and not cell[0].isdigit())
    return len({column.name for column in columns if column})


def _agrees(header: Sequence[str], given: Sequence[str], names: ColumnNames) -> bool:
    """Whether the header says nothing that the given headings do not."""
    for heading, other in zip(header, given, strict=False):
        said = names.read(heading)
        meant = names.read(other)
        if said and not (meant and said in (meant, Column(meant.name))):
            return False
    return len(header) >= len(given)


def _find_header(tops: list[tuple[Sheet, Top]], names: ColumnNames) -> Layout | None:
    """The row that names most columns; of several, the last before the numbers begin."""
    candidates = []
    for sheet, top in tops:
        counts = [_known(cells, names) for _, cells in top]
        most = max(counts, default=0)
        best = [at for at, count in enumerate(counts) if count == most]
        over_numbers = [at for at in best[:-1] if _share_of_numbers(top[at + 1][1]) >= 0.5]
        if most:
            at = (over_numbers or best[-1:])[0]
            below = top[at + 1][1] if at + 1 < len(top) else []
            candidates.append(((most, _share_of_numbers(below) > 0), sheet, top, at))
    if not candidates:
        return None
    score, sheet, top, at = max(candidates, key=lambda candidate: candidate[0])
    _refuse_rival_worksheets([other[1] for other in candidates if other[0] == score])
    return _header_at(sheet, top, at, names)


def _header_at(sheet: Sheet, top: Top, at: int, names: ColumnNames) -> Layout:
    row, headings = top[at]
    if len(headings) > MOST_COLUMNS:
        raise InputError(
            f"{sheet.place(row)}: more than the limit of {MOST_COLUMNS:,} columns. "
            "Remove those that are not needed."
        )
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


def _share_of_numbers(cells: Sequence[str]) -> float:
    return sum(map(is_number, cells)) / max(sum(map(bool, cells)), 1)


def _find_numbers(tops: list[tuple[Sheet, Top]], headings: list[str], file: str) -> Layout:
    """The first row of data, under the separator that makes most of it numbers."""
    starts = []
    for sheet, top in tops:
        for row, cells in top:
            if _is_data(cells[: len(headings)], len(headings)):
                starts.append((row, -_share_of_numbers(cells[: len(headings)]), sheet))
                break
    if not starts:
        raise InputError(
            f"{file} has no rows of numbers. Separate them by commas, semicolons, tabs or spaces."
        )
    _refuse_rival_worksheets([start[-1] for start in starts])
    row, _, sheet = min(starts, key=lambda start: start[:2])
    return Layout(sheet, headings, None, row)


def _is_data(cells: list[str], width: int) -> bool:
    """Generous, so that a faulty first row is refused and not skipped as a title."""
    if starts_a_comment(cells[0]):
        return False
    if len(cells) == width and all(is_number(cell) or is_missing(cell) for cell in cells):
        return True
    several = sum(map(is_number, cells)) >= 2
    return several and (is_number(cells[0]) or _share_of_numbers(cells) > 0.5)


def _refuse_rival_worksheets(sheets: list[Sheet]) -> None:
    if len(sheets) > 1 and sheets[0].separator is None:
        raise InputError(
            f"{sheets[0].name} holds a table, and so does {sheets[1].name}. "
            "Hide the sheets that you do not mean, or save the one that you do as CSV."
        )


def _no_header(names: ColumnNames, file: str) -> InputError:
    example = ",".join(["x", "y", *names.led_ids])
    return InputError(
        f"{file} has no header that names its columns. Add a first line such as {example} "
        f"or name them in their order with --columns {example}"
    )
