"""`vlpd relearn`."""

import logging
import select
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from vlp_calibration import fitting
from vlp_calibration.drive import Drive, leg_of_rows
from vlp_calibration.drive.coverage import ENOUGH_SHARE, covered_share
from vlp_calibration.legs import Leg, join_parts
from vlp_calibration.relearn import OldSurvey, Relearned
from vlp_calibration.relearn import relearn as relearned_from
from vlp_calibration.store import SurveyStore
from vlp_calibration.tables import read_table
from vlp_daemon.boards.board import Boards
from vlp_daemon.commands.fit import say_fitted
from vlp_daemon.commands.options import ColumnsOption, SiteOption, split_columns
from vlp_daemon.commands.progress import progress_bar
from vlp_daemon.commands.stopping import DurationOption, ticks, until_stopped
from vlp_daemon.mqtt.odometry import listening_for_odometry
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import install_map, writing_state
from vlp_daemon.walkthrough.recorder import DriveRecorder
from vlp_positioning.errors import InputError

log = logging.getLogger("vlpd")

_LOOK_EVERY_S = 0.5
_PATIENCE_S = 3.0  # a board and a broker may take this long to start
_SHARE_STEP = 0.1


def relearn(
    table: Annotated[
        Path | None,
        typer.Argument(help="A drive with a column per LED. Default: drive the robot now."),
    ] = None,
    config: SiteOption = None,
    columns: ColumnsOption = None,
    duration: DurationOption = None,
) -> None:
    """Mend the map after lamps were added, moved, replaced or have aged.

    It takes a short drive under those lamps, with or without odometry, and no measured places.
    List a new lamp in the site file first. `vlpd fit --previous` goes back.
    """
    site_file = load_site(config)
    site = site_file.site
    leg = _read_leg(site_file, table, split_columns(columns)) if table else None
    old_id, old = _old_survey(site_file)
    offset_m = site_file.boards[0].offset_m if site_file.boards else (0.0, 0.0)
    drive = Drive((leg or _record_leg(site_file, old, duration),), offset_m=offset_m)
    try:
        with progress_bar("Comparing") as progress:
            result = relearned_from(site, old, drive, progress)
    except InputError as error:
        raise InputError(f"{table or site_file.path}: {error} Nothing has changed.") from None
    print(*result.notes, sep="\n")
    for warning in result.warnings:
        log.warning("%s", warning)
    if result.changes:
        _install(site_file, result, old_id)
    else:
        print(f"Survey {old_id} and the map stay as they are.")


def _read_leg(site_file: SiteFile, path: Path, columns: list[str] | None) -> Leg:
    table = read_table(path, site_file.site, columns)
    if message := table.height_warning(site_file.site.receiver.height_m):
        raise InputError(message)
    return leg_of_rows(table.rss, table.odometry, table.time_s)


def _old_survey(site_file: SiteFile) -> tuple[int, OldSurvey]:
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        survey_id = store.in_use()
        if survey_id is None:
            raise InputError(
                f"{site_file.path}: there is no survey to mend. Make one with `vlpd calibrate`."
            )
        survey = store.load(survey_id, site_file.site, allow_new_leds=True)
    with progress_bar("Reading the survey") as progress:
        return survey_id, OldSurvey.fitted(site_file.site, survey, progress)


def _record_leg(site_file: SiteFile, old: OldSurvey, duration_s: float | None) -> Leg:
    with ExitStack() as stack:
        boards = stack.enter_context(Boards(site_file.need_boards()))
        if boards.each[0].port_error and boards.each[0].port_error.busy:
            raise InputError(boards.each[0].problem)
        odometry = None
        if site_file.odometry and site_file.mqtt:
            odometry = stack.enter_context(listening_for_odometry(site_file))
        recorder = stack.enter_context(DriveRecorder(boards, odometry))
        print("Drive under the lamps that have changed, in lanes about a metre apart.")
        print("Press Enter when done. It ends by itself once the site is covered.", flush=True)
        parts: list[Leg] = []
        with until_stopped():
            _follow(site_file, old, recorder, parts, duration_s)
        return join_parts([*parts, recorder.take()])


def _follow(
    site_file: SiteFile,
    old: OldSurvey,
    recorder: DriveRecorder,
    parts: list[Leg],
    duration_s: float | None,
) -> None:
    """Gathers the drive in `parts`, and tells its progress, until it is done."""
    began_s, path_m, said_share, said_trouble = time.monotonic(), np.zeros((0, 2)), 0.0, None
    for now_s in ticks(duration_s):
        if _line_typed(_LOOK_EVERY_S):
            return
        parts.append(recorder.take())
        if now_s > began_s + _PATIENCE_S and (trouble := recorder.trouble) != said_trouble:
            log.warning("%s", (said_trouble := trouble) or "That is mended.")
        path_m = np.vstack([path_m, old.rough_places_m(site_file.site, parts[-1])])
        share = covered_share(site_file.site, path_m) if len(path_m) else 0.0
        if share >= ENOUGH_SHARE:
            return
        if share >= said_share + _SHARE_STEP:
            print(f"{(said_share := share):.0%} of the site is covered.", flush=True)


def _line_typed(wait_s: float) -> bool:
    """Within this wait. A closed input is no line, so a script may give none."""
    time.sleep(wait_s)
    return bool(sys.stdin and select.select([sys.stdin], [], [], 0)[0] and sys.stdin.readline())


def _install(site_file: SiteFile, result: Relearned, old_id: int) -> None:
    """The survey is stored only once it is known to give a map."""
    site, source = site_file.site, f"relearn of survey {old_id}"
    with progress_bar("Fitting") as progress:
        light_map = fitting.fit(site, result.survey, site_file.settings, progress)
    with writing_state(site_file.state_dir), SurveyStore(site_file.state_dir) as store:
        survey_id = store.add(site, result.survey, source, result.notes, result.warnings)
        as_stored = store.load(survey_id, site)
    say_fitted(site_file, install_map(site_file, light_map, survey_id, as_stored), edited=None)
    print(f"To go back: `vlpd fit --previous`, and to stay there `vlpd survey use {old_id}`.")
