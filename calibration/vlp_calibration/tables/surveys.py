"""A survey from a table, and back."""

import csv
import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from vlp_calibration.column_names import ODOMETRY, ColumnNames
from vlp_calibration.repeats import merge_repeats, unsteady_points
from vlp_calibration.tables.checks import checked_points, checked_rss, off_height, wrong_height
from vlp_calibration.tables.columns import Columns, led_columns, read_columns
from vlp_calibration.tables.layout import Layout
from vlp_calibration.tables.opening import open_table
from vlp_calibration.tables.reader import Table
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey

log = logging.getLogger("vlpd")

MOST_POINTS = 50_000
# Written together, for a survey whose places were worked out from a drive.
_SOLVED = ("place_sd", "located")
_MOST_FRAMES = 10**9


def read_survey(
    path: Path | str,
    site: Site,
    columns: Sequence[str] | None = None,
    height_m: float | None = None,
) -> Survey:
    """Read a CSV or .xlsx file as a survey. Rows at the same place become one point.

    `height_m` is the height at which it was taken, if that is not the site's.
    """
    layout = open_table(Path(path), ColumnNames(site.led_ids), columns, needs_places=True)
    return _survey(layout, site, height_m)


def read_survey_or_drive(
    path: Path | str,
    site: Site,
    columns: Sequence[str] | None = None,
    height_m: float | None = None,
) -> Survey | Table:
    """As `read_survey`, but a table with odometry and no places comes back as its rows."""
    names = ColumnNames(site.led_ids)
    layout = open_table(Path(path), names, columns, needs_places=True)
    present = names.among(layout.headings)
    if present.issuperset(ODOMETRY) and present.isdisjoint("xy"):
        return Table(layout, site)
    return _survey(layout, site, height_m)


def _survey(layout: Layout, site: Site, height_m: float | None) -> Survey:
    path, names = layout.sheet.name, ColumnNames(site.led_ids)
    spreads = _spread_names(site.led_ids)
    needed, disabled = led_columns(site)
    solved = _SOLVED if names.among(layout.headings).issuperset(_SOLVED) else ()
    optional = [*disabled, "z", "frames", *spreads, *solved]
    found = read_columns(layout, names, ["x", "y", *needed], optional, most_places=MOST_POINTS)
    rows = Survey(
        checked_points(found, site),
        checked_rss(found, site, may_be_dark=False),
        _checked_spreads(found, spreads),
        _checked_frames(found),
        heights_m=_checked_heights(found, site, height_m),
    )
    if solved:
        place_sd_m = np.nan_to_num(_checked_spreads(found, ["place_sd"])[:, 0])
        located = found.values["located"] > 0
        rows = replace(
            rows,
            place_sd_m=place_sd_m if place_sd_m.any() else None,
            located=located if located.any() else None,
        )
    read = np.isfinite(rows.rss)
    for led_id in needed:
        if np.isnan(found.values[led_id]).all():
            raise InputError(
                f"{path}: the column of {led_id} is empty. Add its readings, or give that LED "
                "`enabled = false` in the site file."
            )
    if len(blank := np.flatnonzero(~read.any(axis=1))):
        more = f", as are {len(blank) - 1} more" if len(blank) > 1 else ""
        log.warning("%s has no readings and is left out%s.", found.place(blank[0]), more)
    survey = merge_repeats(rows.select(np.flatnonzero(read.any(axis=1))))
    for point in unsteady_points(survey)[:1]:
        log.warning(
            "%s: the readings at (%g, %g) differ too much to be from one place. "
            "Check whether another point was given these coordinates.",
            path,
            *survey.points_m[point],
        )
    return survey


def write_survey(file: TextIO, survey: Survey, led_ids: Sequence[str], height_m: float) -> None:
    """Write CSV that `read_survey` turns back into the very same numbers.

    It holds only numbers and LED ids, so nothing in it can be a spreadsheet's formula.
    """
    writer = csv.writer(file, lineterminator="\n")
    is_solved = survey.place_sd_m is not None or survey.located is not None
    solved = _SOLVED if is_solved else ()
    writer.writerow(["x", "y", "z", *led_ids, *_spread_names(led_ids), "frames", *solved])
    zeros = np.zeros(len(survey))
    heights_m = zeros + (height_m if survey.heights_m is None else survey.heights_m)
    place_sd_m = zeros if survey.place_sd_m is None else survey.place_sd_m
    located = zeros if survey.located is None else survey.located
    numbers = np.column_stack([survey.points_m, heights_m, survey.rss, survey.rss_sd])
    for at, row in enumerate(numbers.tolist()):
        cells = [*("" if math.isnan(value) else repr(value) for value in row), survey.frames[at]]
        writer.writerow([*cells, float(place_sd_m[at]), int(located[at])] if solved else cells)


def _checked_heights(columns: Columns, site: Site, height_m: float | None) -> Floats | None:
    """Each row's height, or None if all are at the site's."""
    site_height_m = site.receiver.height_m
    if height_m is None:
        whose = "the site file's height_m"
        remedy = "If the survey was taken at that z, say so with --height."
        if message := wrong_height(columns, site_height_m, whose, remedy + _how_to_skip_z(columns)):
            raise InputError(message)
        return None
    if not math.isfinite(height_m):
        raise InputError(f"--height is {height_m}. Give the photodiode's height in metres.")
    off = off_height(columns, height_m)
    # Points that were added after the photodiode had been moved lie at the site's height.
    if off.all() or (off & off_height(columns, site_height_m)).any():
        message = wrong_height(columns, height_m, "the --height", "Correct whichever is wrong.")
        raise InputError(message)
    heights_m = np.where(off, site_height_m, height_m)
    return None if (heights_m == site_height_m).all() else heights_m


def _how_to_skip_z(columns: Columns) -> str:
    names = ColumnNames(())
    headings = [
        "_" if not heading or names.among([heading]) == {"z"} else heading
        for heading in columns.layout.headings
    ]
    plain = all(heading.isidentifier() for heading in headings)
    how = f"--columns {','.join(headings)}" if plain else "_ in --columns"
    return f" If z is not the photodiode's height, skip that column with {how}"


def _spread_names(led_ids: Sequence[str]) -> list[str]:
    return [f"{led_id}_sd" for led_id in led_ids]


def _checked_spreads(columns: Columns, names: list[str]) -> Floats:
    spreads = columns.stack(names)
    for index, at in np.argwhere(spreads < 0)[:1]:
        raise InputError(
            f"{columns.place(index)}: {names[at]} is {spreads[index, at]:g}, but a spread cannot "
            "be negative. Leave the cell empty if it is not known."
        )
    return spreads


def _checked_frames(columns: Columns) -> NDArray[np.int64]:
    frames = np.nan_to_num(columns.stack(["frames"])[:, 0], nan=1.0)
    for index in np.flatnonzero((frames < 1) | (frames > _MOST_FRAMES) | (frames % 1 != 0))[:1]:
        raise InputError(
            f"{columns.place(index)}: frames is {frames[index]:g}. Give the whole number of "
            "frames averaged in this row, or leave the cell empty."
        )
    return frames.astype(np.int64)
