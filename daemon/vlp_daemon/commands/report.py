"""`vlpd report`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from vlp_calibration.mapfile import StoredMap
from vlp_calibration.store import SurveyInfo, SurveyStore
from vlp_calibration.walk.ledger import Ledger
from vlp_daemon.commands.options import SiteOption, need_matplotlib
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import MapInUse, open_map
from vlp_positioning.errors import InputError
from vlp_positioning.survey import Survey


def report(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page to write.")
    ] = Path("report.html"),
    config: SiteOption = None,
) -> None:
    """Write a page that pictures the survey, the map and its errors."""
    need_matplotlib("The report")
    site_file = load_site(config)
    _check_output(output)
    in_use = open_map(site_file)
    warnings = [in_use.stale_warning] if in_use.stale_warning else []
    survey, ledger = None, None
    notes: tuple[str, ...] = ()
    if in_use.stored and in_use.stored.survey_id:
        try:
            survey, ledger, info = _survey_of(in_use.stored, in_use.stored.survey_id, site_file)
            warnings, notes = [*warnings, *info.warnings], info.notes
        except InputError as error:
            warnings.append(str(error))

    log.info("Drawing the maps of %d LEDs.", len(site_file.site.leds))
    from vlp_calibration.report import make_report

    page = make_report(
        site_file.site, in_use.light_map, survey, _origin(in_use), warnings, ledger, notes
    )
    output.write_text(page, encoding="utf-8", errors="replace")
    print(f"Wrote {output}. Open it in a browser.")


def _check_output(output: Path) -> None:
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"{output}: give -o the name of a file, in a folder that exists.")
    if (
        output.is_file()
        and output.stat().st_size
        and output.suffix.lower() not in (".html", ".htm")
    ):
        raise InputError(f"{output} exists and is not a page. Give -o a name that ends in .html.")


def _survey_of(
    stored: StoredMap, survey_id: int, site_file: SiteFile
) -> tuple[Survey, Ledger, SurveyInfo]:
    """The survey that the map was fitted from, which may no longer be the one in use."""
    site = site_file.site
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        ledger, info = store.ledger(survey_id, site), store.info(survey_id)
    survey = ledger.survey(len(site.leds), site.receiver.height_m)
    if survey.digest() != stored.survey_digest:
        raise InputError(
            f"Survey {survey_id} is not as it was when the map was fitted, so its points are not "
            "shown. Run `vlpd fit`."
        )
    return survey, ledger, info


def _origin(in_use: MapInUse) -> str:
    kind = f"{in_use.light_map.method}, {in_use.light_map.model}"
    if (stored := in_use.stored) is None:
        return f"Light map ({kind}) from the site file's optics."
    source = f"survey {stored.survey_id}" if stored.survey_id else "the site file's optics"
    fitted = time.strftime("%Y-%m-%d %H:%M", time.localtime(stored.fitted_unix_s))
    return f"Light map {stored.id} ({kind}), fitted on {fitted} from {source}."
