"""`vlpd survey import|export|list|use`."""

import logging
import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.drive import Drive, leg_of_rows, parse_start, solve_drive
from vlp_calibration.fitting import fewest_points
from vlp_calibration.legs import Start
from vlp_calibration.store import SurveyInfo, SurveyStore
from vlp_calibration.tables import Table, read_survey_or_drive, write_survey
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.commands.progress import progress_bar
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import writing_state
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Site
from vlp_positioning.survey import MOST_RISE_M, Survey

log = logging.getLogger("vlpd")

app = typer.Typer(
    help="Import, export, list and choose surveys. None is ever overwritten.", no_args_is_help=True
)

_NO_SURVEY = "Make one with `vlpd calibrate`, or import one with `vlpd survey import TABLE`."


@app.command("import")
def import_survey(
    table: Annotated[
        Path, typer.Argument(help="CSV or .xlsx, with a column per LED, and x, y or odometry.")
    ],
    config: SiteOption = None,
    columns: ColumnsOption = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="X,Y,HEADING", help="Where a drive begins, in metres and radians."),
    ] = None,
    height: Annotated[
        float | None,
        typer.Option(metavar="M", help="The photodiode's height then. Default: height_m."),
    ] = None,
) -> None:
    """Store a table as a new survey, for `fit` to read.

    A table with odom_x, odom_y and odom_heading, and no x and y, is a drive: its places are solved.
    """
    site_file = load_site(config)
    start_pose = None if start is None else parse_start(start)
    site = site_file.site if height is None else _at_height(site_file.site, height)
    found = read_survey_or_drive(table, site_file.site, split_columns(columns), height)
    if isinstance(found, Table):
        survey_id = _import_drive(site_file, site, table, found, start_pose)
    else:
        if start_pose:
            raise InputError(
                f"{table} has x and y, so it is no drive and needs no --start. To have its places "
                "solved from its odometry, remove those two columns."
            )
        _need_enough_points(site_file, found, str(table))
        with writing_state(site_file.state_dir), SurveyStore(site_file.state_dir) as store:
            survey_id = store.add(site, found, table.name)
        print(f"Imported {len(found)} points of {len(site.leds)} LEDs as survey {survey_id}.")
    _announce(site_file, survey_id)


def _at_height(site: Site, height_m: float) -> Site:
    """The site as it was when the table was taken."""
    if not round(abs(height_m - site.receiver.height_m), 9) <= MOST_RISE_M:
        raise InputError(
            f"--height is {height_m:g} m and the site file's height_m is "
            f"{site.receiver.height_m:g}, but a survey can be carried only {MOST_RISE_M:g} m. "
            "Give both in metres, or survey at the new height."
        )
    return replace(site, receiver=replace(site.receiver, height_m=height_m))


def _import_drive(
    site_file: SiteFile, site: Site, path: Path, table: Table, start: Start | None
) -> int:
    """The rows are stored before they are solved, so a drive that is refused can be added to."""
    if message := table.height_warning(site.receiver.height_m):
        raise InputError(f"{message} Or say with --height that the drive was at that z.")
    leg = leg_of_rows(table.rss, table.odometry, table.time_s)
    offset_m = site_file.boards[0].offset_m if site_file.boards else (0.0, 0.0)
    with writing_state(site_file.state_dir), SurveyStore(site_file.state_dir) as store:
        survey_id = store.begin_drive(site, path.name, start)
        store.extend_drive(survey_id, 0, leg, 0)
        try:
            with progress_bar("Solving") as progress:
                solved = solve_drive(site, Drive((leg,), start, offset_m), progress)
        except InputError as error:
            raise InputError(
                f"{path}: {error} The drive is stored as survey {survey_id}, which is not in use; "
                f"`vlpd calibrate --resume {survey_id}` drives it further."
            ) from None
        store.finish_drive(survey_id, solved.survey, solved.notes, solved.warnings)
    print(f"Imported a drive of {len(table)} rows and {len(site.leds)} LEDs as survey {survey_id}.")
    print(*solved.notes, sep="\n")
    for warning in solved.warnings:
        log.warning("%s", warning)
    return survey_id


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
    _need_solved(info)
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
        _need_solved(store.info(survey_id))
        survey = store.load(survey_id, site_file.site)
    _need_enough_points(site_file, survey, f"Survey {survey_id}")
    with writing_state(site_file.state_dir), SurveyStore(site_file.state_dir) as store:
        store.use(survey_id)
    _announce(site_file, survey_id)


def _need_solved(info: SurveyInfo) -> None:
    if info.driven and not info.finished:
        raise InputError(
            f"Survey {info.id} is a drive that has no places yet. Go on with it, or solve it, with "
            f"`vlpd calibrate --resume {info.id}`."
        )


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
