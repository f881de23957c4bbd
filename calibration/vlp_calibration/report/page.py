"""The report's words and HTML. Every text from outside goes through `escape`."""

import base64
from collections.abc import Sequence
from html import escape
from importlib.resources import files

import matplotlib.style
import numpy as np

from vlp_calibration.assessment import Assessment, assess
from vlp_calibration.report import pictures
from vlp_calibration.review import Review
from vlp_calibration.review.words import lamps_in_words, length_in_words, place_in_words
from vlp_calibration.walk.ledger import Ledger, steps_of
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.light_map import LightMap, Validation
from vlp_positioning.survey import Survey

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}: light map report</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{name}</h1>
<p class="quiet">{origin}</p>
{sections}
</main>
</body>
</html>
"""
_UNCHECKED = (
    "This map has no survey to be checked against, so its error is not known. "
    "Walk one with `vlpd calibrate`."
)


def make_report(
    site: Site,
    light_map: LightMap,
    survey: Survey | None,
    origin: str,
    warnings: Sequence[str] = (),
    ledger: Ledger | None = None,
    notes: Sequence[str] = (),
) -> str:
    """The page for a map and the survey it was fitted from. `origin` says which they are.

    `ledger` has that survey's point numbers, skips and check points, and `notes` how it was solved.
    """
    ledger = ledger or Ledger(steps_of(survey, site.receiver.height_m) if survey else ())
    assessment = assess(site, ledger, light_map) if survey else None
    review = assessment.review if assessment else None
    light_map, survey = light_map.for_site(site), survey and survey.select_leds(site.enabled)
    site = site.without_disabled()
    # Whatever the user's own matplotlibrc says.
    with matplotlib.style.context(["default", {"font.size": 9, "axes.formatter.limits": (-3, 6)}]):
        sections = [
            _verdict(assessment, warnings, notes),
            '<div class="pair">',
            _floor_plan(site, survey, ledger, review),
            _expected_error(site, survey, light_map),
            "</div>",
            _lights(site, survey, light_map),
        ]
        if survey and review and light_map.validation:
            numbers = [stop + 1 for stop in ledger.measured()]
            sections.append(_residuals(site, survey, numbers, light_map.validation, review))
    return _PAGE.format(
        name=escape(site.name),
        style=files(__package__).joinpath("style.css").read_text(encoding="utf-8"),
        origin=escape(origin),
        sections="\n".join(sections),
    )


def _verdict(assessment: Assessment | None, warnings: Sequence[str], notes: Sequence[str]) -> str:
    findings = [*warnings, *(assessment.faults + assessment.remarks if assessment else ()), *notes]
    items = "".join(f"<li>{_prose(finding)}</li>" for finding in findings)
    return (
        f'<section class="verdict {_colour(assessment, warnings)}">'
        f"<p>{_prose(assessment.review.verdict if assessment else _UNCHECKED)}</p>"
        f"{f'<ul>{items}</ul>' if items else ''}</section>"
    )


def _colour(assessment: Assessment | None, warnings: Sequence[str]) -> str:
    """The class in style.css: the map's grade, or a worse one if something needs mending."""
    grade = assessment.review.grade if assessment else "unproven"
    if grade == "poor" or (assessment and assessment.review.wiring):
        return "poor"
    return "fair" if warnings or (assessment and assessment.faults) else grade


def _floor_plan(site: Site, survey: Survey | None, ledger: Ledger, review: Review | None) -> str:
    note = f"{len(survey) if survey else 'No'} survey points, {lamps_in_words(site)}."
    if skipped := [str(number) for number, stop in enumerate(ledger.stops, 1) if stop.skipped]:
        note += f" Skipped: point{'s' * (len(skipped) > 1)} {', '.join(skipped)}."
    if review and review.suggestions_m:
        places = ", ".join(map(place_in_words, review.suggestions_m))
        note += f" More points would help most at {places}."
    if any(not led.places_m for led in site.leds):
        note += " An LED with no position in the site file is not drawn."
    picture = _image(pictures.floor_plan(site, survey, ledger, review), "Floor plan")
    return f'<section><h2>Floor plan</h2>{picture}<p class="quiet">{note}</p></section>'


