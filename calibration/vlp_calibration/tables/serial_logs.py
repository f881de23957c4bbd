"""What a board printed, as a table: a serial monitor's log, or that of `vlpd monitor --json`.

The lines are those of the boards' text format, and are parsed as the daemon parses them.
"""

import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

from vlp_calibration.column_names import ColumnNames
from vlp_calibration.tables.layout import MOST_TITLE_ROWS, Layout, assume_site_order
from vlp_calibration.tables.numbers import is_number
from vlp_calibration.tables.sheets import Rows, Sheet, quoted
from vlp_positioning.errors import InputError
from vlp_protocol.text_lines import Line, parse_line, read_number

log = logging.getLogger("vlpd")

# As the Arduino IDE stamps a line, `12:34:56.789 -> `, or PlatformIO (`>`) or minicom (brackets).
_CLOCK = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
_STAMP = re.compile(rf"(?:({_CLOCK}) -?>|\[({_CLOCK})\]) ?")
_CELLS = re.compile(r"[\s,;|]+")

# The cells of a frame's line. Raises ValueError for any other line.
_Reader = Callable[[Line], list[str]]


def log_layout(
    lines: list[str], name: str, names: ColumnNames, given: Sequence[str] | None
) -> Layout | None:
    """None if the lines are no log: they have neither a monitor's stamps nor the LEDs' labels."""
    labels = {led_id.lower() for led_id in names.led_ids}
    top = [_unstamped(line) for line in islice(filter(None, lines), MOST_TITLE_ROWS)]
    stamped = 2 * sum(bool(stamp) for stamp, _ in top) > len(top)
    parsed = [_parsed(text, labels) for _, text in top]
    labelled = [line.fields for line in parsed if not labels.isdisjoint(line.fields)]
    unlabelled = [text for (_, text), line in zip(top, parsed, strict=True) if not line.fields]
    read: _Reader
    if len(labelled) > sum(map(_has_numbers, unlabelled)):
        found = dict.fromkeys(label for fields in labelled for label in fields)
        headings = [label for label in found if names.read(label)]
        read = partial(_labelled_cells, headings, labels)
    elif stamped:
        headings = _row_headings([line.row for line in parsed], name, names, given)
        read = partial(_row_cells, len(headings))
    else:
        return None
    sheet = Sheet(name, ",", partial(_frames, lines, name, labels, read, stamped))
    # The stamp comes last, so that a time which the board itself printed is preferred.
    return Layout(sheet, [*headings, "stamp"] if stamped else headings, None, 1, assumed=True)


def _unstamped(line: str) -> tuple[str, str]:
    stamp = _STAMP.match(line)
    return (stamp[1] or stamp[2], line[stamp.end() :].strip()) if stamp else ("", line.strip())


def _parsed(text: str, labels: set[str]) -> Line:
    """An empty Line if the text has none of the forms."""
    try:
        return parse_line(text, labels) if text else Line()
    except ValueError:
        return Line()


def _has_numbers(text: str) -> bool:
    return any(is_number(cell.strip('"')) for cell in _CELLS.split(text))


def _row_headings(
    rows: list[list[str]], name: str, names: ColumnNames, given: Sequence[str] | None
) -> list[str]:
    """From `--columns`, from a header that the sketch printed, or else the site's LEDs."""
    widths = Counter(len(row) for row in rows if any(map(is_number, row)))
    if not widths:
        raise InputError(f"{name} is a serial log with no readings. Check the baud rate.")
    [(width, _)] = widths.most_common(1)
    if given is not None:
        # One name too many can only be meant for the stamp.
        headings = list(given[1:] if len(given) == width + 1 else given)[:width]
        return [heading.strip() for heading in headings] + [""] * (width - len(headings))
    for row in rows:
        columns = filter(None, map(names.read, row))
        if len(row) == width and any(column.name in names.led_ids for column in columns):
            return row
    if width != len(names.led_ids):
        raise InputError(
            f"{name} is a serial log with {width} numbers in a line, but the site file has "
            f"{len(names.led_ids)} LEDs. Name the numbers in their order with --columns."
        )
    return assume_site_order(name, "the numbers in a line", names)


def _labelled_cells(headings: list[str], labels: set[str], line: Line) -> list[str]:
    if labels.isdisjoint(line.fields):
        raise ValueError("not about the LEDs")
    cells = [line.fields.get(heading, "") for heading in headings]
    return [
        _reading(cell) if h in labels else cell for h, cell in zip(headings, cells, strict=True)
    ]


def _row_cells(width: int, line: Line) -> list[str]:
    if len(line.row) != width:
        raise ValueError("not a whole row")
    return [_reading(cell) for cell in line.row]


def _reading(cell: str) -> str:
    """A saturated reading counts as missing: its true value is not known."""
    return cell if math.isfinite(read_number(cell)) else ""


def _frames(lines: list[str], name: str, labels: set[str], read: _Reader, stamped: bool) -> Rows:
    """Banners, other sensors' lines and damaged lines are left out, with one warning."""
    skipped, first_board = [], None
    for number, written in enumerate(lines, start=1):
        stamp, text = _unstamped(written)
        line = _parsed(text, labels)
        try:
            cells = read(line)
        except ValueError:
            cells = []
        # The last line, if it has no line end, may be cut in the middle of a number.
        cut_short = number == len(lines) and line.fields and not labels <= line.fields.keys()
        if not cells or cut_short or (stamped and not stamp):
            skipped += [number] if text else []
            continue
        first_board = first_board or line.board
        if line.board and first_board and line.board != first_board:
            raise InputError(
                f"{name}, line {number}: this frame is from the board {quoted(line.board)}, and "
                f"earlier ones from {quoted(first_board)}. A table holds one photodiode's "
                "readings: keep one board's lines, with grep for example."
            )
        yield number, [*cells, stamp] if stamped else cells
    if skipped:
        more = f", as are {len(skipped) - 1} more" if len(skipped) > 1 else ""
        log.warning("%s, line %d is not a whole frame and is left out%s.", name, skipped[0], more)
