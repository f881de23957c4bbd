"""`vlpd fit`."""

from typing import Annotated

import typer

from vlp_calibration import fitting
from vlp_calibration.mapfile import StoredMap, restore_previous_map
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.progress import progress_bar
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import install_map, survey_in_use, writing_state
from vlp_positioning.errors import InputError


def fit(
    config: SiteOption = None,
    previous: Annotated[
        bool, typer.Option("--previous", help="Fit nothing: bring back the map before this one.")
    ] = False,
) -> None:
    """Make the light map from the survey in use, and give its error."""
    site_file = load_site(config)
    if previous:
        with writing_state(site_file.state_dir):
            stored = restore_previous_map(site_file.state_dir, site_file.site)
    else:
        stored = _fit_and_install(site_file)
    say_fitted(site_file, stored)


def say_fitted(site_file: SiteFile, stored: StoredMap) -> None:
    light_map = stored.light_map
    source = f"survey {stored.survey_id}" if stored.survey_id else "the site file's optics"
    print(f"Map {stored.id} ({light_map.method}, {light_map.model}), from {source}.")
    if validation := light_map.validation:
        print(
            f"Cross-validated error over {len(validation.errors_m)} points: "
            f"median {100 * validation.median_m:.1f} cm, "
            f"90th percentile {100 * validation.p90_m:.1f} cm."
        )
    print(f"It is now the map of {site_file.path}.")
    print("A running daemon takes it up on `sudo systemctl reload vlpd`, or SIGHUP.")


def _fit_and_install(site_file: SiteFile) -> StoredMap:
    survey_id, survey = survey_in_use(site_file)
    if survey is None and site_file.settings.method != "nls":
        raise InputError(
            f"{site_file.path}: there is no survey to fit in {site_file.state_dir}. "
            "Walk one with `vlpd calibrate`, or import one with `vlpd survey import TABLE`."
        )
    with progress_bar("Fitting") as progress:
        try:
            light_map = fitting.fit(site_file.site, survey, site_file.settings, progress)
        except InputError as error:
            raise InputError(f"{site_file.path}: {error}") from None
    return install_map(site_file, light_map, survey_id, survey)
