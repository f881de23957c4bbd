"""The state folder as commands see it: the survey in use, the map in use, and who owns them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from vlp_calibration.mapfile import StoredMap, load_map, save_map
from vlp_calibration.store import SurveyStore
from vlp_daemon.site.file import SiteFile
from vlp_positioning.errors import InputError
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey


@dataclass(frozen=True)
class MapInUse:
    """`stored` is None for a line-of-sight map, which is made from the site file alone."""

    light_map: LightMap
    stored: StoredMap | None = None
    stale_warning: str | None = None


def survey_in_use(site_file: SiteFile) -> tuple[int, Survey] | tuple[None, None]:
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        survey_id = store.in_use()
        if survey_id is None:
            return None, None
        return survey_id, store.load(survey_id, site_file.site)


def open_map(site_file: SiteFile) -> MapInUse:
    """The map to locate with. Raises `InputError` if there is none that suits the site."""
    stored = load_map(site_file.state_dir, site_file.site)
    if stored:
        return MapInUse(stored.light_map, stored, stale_warning(site_file, stored))
    if site_file.settings.method == "nls":
        from vlp_calibration.fitting import fit

        return MapInUse(fit(site_file.site, None, site_file.settings))
    raise InputError(
        f"There is no map in {site_file.state_dir}. Make one with `vlpd calibrate`, "
        "or with `vlpd survey import TABLE` and `vlpd fit`."
    )


def stale_warning(site_file: SiteFile, stored: StoredMap) -> str | None:
    try:
        _, survey = survey_in_use(site_file)
    except InputError as error:
        return f"The map may be stale, since its survey cannot be checked: {error}"
    cause = stored.staleness(
        site_file.site, site_file.settings, survey.digest() if survey else None
    )
    if cause is None:
        return None
    remedy = "Run `vlpd fit`"
    if cause.startswith("LED "):
        remedy = "Run `vlpd relearn` if the lamp was moved or replaced, and otherwise `vlpd fit`"
    return f"The map is stale: {cause}. {remedy}. Then reload a running daemon."


def install_map(
    site_file: SiteFile, light_map: LightMap, survey_id: int | None, survey: Survey | None
) -> StoredMap:
    """Make this the map in use. The one it replaces is kept."""
    digest = survey.digest() if survey else None
    with writing_state(site_file.state_dir):
        return save_map(
            site_file.state_dir, light_map, site_file.site, site_file.settings, survey_id, digest
        )


@contextmanager
def writing_state(state_dir: Path) -> Iterator[None]:
    """What root writes in here is left to the folder's owner, so the service can still read it."""
    if os.geteuid() != 0:
        yield
        return
    # Readable from the start, since a kill leaves no chance to hand anything over.
    umask = os.umask(0o022)
    try:
        yield
    finally:
        os.umask(umask)
        # On a failing disk this must not hide the error that says so.
        with suppress(OSError):
            _hand_over(state_dir)


def _hand_over(state_dir: Path) -> None:
    owner = state_dir.stat()
    for path in state_dir.iterdir():
        found = path.lstat()
        # Links are left alone: they may lead to a file that is not the service's to have.
        if found.st_uid == 0 != owner.st_uid and found.st_nlink == 1 and not path.is_symlink():
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
