"""`vlpd evaluate`."""

import dataclasses
import json
import math
from typing import Annotated

import typer

from vlp_calibration.tables import read_table
from vlp_daemon.commands.locate import TableArgument, open_locator
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.logs import log
from vlp_daemon.site.file import load_site
from vlp_positioning.scoring import HeadingScore, Score, score, score_headings


def evaluate(
    table: TableArgument,
    config: SiteOption = None,
    columns: ColumnsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Locate a table's rows, and score them against its x, y and heading."""
    site_file = load_site(config)
    rows = read_table(table, site_file.site, split_columns(columns))
    truth_m = rows.need_points()
    locator = open_locator(site_file, rows)
    poses = list(locator.poses())
    result, headings = score(poses, truth_m), None
    if locator.fused and rows.heading_rad is not None:
        headings = score_headings(poses, rows.heading_rad)

    if as_json:
        figures = dataclasses.asdict(result)
        if locator.fused:
            figures["heading_median_rad"] = headings.median_rad if headings else math.nan
        print(json.dumps({key: f if math.isfinite(f) else None for key, f in figures.items()}))
        for problem in locator.problems:
            log.warning("%s", problem)
    else:
        print(*_in_words(result, headings), *locator.problems, sep="\n")


def _in_words(result: Score, headings: HeadingScore | None) -> list[str]:
    lines = [
        f"{result.rows} rows: {result.fixes} with a fix, {result.good} of them good",
        f"median error     {_centimetres(result.median_m)}",
        f"90th percentile  {_centimetres(result.p90_m)}",
    ]
    if result.fixes:
        lines.append(f"RMSE of fixes    {_centimetres(result.rmse_m)}")
        lines.append(f"The 95% ellipse holds the truth in {result.coverage95:.1%} of fixes.")
    if headings and math.isfinite(headings.median_rad):
        lines.append(
            f"The heading's median error is {math.degrees(headings.median_rad):.1f} degrees, "
            f"and its 95% interval holds the truth in {headings.coverage95:.1%} of rows with one."
        )
    elif headings:
        lines.append("Too few rows have a heading to score it.")
    return lines


def _centimetres(length_m: float) -> str:
    return f"{100 * length_m:.1f} cm" if math.isfinite(length_m) else "none: too few fixes"
