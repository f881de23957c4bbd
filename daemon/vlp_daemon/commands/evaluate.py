"""`vlpd evaluate`."""

import dataclasses
import json
import math
from typing import Annotated

import typer

from vlp_calibration.tables import read_table
from vlp_daemon.commands.locate import TableArgument, locate_rows
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.site.file import load_site
from vlp_positioning.scoring import Score, score


def evaluate(
    table: TableArgument,
    config: SiteOption = None,
    columns: ColumnsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Locate a table's rows, and score them against its x and y."""
    site_file = load_site(config)
    rows = read_table(table, site_file.site, split_columns(columns))
    truth_m = rows.need_points()
    result = score(list(locate_rows(site_file, rows)), truth_m)
    print(_as_json(result) if as_json else _in_words(result))


def _as_json(result: Score) -> str:
    figures = dataclasses.asdict(result)
    return json.dumps(
        {key: value if math.isfinite(value) else None for key, value in figures.items()}
    )


def _in_words(result: Score) -> str:
    lines = [
        f"{result.rows} rows: {result.fixes} with a fix, {result.good} of them good",
        f"median error     {_centimetres(result.median_m)}",
        f"90th percentile  {_centimetres(result.p90_m)}",
    ]
    if result.fixes:
        lines.append(f"RMSE of fixes    {_centimetres(result.rmse_m)}")
        lines.append(f"The 95% ellipse holds the truth in {result.coverage95:.1%} of fixes.")
    return "\n".join(lines)


def _centimetres(length_m: float) -> str:
    return f"{100 * length_m:.1f} cm" if math.isfinite(length_m) else "none: too few fixes"
