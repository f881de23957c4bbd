"""When each row was measured, in seconds, from the forms in which loggers write a time."""

import logging
import re
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from vlp_calibration.column_names import SECONDS_PER_UNIT
from vlp_calibration.tables.columns import Columns, Unread
from vlp_calibration.tables.numbers import is_missing, is_number
from vlp_calibration.tables.sheets import quoted
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats

log = logging.getLogger("vlpd")

_DAY_S = 86_400
# A date such as 01/02/2026 has two readings, so only the time of day beside it is used.
_TIME_OF_DAY = re.compile(
    r"(?:\d{1,4}[./]\d\d?[./]\d{1,4},? +)?(\d\d?):(\d\d):(\d\d)(?:[.,:](\d+))? ?([AP]M)?",
    re.ASCII | re.IGNORECASE,
)
_UNIX_S = (1e9, 4.3e9)  # the years 2001 to 2106
_PARTS_OF_A_SECOND = {"ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
# Boards send a frame every 10 ms to 2 s, so a step of that length shows a counter's unit.
_FRAME_PERIOD_S = (0.01, 2.0)
# Rows of a moving robot whose light differs by less than this share are centimetres apart.
_CONTINUOUS_CHANGE = 0.05
_LONGEST_TRACKED_STEP_S = 1.0
_SHORTEST_STEP_S = 1e-4  # no board is faster
_MOST_BACKWARD_SHARE = 0.25  # more than joined logs and restarts explain


def read_times(columns: Columns, rss: Floats) -> tuple[Floats | None, str | None]:
    """The times, or else a sentence on why there are none.

    A fault in a column `t` is an InputError. A column such as `timestamp` may hold anything, and
    is passed over if it is no use.
    """
    why_not = "The table has no column t with each row's time."
    named_t = [each for each in columns.unread if each.name == "t"]
    for column in named_t or [each for each in columns.unread if each.name == "time"]:
        try:
            time_s = _seconds(columns, column, rss)
        except InputError as error:
            if named_t:
                raise
            why_not = str(error)
            continue
        if problem := _why_useless(time_s):
            why_not = f"{columns.layout.sheet.name}: the column {column.shown} {problem}"
        else:
            _warn_of_breaks(columns, column, time_s)
            return time_s, None
    return None, why_not


def _seconds(columns: Columns, column: Unread, rss: Floats) -> Floats:
    first = next((cell for cell in column.cells if not is_missing(cell)), None)
    if first is None:
        return np.full(len(column.cells), np.nan)
    for index in (at for at, cell in enumerate(column.cells) if is_missing(cell)):
        raise InputError(
            f"{columns.place(index)}: {column.name} is empty. Give every row a time, or remove "
            "the column."
        )
    if _TIME_OF_DAY.fullmatch(first):
        return np.unwrap(_parsed(columns, column, _time_of_day_s), period=_DAY_S)
    if not is_number(first):
        return _parsed(columns, column, _iso_s)
    values = columns.numbers(column)
    for nanoseconds in columns.unread:
        if (nanoseconds.name, nanoseconds.index) == ("nanosec", column.index + 1):
            return values + np.nan_to_num(columns.numbers(nanoseconds)) / 1e9
    if column.unit in SECONDS_PER_UNIT:
        return values * SECONDS_PER_UNIT[column.unit]
    return values * SECONDS_PER_UNIT[_evident_unit(columns, column, values, rss)]


def _parsed(columns: Columns, column: Unread, parse: Callable[[str], float]) -> Floats:
    time_s = np.empty(len(column.cells))
    for index, cell in enumerate(column.cells):
        try:
            time_s[index] = parse(cell)
        except (ValueError, OverflowError):
            raise InputError(
                f"{columns.place(index)}: {column.name} is {quoted(cell)}, not a time like the "
                "others. Write each as seconds, as 13:20:05.1, or as 2026-12-21T13:20:05.1."
            ) from None
    return time_s


def _time_of_day_s(cell: str) -> float:
    if not (match := _TIME_OF_DAY.fullmatch(cell)):
        raise ValueError("not a time of day")
    hours, minutes, seconds, fraction, half = match.groups()
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")


def _iso_s(cell: str) -> float:
    moment = datetime.fromisoformat(cell)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _evident_unit(columns: Columns, column: Unread, values: Floats, rss: Floats) -> str:
    """Seconds, unless the numbers are Unix times in a smaller unit, or a board's counter."""
    step = _usual_step(values)
    for unit in _PARTS_OF_A_SECOND:
        size_s = SECONDS_PER_UNIT[unit]
        if _UNIX_S[0] <= float(values[0]) * size_s < _UNIX_S[1]:
            return unit
    if (values % 1 != 0).any() or not _is_continuous(rss):
        return "s"
    for unit, word in _PARTS_OF_A_SECOND.items():
        if _FRAME_PERIOD_S[0] <= step * SECONDS_PER_UNIT[unit] <= _FRAME_PERIOD_S[1]:
            log.warning(
                "%s: %s rises by %g from row to row while the light hardly changes, so it is "
                "read as %s. To settle its unit, head the column t (%s) or t (s).",
                *(columns.layout.sheet.name, column.shown, step, word, unit),
            )
            return unit
    return "s"


def _usual_step(times: Floats) -> float:
    """The median of the steps forward, or 0 if there is none."""
    with np.errstate(over="ignore"):
        steps = np.diff(times)
        return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _is_continuous(rss: Floats) -> bool:
    with np.errstate(over="ignore"):
        change = np.nansum(np.abs(np.diff(rss, axis=0)), axis=1)
        level = np.nansum(np.abs(rss[1:]), axis=1)
    return bool(2 * (change < _CONTINUOUS_CHANGE * level).sum() > len(change))


def _why_useless(time_s: Floats) -> str | None:
    if np.isnan(time_s).all():
        return "is empty."
    if not np.abs(time_s).max() < 1e15:
        return "holds numbers too large to be times."
    backward = int((np.diff(time_s) < 0).sum())
    if backward > max(_MOST_BACKWARD_SHARE * len(time_s), 1):
        return f"goes back {backward} times. Sort the rows by time."
    step_s = _usual_step(time_s)
    if step_s == 0 and len(time_s) > 1:
        return "never rises. Give each row its own time."
    if 0 < step_s < _SHORTEST_STEP_S:
        return f"rises by only {step_s:.1g} s from row to row. Give it in seconds."
    return None


def _warn_of_breaks(columns: Columns, column: Unread, time_s: Floats) -> None:
    for index in np.flatnonzero(np.diff(time_s) < 0)[:1]:
        log.warning(
            "%s: the time goes back, so tracking is broken off there.", columns.place(index + 1)
        )
    if (step_s := _usual_step(time_s)) > _LONGEST_TRACKED_STEP_S and "odom_x" not in columns.values:
        log.warning(
            "%s: the rows are %g s apart, too far to be tracked. If %s is not in seconds, head "
            "the column t (ms), t (us) or t (ns).",
            *(columns.layout.sheet.name, step_s, column.shown),
        )
