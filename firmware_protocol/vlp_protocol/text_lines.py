"""The syntax of one line of the text format: a row, labelled readings, a tuple or JSON."""

import json
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field

_BOARD_LABEL = "board"
_SEPARATOR = re.compile(r"\s*[,;]\s*|\s+")
_PAIR = re.compile(r"([A-Za-z]\w*)\s*[:=]\s*([^\s,;:=]*)(?:[\s,;]+|$)", re.ASCII)
_BOARD_PREFIX = re.compile(rf"{_BOARD_LABEL}\s*[:=]\s*([^\s,;:=]+)(?:[\s,;]+|$)", re.IGNORECASE)
_BRACKETS = ("()", "[]")
_WORDS = {"": math.nan, "none": math.nan, "null": math.nan, "ovf": math.inf}

# A sketch makes its JSON by hand, or prints a Python dict. Strings are matched to pass over them.
_NEARLY_JSON = re.compile(r""""(?:[^"\\]|\\.)*+"?|'[^'"\\]*+'|\b[A-Za-z]+\b|[()]""")
_AS_JSON = {"None": "null", "True": "true", "False": "false", "(": "[", ")": "]"}
_AS_JSON |= {"nan": "NaN", "inf": "Infinity", "ovf": "Infinity"}


@dataclass(slots=True)
class Line:
    """A `row` of readings in the site's order, or `fields` by their labels in lower case."""

    row: list[str] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    board: str | None = None


def parse_line(line: str, led_labels: Collection[str]) -> Line:
    """Raises ValueError if it has none of the forms. An LED that is called `board` stays one."""
    # Teleplot wants a ">" before a line.
    line = line.removeprefix(">")
    if ":" not in line and "=" not in line:
        return Line(row=_split_row(line))
    may_name_board = _BOARD_LABEL not in led_labels
    if may_name_board and (prefix := _BOARD_PREFIX.match(line)):
        rest = line[prefix.end() :]
        if ":" not in rest and "=" not in rest:
            return Line(row=_split_row(rest) if rest else [], board=prefix[1])
    parsed = _parse_object(line, led_labels) if line[0] == "{" else Line(fields=_split_pairs(line))
    if may_name_board:
        parsed.board = parsed.fields.pop(_BOARD_LABEL, None)
    return parsed


def read_number(text: str) -> float:
    """NaN for a missing reading, and infinity for the "ovf" that an Arduino prints."""
    # Python would read 1_4 as 14, and the digits of any script.
    if "_" in text or not text.isascii():
        raise ValueError("not a number")
    try:
        return float(text)
    except ValueError:
        if text.lower() in _WORDS:
            return _WORDS[text.lower()]
        raise


def _split_row(line: str) -> list[str]:
    if line[:1] + line[-1:] in _BRACKETS:
        line = line[1:-1].strip()
    fields = _SEPARATOR.split(line)
    if not any(fields):
        raise ValueError("only separators")
    # The first trailing separator never stands for a missing reading, or a sketch that ends its
    # lines with one would pass for having one more LED.
    return fields if fields[-1] else fields[:-1]


def _split_pairs(line: str) -> dict[str, str]:
    pairs, position = [], 0
    while position < len(line):
        pair = _PAIR.match(line, position)
        if pair is None:
            raise ValueError("not a line of pairs")
        pairs.append((pair[1], pair[2]))
        position = pair.end()
    return _by_label(pairs)


def _by_label(pairs: list[tuple[str, str]]) -> dict[str, str]:
    fields = {label.lower(): value for label, value in pairs}
    if len(fields) < len(pairs):
        raise ValueError("a label stands twice, so two lines ran together")
    return fields


def _parse_object(line: str, led_labels: Collection[str]) -> Line:
    """The readings stand in the object itself, in one inside it, or in a list called `rss`."""
    try:
        # Numbers stay text, so that every form of line reads them alike.
        outer = json.loads(
            _NEARLY_JSON.sub(_as_json, line),
            object_pairs_hook=_by_label,
            parse_float=str,
            parse_int=str,
            parse_constant=str,
        )
    except RecursionError:
        raise ValueError("nested too deeply") from None
    rss = outer.get("rss")
    objects = [each for each in (outer, rss, *outer.values()) if isinstance(each, dict)]
    readings = next((each for each in objects if not each.keys().isdisjoint(led_labels)), {})
    fields = {label: _as_field(value) for label, value in (outer | readings).items()}
    if isinstance(saturated := outer.get("saturated"), list):
        fields |= {led: "ovf" for each in saturated if (led := _as_field(each).lower()) in readings}
    row = [_as_field(value) for value in rss] if isinstance(rss, list) and not readings else []
    return Line(row, fields)


def _as_json(token: re.Match[str]) -> str:
    return f'"{token[0][1:-1]}"' if token[0][0] == "'" else _AS_JSON.get(token[0], token[0])


def _as_field(value: object) -> str:
    """What is neither a number, a string nor null can be no reading."""
    return value if isinstance(value, str) else "" if value is None else "?"
