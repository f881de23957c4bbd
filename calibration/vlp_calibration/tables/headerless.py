"""The layout of a table with no header: named by `--columns`, or evident from its shape."""

import logging
from collections.abc import Sequence
from itertools import pairwise

from vlp_calibration.column_names import ColumnNames
from vlp_calibration.tables.layout import (
    Layout,
    Top,
    assume_site_order,
    refuse_rival_worksheets,
    share_of_numbers,
)
from vlp_calibration.tables.numbers import is_missing, is_number
from vlp_calibration.tables.sheets import Sheet, starts_a_comment
from vlp_positioning.errors import InputError

log = logging.getLogger("vlpd")

# A first row of 0,1,2 could be a place and a reading. A longer one is pandas' numbering of columns.
_FEWEST_NUMBERED_COLUMNS = 4


def named_layout(tops: list[tuple[Sheet, Top]], headings: list[str], file: str) -> Layout:
    """The first row of data, under the separator that makes most of it numbers."""
    if (start := _start(tops, len(headings))) is None:
        raise InputError(
            f"{file} has no rows of numbers. Separate them by commas, semicolons, tabs or spaces."
        )
    sheet, top, at = start
    if headings[:2] == ["t", "_"] and _has_ros_header(top[at][1]):
        headings = ["t", "nanosec", *headings[2:]]
    return Layout(sheet, headings, None, top[at][0])


def evident_layout(
    tops: list[tuple[Sheet, Top]], names: ColumnNames, file: str, needs_places: bool
) -> Layout:
    """Frames with a number for each LED and no other, or the refusal that suggests `--columns`."""
    if (start := _start(tops, None)) is None:
        raise _no_header([], names, file)
    sheet, top, at = start
    rows = [cells for _, cells in top[at:]]
    stamp = ["sec", "nanosec", "frame_id"] if _has_ros_header(rows[0]) else []
    width = len(stamp) + len(names.led_ids)
    # A row above of the same width is a header, which may well give another order.
    headed = at > 0 and _filled_width(top[at - 1][1]) >= width
    widths = [_filled_width(cells) for cells in rows]
    if needs_places or headed or max(widths) != width or 2 * widths.count(width) <= len(rows):
        raise _no_header(rows, names, file)
    if len(rows[0]) < width:
        # A serial monitor starts to listen in the middle of a line.
        log.warning("%s is not a whole frame and is left out.", sheet.place(top[at][0]))
        at += 1
    headings = [*stamp, *assume_site_order(file, "the numbers in a row", names)]
    return Layout(sheet, headings, None, top[at][0], assumed=True)


def _filled_width(cells: list[str]) -> int:
    """The number of cells, less those that trailing separators make."""
    return max((at + 1 for at, cell in enumerate(cells) if cell), default=0)


def _start(tops: list[tuple[Sheet, Top]], width: int | None) -> tuple[Sheet, Top, int] | None:
    starts = []
    for sheet, top in tops:
        for at, (row, cells) in enumerate(top):
            if _is_data(cells[:width], width) and not (at == 0 and _numbers_columns(cells)):
                starts.append(((row, -share_of_numbers(cells[:width])), (sheet, top, at)))
                break
    if not starts:
        return None
    refuse_rival_worksheets([sheet for _, (sheet, _, _) in starts])
    return min(starts, key=lambda start: start[0])[1]


def _is_data(cells: list[str], width: int | None) -> bool:
    """Generous, so that a faulty first row is refused and not skipped as a title."""
    if starts_a_comment(cells[0]):
        return False
    if len(cells) == width and all(is_number(cell) or is_missing(cell) for cell in cells):
        return True
    several = sum(map(is_number, cells)) >= 2
    return several and (is_number(cells[0]) or share_of_numbers(cells) > 0.5)


def _numbers_columns(cells: list[str]) -> bool:
    """Whether this is the header 0,1,2,… that pandas gives to columns with no names."""
    numbers = cells if cells[0] else cells[1:]
    enough = len(numbers) >= _FEWEST_NUMBERED_COLUMNS or not cells[0]
    return enough and numbers == [str(number) for number in range(len(numbers))]


def _has_ros_header(cells: list[str]) -> bool:
    """`ros2 topic echo --csv` begins a stamped message with seconds, nanoseconds and a frame."""
    if len(cells) < 4 or is_number(cells[2]):
        return False
    return cells[0].isdecimal() and cells[1].isdecimal() and len(cells[1]) <= 9


def _no_header(rows: Sequence[list[str]], names: ColumnNames, file: str) -> InputError:
    problem = f"{file} has no header that names its columns."
    leading = _likely_leading_columns(rows, len(names.led_ids)) if rows else ["x", "y"]
    if leading is None:
        return InputError(
            f"{problem} It has {len(rows[0])} of them, and the site file has "
            f"{len(names.led_ids)} LEDs. Add a first line that names them, or name them in their "
            "order with --columns: x, y, z, t, each LED's id, and _ for any other."
        )
    example = ",".join([*leading, *names.led_ids])
    return InputError(
        f"{problem} Add a first line such as {example} or name them in their order with "
        f"--columns {example}"
    )


def _likely_leading_columns(rows: Sequence[list[str]], leds: int) -> list[str] | None:
    """The names of the columns before the LEDs', if their count and contents suggest any."""
    columns = [list(column) for column in zip(*rows, strict=False) if any(column)]
    spare = len(columns) - leds
    if spare in (1, 2):
        return ["t"] if spare == 1 else ["x", "y"]
    if spare not in (3, 4) or (spare == 4 and not _counts_rows(columns[0])):
        return None
    # A height is the same in every row.
    if len(set(columns[spare - 1])) == 1:
        return ["_", "x", "y", "z"][-spare:]
    return ["_", "x", "y"] if spare == 3 and _counts_rows(columns[0]) else None


def _counts_rows(cells: list[str]) -> bool:
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return all(after == before + 1 for before, after in pairwise(map(int, cells)))
