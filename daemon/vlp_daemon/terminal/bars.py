"""A bar for each LED's RSS."""

import math
from collections.abc import Iterable, Sequence

_EIGHTHS = " ▏▎▍▌▋▊▉"
_NUMBER_WIDTH = len("1.23e-06")
_LEAST_BAR = 4
_GAP = "  "


def rss_bars(
    led_ids: Sequence[str],
    rss: Iterable[float],
    width: int,
    height: int,
    full_scale: float | None = None,
    notes: Sequence[str] | None = None,
) -> list[str]:
    """Lines within `width` × `height`: each LED's id, bar, reading and note. NaN is missing.

    A full bar is `full_scale`, or else the strongest reading. Many LEDs go in columns, first
    without their numbers if need be; the last line counts those for which there is still no room.
    """
    readings = [float(reading) for reading in rss]
    scale = full_scale or max((reading for reading in readings if reading > 0), default=1.0)
    id_width = max(map(len, led_ids))
    labels = [_label(*pair) for pair in zip(readings, notes or [""] * len(readings), strict=True)]
    label_width = max(map(len, labels))

    columns = math.ceil(len(readings) / max(height, 1))
    if columns > _most_columns(width, id_width + 1 + _LEAST_BAR + label_width):
        label_width = 0
    columns = min(columns, max(_most_columns(width, id_width + 1 + _LEAST_BAR + label_width), 1))
    bar_width = (width + len(_GAP)) // columns - len(_GAP) - id_width - 1 - label_width
    cells = [
        f"{led_id:<{id_width}} {bar(reading / scale, bar_width)}"
        + label.ljust(label_width)[:label_width]
        for led_id, reading, label in zip(led_ids, readings, labels, strict=True)
    ]
    return [line[:width] for line in _in_columns(cells, columns, height)]


def bar(share: float, width: int) -> str:
    """A bar filled to `share` of its width, to an eighth of a character. NaN leaves it empty."""
    eighths = round(8 * width * min(share, 1.0)) if share > 0 else 0
    return ("█" * (eighths // 8) + _EIGHTHS[eighths % 8].strip()).ljust(width, "░")


def rss_text(rss: float) -> str:
    """Three or more digits, whether the unit is watts or counts."""
    if math.isnan(rss):
        return "missing"
    if 99.95 <= abs(rss) < 1e7:
        return f"{rss:.0f}"
    return f"{rss:#.3g}" if abs(rss) >= 0.01 or rss == 0 else f"{rss:.2e}"


def _label(rss: float, note: str) -> str:
    return f" {rss_text(rss):>{_NUMBER_WIDTH}}" + (f" {note}" if note else "")


def _most_columns(width: int, cell_width: int) -> int:
    return (width + len(_GAP)) // (cell_width + len(_GAP))


def _in_columns(cells: list[str], columns: int, height: int) -> list[str]:
    rows = math.ceil(len(cells) / columns)
    if rows <= height:
        return [_GAP.join(cells[row::rows]) for row in range(rows)]
    rows = max(height - 1, 0)
    shown = cells[: rows * columns]
    lines = [_GAP.join(shown[row::rows]) for row in range(rows)]
    return [*lines, f"and {len(cells) - len(shown)} more LEDs"]
