"""A file as rows of text cells, before anything is known of their meaning."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from vlp_positioning.errors import InputError

MOST_BYTES = 64_000_000
MOST_ROWS = 1_000_000
MOST_COLUMNS = 2_000

# Ties go to the earlier. Commas come last because they also stand inside numbers.
_SEPARATORS = ("\t", ";", "|", " ", ",")
# Between spaces, a quoted text is one cell, and a unit in brackets belongs to the word before it.
_SPACED_CELL = re.compile(r'"([^"]*)"|([^ \t]+(?: [(\[][^()\[\]]{0,30}[)\]])?)')
# Such as #DIV/0!, #NAME?, #N/A and #NV, or ##### in a column too narrow for its number.
_SPREADSHEET_ERROR = re.compile(r"#[^ ]*[!?]|#[A-Z/]+|#{3,25}")
_ONE_QUOTED_CELL = re.compile(r'"[^"]*"')
_QUOTED_HEADER = re.compile(r'"[^"]*"(?:([\t;| ,])"[^"]*")+')
_LONGEST_LINE = 100_000
_LONGEST_QUOTE = 40

Rows = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True, slots=True)
class Sheet:
    """One way to see a file as rows: split at one separator, or one worksheet of a workbook.

    `rows()` starts from the top, and gives each row's number and its cells, trimmed.
    `check_limits()` refuses a worksheet that is too large, once it is known to be the one meant.
    """

    name: str
    separator: str | None
    rows: Callable[[], Rows]
    check_limits: Callable[[], None] = lambda: None

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.separator else 'row'} {row}"


def checked_lines(text: str, name: str) -> list[str]:
    """The lines, if each is within the limits. This comes before any slower work."""
    if text.count("\n") > MOST_ROWS:
        raise too_many_rows(name)
    lines = text.split("\n")
    for number, line in enumerate(lines, start=1):
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{name}, line {number}: longer than the limit of {_LONGEST_LINE:,} characters. "
                "Check that this is a table, with a line for each row."
            )
        if len(line) >= MOST_COLUMNS:
            lines[number - 1] = _checked_width(line, f"{name}, line {number}")
    return lines


def text_sheets(lines: list[str], name: str) -> list[Sheet]:
    """The lines as each separator would split them."""
    # A spreadsheet that did not know the separator saves each whole row as one quoted cell.
    if all(_ONE_QUOTED_CELL.fullmatch(line) for line in lines if line):
        lines = [line[1:-1] for line in lines]
    lines = _with_row_names_headed(lines)
    return [Sheet(name, mark, partial(_split, lines, mark, name)) for mark in _SEPARATORS]


def too_many_columns(place: str) -> InputError:
    return InputError(
        f"{place}: more than the limit of {MOST_COLUMNS:,} columns. "
        "Remove those that are not needed."
    )


def too_many_rows(name: str) -> InputError:
    return InputError(f"{name} has more than the limit of {MOST_ROWS:,} rows. Split or thin it.")


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, and with nothing that a terminal would act on."""
    short = cell if len(cell) <= _LONGEST_QUOTE else cell[:_LONGEST_QUOTE] + "…"
    return json.dumps(short, ensure_ascii=not short.isprintable())


def starts_a_comment(cell: str) -> bool:
    return cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell)


def _checked_width(line: str, place: str) -> str:
    """A spreadsheet writes a separator for each empty cell with a format. Those are cut off."""
    filled = line.rstrip("".join(_SEPARATORS))
    bare = _ONE_QUOTED_CELL.sub("q", filled)
    gaps = max(bare.count(mark) for mark in _SEPARATORS if mark != " ")
    if max(gaps + 1, len(bare.split(maxsplit=MOST_COLUMNS))) > MOST_COLUMNS:
        raise too_many_columns(place)
    return line[: len(filled) + MOST_COLUMNS - gaps]


def _with_row_names_headed(lines: list[str]) -> list[str]:
    """R's write.table quotes each row's name, and writes no heading above those."""
    if len(lines) < 2 or not (header := _QUOTED_HEADER.fullmatch(lines[0].rstrip(" "))):
        return lines
    _, cells = next(_split(lines[1:2], header[1], ""))
    if lines[1].startswith('"') and len(cells) == lines[0].count('"') // 2 + 1:
        return [f'""{header[1]}{lines[0]}', *lines[1:]]
    return lines


def _split(lines: list[str], separator: str, name: str) -> Rows:
    if separator == " ":
        for number, line in enumerate(lines, start=1):
            yield number, [(inner or bare).strip() for inner, bare in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _swallows_rows(cells, separator):
                raise _open_quote(name, number)
            yield number, [cell.strip() for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        raise _open_quote(name, number) from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A note may run over several lines. One whose further lines hold rows has a stray quote."""
    mark = re.escape(separator)
    numbers_in_a_row = re.compile(rf"\n.*\d *{mark} *[-+.]?\d")
    return any(numbers_in_a_row.search(cell) for cell in cells)


def _open_quote(name: str, line: int) -> InputError:
    return InputError(
        f'{name}, line {line}: a quotation mark (") is not closed, and hides the rows after it. '
        "Close or remove it."
    )