def _expected_error(site: Site, survey: Survey | None, light_map: LightMap) -> str:
    errors_m = light_map.expected_error_m(pictures.cell_centres(site))
    picture = _image(pictures.expected_error(site, survey, errors_m), "Expected error")
    note = "How far off a typical fix is, before tracking. Blue is good, amber fair and red poor."
    if light_map.validation is None:
        note += " With no survey this is a guess: reflections and shadows can add far more."
    return f'<section><h2>Expected error</h2>{picture}<p class="quiet">{note}</p></section>'


def _lights(site: Site, survey: Survey | None, light_map: LightMap) -> str:
    rss = light_map.expected_rss(pictures.cell_centres(site))
    figures = "\n".join(
        f"<figure><figcaption>{escape(led_id)}</figcaption>"
        f"{_image(pictures.light(site, survey, led, rss[:, led]), f'Light map of {led_id}')}"
        "</figure>"
        for led, led_id in enumerate(site.led_ids)
    )
    return (
        "<section><h2>Light maps</h2>"
        '<p class="quiet">The RSS expected from each LED. In a small survey each reading is a dot '
        "on the same colour scale: one that stands out disagrees with the map.</p>"
        f'<div class="lights">{figures}</div></section>'
    )


def _residuals(
    site: Site, survey: Survey, numbers: list[int], validation: Validation, review: Review
) -> str:
    picture = pictures.point_errors(site, survey, validation.errors_m, review)
    suspects = [suspect.index for suspect in review.suspects]
    by_error = np.argsort(-validation.errors_m, kind="stable").tolist()
    rows = "\n".join(
        ('<tr class="suspect">' if index in suspects else "<tr>")
        + f"<td>{numbers[index]}</td>"
        + "".join(f"<td>{escape(cell)}</td>" for cell in _cells(site, survey, validation, index))
        + "</tr>"
        for index in suspects + [index for index in by_error if index not in suspects]
    )
    headings = ("point", "place (m)", "error", "residual", "worst LED")
    return (
        "<section><h2>Each point</h2>"
        '<p class="quiet">Each point against a map made without it, worst first. The error is how '
        "far away that map places it. The residual is the RMS difference between its readings and "
        "that map, in standard deviations: about 1 is usual. Points have the numbers that "
        "<code>vlpd calibrate</code> gives them.</p>"
        f'<div class="pair">{_image(picture, "Error at each survey point")}'
        f'<div class="scroll" tabindex="0"><table><thead><tr>'
        f"{''.join(f'<th>{heading}</th>' for heading in headings)}"
        f"</tr></thead><tbody>\n{rows}\n</tbody></table></div></div></section>"
    )


def _cells(site: Site, survey: Survey, validation: Validation, index: int) -> list[str]:
    error_m = float(validation.errors_m[index])
    residuals: Floats = validation.residuals[index]
    cells = [
        place_in_words(survey.points_m[index]),
        "" if np.isnan(error_m) else "no fix" if np.isinf(error_m) else length_in_words(error_m),
    ]
    if not np.isfinite(residuals).any():
        return [*cells, "", ""]
    worst = int(np.nanargmax(np.abs(residuals)))
    rms = np.sqrt(np.nanmean(residuals**2))
    return [*cells, f"{rms:.1f}", f"{site.led_ids[worst]} {residuals[worst]:+z.1f}"]


def _image(png: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def _prose(text: str) -> str:
    """Messages put a command between backticks."""
    parts = escape(text).split("`")
    return "".join(f"<code>{part}</code>" if at % 2 else part for at, part in enumerate(parts))
