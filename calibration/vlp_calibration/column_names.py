"""What the heading of a table's column means: `X (m)`, `x_cm`, `l1 [mV]`, `L1_sd`."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple


def _spellings(sizes: Mapping[str, float]) -> dict[str, float]:
    return {word: size for words, size in sizes.items() for word in words.split()}


METRES_PER_UNIT = _spellings(
    {
        "m metre metres meter meters": 1.0,
        "dm": 0.1,
        "cm centimetre centimetres centimeter centimeters": 0.01,
        "mm millimetre millimetres millimeter millimeters": 0.001,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
    }
)
SECONDS_PER_UNIT = _spellings(
    {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us μs usec micros microseconds": 1e-6,
        "ns nsec nanoseconds": 1e-9,
        "min minutes": 60.0,
        "h hours": 3600.0,
    }
)
UNITS_BY_COLUMN = {
    "x": METRES_PER_UNIT,
    "y": METRES_PER_UNIT,
    "z": METRES_PER_UNIT,
    "t": SECONDS_PER_UNIT,
}
_RSS_UNITS = re.compile(r"[mμunp]?[wva]|counts?|adc|lsb|lux|lx|rss|db[a-zμ]*")
_BRACKETED = re.compile(r"(.*?)_?[(\[{]_?(?:in_)?(.*?)_?[)\]}]")
_SUFFIXED = re.compile(r"(.*?)(?:_in_|_?[/,]_?|_|-|\.)([^\W_]+)")
_LONGEST_HEADING = 200


class Column(NamedTuple):
    """`name` is x, y, z, t, frames, an LED's id or `<id>_sd`. `unit` is empty if none is given."""

    name: str
    unit: str = ""


def column_names(led_ids: tuple[str, ...]) -> dict[str, str]:
    """Every column that a table of these LEDs can have, keyed for `read_heading`."""
    names = [*UNITS_BY_COLUMN, "frames", *led_ids, *(f"{led_id}_sd" for led_id in led_ids)]
    return {name.casefold(): name for name in names}


def read_heading(heading: str, names: Mapping[str, str]) -> Column | None:
    """The column that a heading stands for, or None if it is some other column.

    Anything in brackets counts as a unit. A suffix must be a known one: `x_cm` is x, `x_odom` not.
    """
    if len(heading) > _LONGEST_HEADING:
        return None
    text = "_".join(unicodedata.normalize("NFKC", heading).casefold().strip("#%' \t").split())
    if name := _look_up(text, names):
        return Column(name)
    if (match := _BRACKETED.fullmatch(text)) and (name := _look_up(match[1], names)):
        return Column(name, match[2])
    if (match := _SUFFIXED.fullmatch(text)) and (name := _look_up(match[1], names)):
        units = UNITS_BY_COLUMN.get(name)
        if match[2] in units if units else _RSS_UNITS.fullmatch(match[2]):
            return Column(name, match[2])
    return None


def reserved_column(led_id: str) -> str | None:
    """The other column that an LED's column would be taken for, in words, or None."""
    if column := read_heading(led_id, column_names(())):
        return column.name
    if led_id.casefold().endswith("_sd"):
        return f"the spread of {led_id[:-3]}"
    return None


def _look_up(text: str, names: Mapping[str, str]) -> str | None:
    """`L 1` is L1, too."""
    return names.get(text) or names.get(re.sub(r"(?<=[a-z])_(?=\d)", "", text))
