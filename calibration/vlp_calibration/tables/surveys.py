"""A survey from a table, and back."""

import csv
import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from vlp_calibration.repeats import merge_repeats, unsteady_points
from vlp_calibration.tables.checks import check_height, checked_points, checked_rss
from vlp_calibration.tables.columns import Columns, read_columns
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey

log = logging.getLogger("vlpd")

MOST_POINTS = 50_000
_MOST_FRAMES = 10**9


def read_survey(path: Path | str, site: Site, columns: Sequence[str] | None = None) -> Survey:
    """Read a CSV or .xlsx file as a survey. Rows at the same place become one point."""
    spreads = _spread_names(site.led_ids)
    found = read_columns(
        Path(path), site, columns, ["x", "y", *site.led_ids], ["z", "frames", *spreads]
    )
    rows = Survey(
        checked_points(found, site),
        checked_rss(found, site),
        _checked_spreads(found, spreads),
        _checked_frames(found),
    )
    check_height(found, site)
    read = np.isfinite(rows.rss)
    for led in np.flatnonzero(~read.any(axis=0))[:1]:
        raise InputError(
            f"{found.layout.sheet.name}: the column of {site.led_ids[led]} is empty. "
            "Add its readings, or remove that LED from the site file."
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
