"""Which walk or drive `vlpd calibrate` goes on with, or begins."""

import sys
from dataclasses import dataclass

from vlp_calibration.legs import Start
from vlp_calibration.store import SurveyInfo, SurveyStore
from vlp_calibration.stored_drive import StoredDrive, unfinished_drive
from vlp_calibration.stored_walk import StoredWalk, choose_walk, unfinished_walk
from vlp_calibration.walk.ledger import Ledger
from vlp_calibration.walk.sampler import RefusedError
from vlp_calibration.walk.wording import say_count
from vlp_daemon.site.file import SiteFile
from vlp_daemon.walkthrough.outcome import fit_and_review
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair


@dataclass(frozen=True)
class Choice:
    """The command line's options that choose a survey."""

    drive: bool = False
    new: bool = False
    add: bool = False
    resume: int | None = None
    plan: list[Pair] | None = None
    start: Start | None = None


def means_a_drive(store: SurveyStore, choice: Choice) -> bool:
    """An unfinished drive can only go on as a drive, so `--resume` need not say so."""
    if choice.drive or choice.resume is None:
        return choice.drive
    info = store.info(choice.resume)
    return info.driven and not info.finished


def open_walk(store: SurveyStore, site_file: SiteFile, choice: Choice) -> StoredWalk:
    site = site_file.site
    if (survey_id := _named_survey(store, choice)) is not None:
        stored = StoredWalk.resume(store, site, survey_id, choice.plan or ())
    elif choice.new:
        stored = StoredWalk.start(store, site, choice.plan)
    else:
        stored = choose_walk(store, site, choice.plan)
    if choice.add and stored.survey_id is None:
        _plan_more(stored.ledger, site_file, choice.plan)
    if stored.survey_id is None and (unfinished := unfinished_walk(store)) and unfinished.points:
        _say_kept(unfinished, f"survey of {say_count(unfinished.points, 'point')}")
    return stored


def open_drive(store: SurveyStore, site_file: SiteFile, choice: Choice) -> StoredDrive:
    survey_id, unfinished = _named_survey(store, choice), unfinished_drive(store)
    if survey_id is None and unfinished and not choice.new:
        survey_id = unfinished.id
    if survey_id is None:
        stored = StoredDrive(store, site_file.site, choice.start)
    else:
        stored = StoredDrive.resume(store, site_file.site, survey_id, choice.start)
    if stored.survey_id is None and unfinished:
        _say_kept(unfinished, "drive")
    return stored


def _named_survey(store: SurveyStore, choice: Choice) -> int | None:
    if not choice.add:
        return choice.resume
    if choice.resume is not None:
        if not store.info(choice.resume).finished:
            raise InputError(f"Survey {choice.resume} is unfinished. Leave --add out to go on.")
        return choice.resume
    if (survey_id := store.in_use()) is None:
        raise InputError("There is no survey in use to add to. Leave --add out to make the first.")
    return survey_id


def _plan_more(ledger: Ledger, site_file: SiteFile, plan: list[Pair] | None) -> None:
    """The user's own points, or else those that would help most."""
    try:
        places_m = plan or fit_and_review(site_file, ledger).assessment.review.suggestions_m
    except RefusedError as refusal:
        raise InputError(f"{refusal} Name the points to add with --points or --grid.") from None
    if not (steps := ledger.steps_to_plan(places_m)):
        cause = "has all those points already" if plan else "is dense enough everywhere"
        raise InputError(f"The survey {cause}. Name others to add with --points FILE.")
    for step in steps:
        ledger.apply(step)


def _say_kept(unfinished: SurveyInfo, what: str) -> None:
    command = f"vlpd calibrate --resume {unfinished.id}"
    print(f"The unfinished {what} is kept: `{command}` goes on with it.", file=sys.stderr)
