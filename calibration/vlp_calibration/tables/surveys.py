"""A survey from a table, and back."""

import csv
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from vlp_calibration.column_names import ODOMETRY
from vlp_calibration.repeats import merge_repeats, unsteady_points
from vlp_calibration.tables.checks import checked_points, checked_rss, wrong_height
from vlp_calibration.tables.columns import Columns, TableFile, led_columns
from vlp_calibration.tables.reader import Table
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey

log = logging.getLogger("vlpd")

MOST_POINTS = 50_000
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
    return _survey(TableFile(Path(path), site, columns), site, height_m)


def read_survey_or_drive(
    path: Path | str,
    site: Site,
    columns: Sequence[str] | None = None,
    height_m: float | None = None,
) -> Survey | Table:
    """As `read_survey`, but a table with odometry and no places comes back as its rows."""
    file = TableFile(Path(path), site, columns)
    if file.has(*ODOMETRY) and not (file.has("x") or file.has("y")):
        return Table(file, site)
    return _survey(file, site, height_m)


def _survey(file: TableFile, site: Site, height_m: float | None) -> Survey:
    path = file.layout.sheet.name
    spreads = _spread_names(site.led_ids)
    needed, disabled = led_columns(site)
    found = file.read(["x", "y", *needed], [*disabled, "z", "frames", *spreads])
    rows = Survey(
        checked_points(found, site),
        checked_rss(found, site),
        _checked_spreads(found, spreads),
        _checked_frames(found),
    )
    _check_height(found, site, height_m)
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
    if len(survey) > MOST_POINTS:
        raise InputError(
            f"{path} has {len(survey):,} places, more than the limit of {MOST_POINTS:,} for a "
            "survey. Thin it: points closer than 10 cm add little."
        )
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
    writer.writerow(["x", "y", "z", *led_ids, *_spread_names(led_ids), "frames"])
    heights_m = np.full(len(survey), height_m)
    numbers = np.column_stack([survey.points_m, heights_m, survey.rss, survey.rss_sd])
    for row, frames in zip(numbers.tolist(), survey.frames.tolist(), strict=True):
        writer.writerow([*("" if math.isnan(value) else repr(value) for value in row), frames])


def _check_height(columns: Columns, site: Site, height_m: float | None) -> None:
    if height_m is None:
        height_m, whose = site.receiver.height_m, "the site file's height_m"
        remedy = "If the survey was taken at that z, say so with --height. If not, correct z."
    else:
        whose, remedy = "the --height", "Correct whichever is wrong."
    if message := wrong_height(columns, height_m, whose, remedy):
        raise InputError(message)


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
