"""How a stretch of printed numbers is laid out: what tells the text format from samples."""

import re
from enum import Enum, auto

from vlp_protocol.stream import MAX_LEDS

_PUNCTUATION = bytes.maketrans(b"()[]{}\"'", b"        ")
_LABEL = re.compile(rb"\b(board[ \t]*[:=][ \t]*[^\s,;]+|[A-Za-z]\w*[ \t]*[:=])")
_FIELD = re.compile(rb"[^\s,;]+")
_NUMBER = re.compile(rb"[-+]?(\d+(\.\d*)?(e[-+]?\d+)?|\.\d+|nan|inf|ovf)", re.IGNORECASE)
#: The share of a stream that must fit a description. The rest may be boot noise or a banner.
_MOST = 0.9


class Layout(Enum):
    NOT_NUMBERS = auto()
    #: Several numbers on each line, or labelled ones.
    ROWS = auto()
    #: One number on each line, or lines too long to be frames.
    SERIES = auto()


def layout_of(data: bytes) -> Layout:
    unlabelled, labels = _LABEL.subn(b" ", data.translate(_PUNCTUATION))
    lines = [fields for line in unlabelled.splitlines() if (fields := _FIELD.findall(line))]
    fields = [field for line in lines for field in line]
    numbers = [field for field in fields if _NUMBER.fullmatch(field)]
    if sum(map(len, numbers)) <= _MOST * sum(map(len, fields)):
        return Layout.NOT_NUMBERS
    if labels > len(numbers) / 2:
        return Layout.ROWS
    one_a_line = len(lines) > _MOST * len(fields)
    endless = len(lines) == 1 or len(fields) > MAX_LEDS * len(lines)
    return Layout.SERIES if one_a_line or endless else Layout.ROWS
