"""The site from above, to scale, with +x to the right and +y up."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vlp_positioning.floor import Occupancy, cell_centres_m
from vlp_positioning.geometry import Floats, Site

_CELL_ASPECT = 2.0  # A character is about twice as tall as it is wide.
_LINES_AROUND = 3  # Two walls, and the x axis.
_LEAST_COLUMNS = 12
_LEAST_ROWS = 3
_COLUMNS_PER_TICK = 7
_ROWS_PER_TICK = 3
_ARROWS = "→↗↑↖←↙↓↘"
_OFF_FLOOR, _OBSTACLE = "░", "▒"
_MOST_LAMPS_DRAWN = 64  # more would hide everything else


class Mark(NamedTuple):
    """A symbol at an (x, y) point. A longer text starts there and runs to the right."""

    point_m: Sequence[float]
    symbol: str


def floor_plan(
    site: Site,
    marks: Iterable[Mark],
    width: int,
    height: int,
    shading: Callable[[Floats], Sequence[str]] | None = None,
) -> list[str]:
    """Lines of equal length within `width` × `height`. Later marks cover earlier ones.

    A mark outside the site is drawn against the nearest wall. `shading` gives a character for each
    of some (x, y) points, to fill the free floor with.
    """
    y_ticks_m = _ticks_m(site.y_m, (height - _LINES_AROUND) // _ROWS_PER_TICK)
    margin = max(len(label) for label in ["y", *(f"{tick_m:g}" for tick_m in y_ticks_m)]) + 1
    columns, rows = _size(site, width - margin - len("││ x"), height - _LINES_AROUND)

    def row_of(y_m: float) -> int:
        return rows - 1 - _cell(y_m, site.y_m, rows)

    floor = _bare_floor(replace(site, leds=()), columns, rows)
    if shading:
        shades = np.reshape(shading(_centres_m(site, columns, rows)), floor.shape)
        floor = np.where(floor == " ", shades, floor)
    cells = floor[::-1].tolist()
    for (x_m, y_m), symbol in marks:
        if math.isfinite(x_m) and math.isfinite(y_m):
            shown = symbol[:columns]
            column = min(_cell(x_m, site.x_m, columns), columns - len(shown))
            cells[row_of(y_m)][column : column + len(shown)] = shown

    y_ticks_m = _ticks_m(site.y_m, rows // _ROWS_PER_TICK)
    labels = {row_of(tick_m): f"{tick_m:g} ┤" for tick_m in y_ticks_m}
    lines = ["y ┌".rjust(margin + 1) + "─" * columns + "┐"]
    for row, inside in enumerate(cells):
        lines.append(labels.get(row, "│").rjust(margin + 1) + "".join(inside) + "│")
    lines += _x_axis(site, columns, margin)
    return [line.ljust(margin + columns + len("││ x")) for line in lines]


def led_marks(site: Site) -> list[Mark]:
    """Each lamp whose place is given, or none in a building full of them."""
    places_m = [place_m for led in site.leds for place_m in led.places_m]
    return [Mark(at_m[:2], "☼") for at_m in places_m] if len(places_m) <= _MOST_LAMPS_DRAWN else []


def floor_legend(site: Site) -> list[str]:
    """What the shading of this site's floor means."""
    if site.is_rectangle:
        return []
    return [f"{_OFF_FLOOR} not floor", *[f"{_OBSTACLE} obstacle"] * bool(site.floor_plan)]


def arrow(heading_rad: float) -> str:
    """The nearest of eight arrows."""
    return _ARROWS[round(heading_rad / math.tau * len(_ARROWS)) % len(_ARROWS)]


def beside(left: Sequence[str], right: Sequence[str], gap: int = 2) -> list[str]:
    """Two blocks of lines, side by side."""
    width = max(map(len, left), default=0) + gap
    pairs = zip_longest(left, right, fillvalue="")
    return [(first.ljust(width) + second).rstrip() for first, second in pairs]


@lru_cache(maxsize=4)
def _bare_floor(site: Site, columns: int, rows: int) -> NDArray[np.str_]:
    """The outline and the floor plan, lowest row first. Screens redraw it many times a second."""
    on_floor = site.on_floor(_centres_m(site, columns, rows))
    cells = np.where(on_floor.reshape(rows, columns), " ", _OFF_FLOOR)
    if site.floor_plan:
        occupancy = site.floor_plan.redrawn(site.low_m, site.high_m, columns, rows)
        cells[occupancy == Occupancy.UNKNOWN] = _OFF_FLOOR
        cells[occupancy == Occupancy.OCCUPIED] = _OBSTACLE
    return cells


def _centres_m(site: Site, columns: int, rows: int) -> Floats:
    return cell_centres_m(site.low_m, site.high_m, columns, rows)


def _size(site: Site, most_columns: int, most_rows: int) -> tuple[int, int]:
    """The largest floor of the site's shape that fits, though a corridor is drawn wider."""
    x_span_m, y_span_m = site.high_m - site.low_m
    columns_per_m = min(most_columns / x_span_m, _CELL_ASPECT * most_rows / y_span_m)
    columns, rows = round(columns_per_m * x_span_m), round(columns_per_m * y_span_m / _CELL_ASPECT)
    return max(columns, _LEAST_COLUMNS), max(rows, _LEAST_ROWS)


def _cell(place_m: float, span_m: tuple[float, float], cells: int) -> int:
    low_m, high_m = span_m
    return int(min(max((place_m - low_m) / (high_m - low_m) * cells, 0), cells - 1))


def _x_axis(site: Site, columns: int, margin: int) -> list[str]:
    wall, labels = ["─"] * columns, ""
    for tick_m in _ticks_m(site.x_m, columns // _COLUMNS_PER_TICK):
        column, label = _cell(tick_m, site.x_m, columns), f"{tick_m:g}"
        start = margin + 1 + column - len(label) // 2
        if start > len(labels) and start + len(label) <= margin + columns + len("││ x"):
            wall[column] = "┬"
            labels = labels.ljust(start) + label
    return [" " * margin + "└" + "".join(wall) + "┘ x", labels]


def _ticks_m(span_m: tuple[float, float], most_steps: int) -> list[float]:
    """Round numbers within the span: multiples of 1, 2 or 5 times a power of ten."""
    low_m, high_m = span_m
    least_m = (high_m - low_m) / (max(most_steps, 1) + 1)
    decade_m = 10.0 ** math.floor(math.log10(least_m))
    step_m = next(decade_m * factor for factor in (1, 2, 5, 10) if decade_m * factor >= least_m)
    first, last = math.ceil(low_m / step_m - 1e-9), math.floor(high_m / step_m + 1e-9)
    return [index * step_m for index in range(first, last + 1)]
