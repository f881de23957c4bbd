"""`vlpd fit`."""

from collections.abc import Sequence
from typing import Annotated

import typer

from vlp_calibration import fitting
from vlp_calibration.mapfile import MAP_NAME, StoredMap, read_map, restore_previous_map
from vlp_daemon.commands.options import SiteOption
from vlp_daemon.commands.progress import progress_bar
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import install_map, survey_in_use, writing_state
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.light_map import LightMap


def fit(
    config: SiteOption = None,
    previous: Annotated[
        bool, typer.Option("--previous", help="Fit nothing: bring back the map before this one.")
    ] = False,
) -> None:
    """Make the light map from the survey in use, and give its error."""
    site_file = load_site(config)
    edited: list[str] = []
    if previous:
        with writing_state(site_file.state_dir):
            stored = restore_previous_map(site_file.state_dir, site_file.site)
    else:
        before = _map_before(site_file)
        stored = _fit_and_install(site_file)
        if before and stored.survey_id and before.survey_id == stored.survey_id:
            edited = before.moved_leds(site_file.site)
    say_fitted(site_file, stored, edited)


def say_fitted(site_file: SiteFile, stored: StoredMap, edited: Sequence[str] | None = ()) -> None:
    """`edited` are the LEDs that the site file has moved, while the survey is the same.

    It is None when the lamps have just been relearned, so that their places are not in doubt.
    """
    light_map = stored.light_map
    source = f"survey {stored.survey_id}" if stored.survey_id else "the site file's optics"
    print(f"Map {stored.id} ({light_map.method}, {light_map.model}), from {source}.")
    if validation := light_map.validation:
        print(
            f"Cross-validated error over {validation.tried} points: "
            f"median {100 * validation.median_m:.1f} cm, "
            f"90th percentile {100 * validation.p90_m:.1f} cm."
        )
    for warning in _warnings(site_file.site, light_map, edited):
        print(f"Warning: {warning}")
    print(f"It is now the map of {site_file.path}.")
    print("A running daemon takes it up on `sudo systemctl reload vlpd`, or SIGHUP.")


def _warnings(site: Site, light_map: LightMap, edited: Sequence[str] | None) -> list[str]:
    from vlp_calibration.review import cautions  # It brings scipy, which other commands do without.

    moved = [] if edited is None else cautions.moved_lamps(site, light_map)
    if edited and not moved:
        moved = [
            f"The site file has a new place for {', '.join(edited)}, but the survey is the same. "
            "If a lamp has moved since the survey, the map is wrong: run `vlpd relearn`."
        ]
    others = (
        cautions.lamps_in_a_row(light_map),
        cautions.places_look_alike(light_map),
        cautions.unsurveyed_part(site, light_map),
    )
    return [*moved, *filter(None, others)]


def _map_before(site_file: SiteFile) -> StoredMap | None:
    try:
        return read_map(site_file.state_dir / MAP_NAME)
    except InputError:  # Fitting again is the remedy for a damaged map.
        return None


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
    if survey and survey.heights_m is not None:
        _say_carried(survey.heights_m, light_map.height_m)
    return install_map(site_file, light_map, survey_id, survey)


def _say_carried(heights_m: Floats, height_m: float) -> None:
    from vlp_calibration.fitting.heights import SAME_HEIGHT_M

    others_m = heights_m[abs(heights_m - height_m) > SAME_HEIGHT_M]
    if len(others_m):
        least, most = f"{others_m.min():.2f}", f"{others_m.max():.2f}"
        span = least if least == most else f"{least} to {most}"
        print(
            f"The survey was taken at a height of {span} m, and is carried to "
            f"height_m = {height_m:g}. The error below allows for that."
        )
