"""The plan of a walk: as the command line asks for it, and as a sheet to print."""

import re
from pathlib import Path

from vlp_calibration.tables import read_points
from vlp_calibration.walk.ledger import Ledger, Stop
from vlp_calibration.walk.plan import (
    is_inside,
    minutes_to_walk,
    plan_grid,
    plan_points,
    plan_spacing,
    plan_usual,
)
from vlp_calibration.walk.wording import say_count, say_metres, say_place
from vlp_daemon.terminal.floor_plan import Mark, floor_legend, floor_plan
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair, Site

_SHEET_SIZE = (76, 30)  # columns and lines of the picture: half a page
MOST_NUMBERED = 64  # more points' numbers would run into each other


def plan_from_table(site: Site, table: Path, columns: list[str] | None) -> list[Pair]:
    plan = plan_points(read_points(table, site, columns))
    for place_m in plan:
        if not is_inside(site, place_m):
            raise InputError(
                f"{table}: {say_place(place_m)} is outside the site. "
                "Remove that point, or widen the floor in the site file."
            )
    return plan


def plan_from_options(
    site: Site, grid: str | None, spacing_m: float | None, margin_m: float | None
) -> list[Pair] | None:
    """None if the user has asked for no plan in particular."""
    if spacing_m is not None:
        return plan_spacing(site, spacing_m, margin_m)
    if grid is None:
        return None if margin_m is None else plan_usual(site, margin_m)
    counts = re.fullmatch(r"\s*(\d{1,6})\s*[xX×]\s*(\d{1,6})\s*", grid)
    if not counts:
        raise InputError(f"--grid {grid} is not a grid. Write the points along x and y as 5x5.")
    return plan_grid(site, (int(counts[1]), int(counts[2])), margin_m)


def plan_sheet(site: Site, ledger: Ledger) -> list[str]:
    """A table of the points that `--points` can read, under a picture in comment lines."""
    stops = ledger.stops
    waiting_m = [stop.place_m for stop in stops if stop.waiting]
    minutes = say_count(minutes_to_walk(waiting_m), "minute")
    marks = [
        Mark(stop.place_m, str(number) if len(stops) <= MOST_NUMBERED else "○")
        for number, stop in enumerate(stops, 1)
    ]
    comments = [
        f"{say_count(len(waiting_m), 'point')} to do in about {minutes}. Places are in metres.",
        *floor_plan(site, marks, *_SHEET_SIZE),
        *["  ".join(floor_legend(site))] * (not site.is_rectangle),
    ]
    rows = [
        ",".join([str(number), *map(say_metres, stop.place_m), _state(stop)])
        for number, stop in enumerate(stops, 1)
    ]
    return [*(f"# {line}".rstrip() for line in comments), "point,x,y,state", *rows]


def _state(stop: Stop) -> str:
    return "skipped" if stop.skipped else "to do" if stop.waiting else "done"
