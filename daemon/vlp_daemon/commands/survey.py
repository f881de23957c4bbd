"""`vlpd survey import|export|list|use`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.fitting import fewest_points
from vlp_calibration.store import SurveyInfo, SurveyStore
from vlp_calibration.tables import read_survey, write_survey
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import writing_state
from vlp_positioning.errors import InputError
from vlp_positioning.survey import Survey

app = typer.Typer(
    help="Import, export, list and choose surveys. None is ever overwritten.", no_args_is_help=True
)

_NO_SURVEY = "Walk one with `vlpd calibrate`, or import one with `vlpd survey import TABLE`."


@app.command("import")
def import_survey(
    table: Annotated[Path, typer.Argument(help="CSV or .xlsx, with x, y and a column per LED.")],
    config: SiteOption = None,
    columns: ColumnsOption = None,
) -> None:
    """Store a table as a new survey, for `fit` to read."""
    site_file = load_site(config)
    survey = read_survey(table, site_file.site, split_columns(columns))
    _need_enough_points(site_file, survey, str(table))
    with writing_state(site_file.state_dir), SurveyStore(site_file.state_dir) as store:
        survey_id = store.add(site_file.site, survey, table.name)
    print(
        f"Imported {len(survey)} points of {len(site_file.site.leds)} LEDs as survey {survey_id}."
    )
    _announce(site_file, survey_id)


@app.command("export")
def export_survey(
    survey_id: Annotated[
        int | None, typer.Argument(metavar="ID", help="Default: the survey in use.")
    ] = None,
    config: SiteOption = None,
) -> None:
    """Print a survey as CSV, at full precision."""
    site_file = load_site(config)
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        if survey_id is None:
            survey_id = store.in_use()
        if survey_id is None:
            remedy = "Name one from `vlpd survey list`." if store.surveys() else _NO_SURVEY
            raise InputError(f"{site_file.path}: no survey is in use. {remedy}")
        # As stored, so that a survey can be got out even when the site file no longer suits it.
        info, survey = store.info(survey_id), store.load(survey_id)
    write_survey(sys.stdout, survey, info.led_ids, info.height_m)


@app.command("list")
def list_surveys(config: SiteOption = None) -> None:
    """List the surveys, oldest first."""
    site_file = load_site(config)
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        surveys = store.surveys()
    if not surveys:
        print(f"There is no survey in {site_file.state_dir}. {_NO_SURVEY}")
        return
    print(f"{'id':>4}  {'state':<10}  {'made':<16}  points  LEDs  source")
    for info in surveys:
        print(_listed(info))


@app.command("use")
def use_survey(
    survey_id: Annotated[int, typer.Argument(metavar="ID", help="From `vlpd survey list`.")],
    config: SiteOption = None,
) -> None:
    """Make a stored survey the one that `fit` reads."""
    site_file = load_site(config)
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        survey = store.load(survey_id, site_file.site)
    _need_enough_points(site_file, survey, f"Survey {survey_id}")
    with writing_state(site_file.state_dir), SurveyStore(site_file.state_dir) as store:
        store.use(survey_id)
    _announce(site_file, survey_id)


def _need_enough_points(site_file: SiteFile, survey: Survey, name: str) -> None:
    fewest = max(fewest_points(site_file.site, site_file.settings), 1)
    if len(survey) < fewest:
        raise InputError(
            f"{name} has too few points: {len(survey)}, where a map needs at least {fewest} at "
            "different places. Add points across the site; a grid of 5 × 5 is a good start."
        )


def _announce(site_file: SiteFile, survey_id: int) -> None:
    print(f"Survey {survey_id} is now in use for {site_file.path}.")
    print("Run `vlpd fit` to make the map from it.")


def _listed(info: SurveyInfo) -> str:
    state = "in use" if info.in_use else "" if info.finished else "unfinished"
    made = time.strftime("%Y-%m-%d %H:%M", time.localtime(info.created_unix_s))
    source = info.source if info.source.isprintable() else ascii(info.source)
    return f"{info.id:>4}  {state:<10}  {made}  {info.points:>6}  {len(info.led_ids):>4}  {source}"
