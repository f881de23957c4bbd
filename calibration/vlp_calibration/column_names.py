"""What the heading of a table's column means: `X (m)`, `x_cm`, `l1 [mV]`, `L1_sd`."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache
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
RADIANS_PER_UNIT = _spellings({"rad radian radians": 1.0, "deg degree degrees °": math.pi / 180})

ODOMETRY = ("odom_x", "odom_y", "odom_heading")
ATTITUDE = ("roll", "pitch")
# No LED may have one of these names.
_RESERVED = {
    "x": METRES_PER_UNIT,
    "y": METRES_PER_UNIT,
    "z": METRES_PER_UNIT,
    "t": SECONDS_PER_UNIT,
    "frames": {},
}
# An LED may have one of these, and then the column is the LED's.
_UNRESERVED = {
    **dict.fromkeys(ODOMETRY[:2], METRES_PER_UNIT),
    **dict.fromkeys([ODOMETRY[2], *ATTITUDE, "heading"], RADIANS_PER_UNIT),
    "time": SECONDS_PER_UNIT,
    "nanosec": {},
    "place_sd": METRES_PER_UNIT,
    "located": {},
}
# What loggers call these columns. PlotJuggler writes __time, and ROS splits a stamp in two.
_SYNONYMS = {
    "time": "timestamp time_stamp stamp __time datetime date_time sec secs seconds millis micros",
    "nanosec": "nsec nsecs",
}
_RSS_UNITS = re.compile(r"[mμunp]?[wva]|counts?|adc|lsb|lux|lx|rss|db[a-zμ]*")
_BRACKETED = re.compile(r"(.*?)_?[(\[{]_?(?:in_)?(.*?)_?[)\]}]")
_SUFFIXED = re.compile(r"(.*?)(?:_in_|_?[/,]_?|_|-|\.)([^\W_]+)")
_LONGEST_HEADING = 200


class Column(NamedTuple):
    """`name` is a column of ours, an LED's id or `<id>_sd`. `unit` is empty if none is given."""

    name: str
    unit: str = ""


class ColumnNames:
    """Every column that a table of these LEDs can have."""

    def __init__(self, led_ids: tuple[str, ...]) -> None:
        self.led_ids = led_ids
        of_leds = [*led_ids, *(f"{led_id}_sd" for led_id in led_ids)]
        taken = {name.casefold() for name in of_leds}
        self._units = _RESERVED | {n: units for n, units in _UNRESERVED.items() if n not in taken}
        self._names = {
            word: name
            for name, words in _SYNONYMS.items()
            if name in self._units
            for word in words.split()
        } | {name.casefold(): name for name in [*self._units, *of_leds]}
        # The search for a header asks about each of up to two million cells, many of them alike.
        self.read = cache(self._read)

    def among(self, headings: Iterable[str]) -> set[str]:
        """The columns of ours, as opposed to the LEDs', that these headings name."""
        found = filter(None, map(self.read, headings))
        return {column.name for column in found if self.is_ours(column.name)}

    def is_ours(self, name: str) -> bool:
        """False where an LED has taken the name."""
        return name in self._units

    def units(self, name: str) -> Mapping[str, float]:
        """The size of each unit that a column may have, in SI. Empty if it is never converted."""
        return self._units.get(name, {})

    def _read(self, heading: str) -> Column | None:
        """The column that a heading stands for, or None if it is some other column.

        Anything in brackets is a unit. A suffix must be a known one: `x_cm` is x, `x_odom` not.
        """
        if len(heading) > _LONGEST_HEADING:
            return None
        text = "_".join(unicodedata.normalize("NFKC", heading).casefold().strip("#%' \t").split())
        if name := self._look_up(text):
            # A heading such as millis is its own unit.
            return Column(name, text if text in self.units(name) else "")
        if (match := _BRACKETED.fullmatch(text)) and (name := self._look_up(match[1])):
            return Column(name, match[2])
        if (match := _SUFFIXED.fullmatch(text)) and (name := self._look_up(match[1])):
            units = self.units(name)
            if match[2] in units if units else _RSS_UNITS.fullmatch(match[2]):
                return Column(name, match[2])
        return None

    def _look_up(self, text: str) -> str | None:
        """`L 1` is L1, too."""
        return self._names.get(text) or self._names.get(re.sub(r"(?<=[a-z])_(?=\d)", "", text))


def reserved_column(led_id: str) -> str | None:
    """The other column that an LED's column would be taken for, in words, or None."""
    column = ColumnNames(()).read(led_id)
    if column and column.name in _RESERVED:
        return column.name
    if led_id.casefold().endswith("_sd"):
        return f"the spread of {led_id[:-3]}"
    return None
