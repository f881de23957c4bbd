"""The report's pictures, each a PNG of the site seen from above."""

import io
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, NoNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke

from vlp_calibration.planning.forecast import Forecast
from vlp_calibration.review import Review
from vlp_calibration.review.verdict import _GRADES_M as GRADES_M
from vlp_calibration.walk.ledger import Ledger
from vlp_positioning.floor import cell_centres_m
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey

_CELLS_PER_SIDE = 100
_MOST_LABELS = 64
_MOST_RINGED_POINTS = 150
_PLAN_PIXELS = 600  # along the longer side: about what a picture has
_INK, _GREY, _BLUE, _RED, _AMBER = "#1c2430", "#566171", "#1f6fb2", "#c62828", "#f6b40e"
_HALO = [withStroke(linewidth=2.5, foreground="white")]
# Free, unknown and occupied. It is drawn over the colours, so that walls show in every picture.
_PLAN_COLOURS = ListedColormap(["#00000000", "#d9dde3", _GREY])
# One scale for every report, in the colours of the verdict: blue is good, amber fair and red poor.
_GOOD_CM, _FAIR_CM = (100 * GRADES_M[grade][0] for grade in ("good", "fair"))
_ERROR_STEPS_CM = [0, 1, 2, 4, 8, _GOOD_CM, (_GOOD_CM + _FAIR_CM) / 2, _FAIR_CM, 2 * _FAIR_CM]
_BLUES = ["#f1f7fc", "#d6e8f6", "#b1d3ec", "#85b8df", "#5499cf"]
_ERROR_COLOURS = ListedColormap([*_BLUES, "#fbdc85", _AMBER, "#e0564a", "#8e1b1b"])


def cell_centres(site: Site) -> Floats:
    """Where a picture samples the map: shape (cells, 2), row by row from the lowest y."""
    return cell_centres_m(site.low_m, site.high_m, _CELLS_PER_SIDE, _CELLS_PER_SIDE)


def floor_plan(site: Site, survey: Survey | None, ledger: Ledger, review: Review | None) -> bytes:
    figure, axes = _plan(site, survey)
    _mark_leds(axes, site)
    if survey:
        size = _dot_size(survey) ** 0.5
        axes.plot(*survey.points_m.T, ".", ms=size, mew=0, color=_INK, label="survey point")
    if skipped_m := ledger.skipped_m():
        axes.plot(*np.transpose(skipped_m), "x", ms=7, mew=1.5, color=_GREY, label="skipped")
    if checks_m := [ledger.stops[stop].place_m for stop in ledger.measured(check=True)]:
        axes.plot(*np.transpose(checks_m), "s", ms=6, mfc="none", mec=_INK, label="check point")
    for number, stop in enumerate(ledger.stops, start=1):
        if len(ledger.stops) <= _MOST_LABELS and not stop.waiting:
            _label(axes, str(number), np.array(stop.place_m), (4, -9))
    if review:
        _ring_suspects(axes, review)
    if review and review.suggestions_m:
        axes.plot(*np.transpose(review.suggestions_m), "P", ms=9, color=_BLUE, label="add a point")
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=3, frameon=False, columnspacing=1)
    return _png(figure)


def expected_error(site: Site, survey: Survey | None, errors_m: Floats) -> bytes:
    """`errors_m` are at `cell_centres`."""
    figure, axes = _plan(site, survey)
    norm, errors_cm = _error_scale(errors_m)
    _colour_bar(axes, _paint(axes, site, errors_cm, norm, _ERROR_COLOURS), "cm")
    if survey and len(survey) <= _MOST_RINGED_POINTS:
        axes.plot(*survey.points_m.T, ".", ms=3, color=_INK)
    return _png(figure)


def point_errors(site: Site, survey: Survey, errors_m: Floats, review: Review | None) -> bytes:
    figure, axes = _plan(site, survey)
    norm, errors_cm = _error_scale(errors_m)
    worst_last = np.argsort(errors_cm)[: np.count_nonzero(~np.isnan(errors_cm))]
    dots = axes.scatter(
        survey.points_m[worst_last, 0],
        survey.points_m[worst_last, 1],
        c=errors_cm[worst_last],
        s=_dot_size(survey) * 1.5,
        norm=norm,
        cmap=_ERROR_COLOURS,
        edgecolors=_INK,
        linewidths=0.5 if len(survey) <= _MOST_RINGED_POINTS else 0,
    )
    _colour_bar(axes, dots, "cm")
    if review:
        _ring_suspects(axes, review)
    return _png(figure)


def light(site: Site, survey: Survey | None, led: int, rss: Floats) -> bytes:
    """One LED's `rss` at `cell_centres`, under dots in the colours of its survey readings."""
    figure, axes = _plan(site, None, width_in=3.3)
    norm = PowerNorm(0.5, 0, float(rss.max()) if rss.max() > 0 else 1.0)
    _colour_bar(axes, _paint(axes, site, rss, norm, "viridis"))
    if survey and len(survey) <= _MOST_RINGED_POINTS:
        axes.scatter(
            survey.points_m[:, 0],
            survey.points_m[:, 1],
            c=survey.rss[:, led],
            s=_dot_size(survey) / 2,
            norm=norm,
            cmap="viridis",
            edgecolors="white",
            linewidths=0.5,
        )
    _mark_lamps(axes, site.lamps_m[site.lamp_leds == led], 11)
    axes.set(xlim=site.x_m, ylim=site.y_m, xlabel="", ylabel="")
    return _png(figure)


def forecast(site: Site, expected: Forecast) -> bytes:
    """A plan's lamps over the error to expect, with its blind spots and look-alikes."""
    figure, axes = _plan(site, None, width_in=7.5)
    norm, errors_cm = _error_scale(expected.errors_at_m(cell_centres(site)))
    _colour_bar(axes, _paint(axes, site, errors_cm, norm, _ERROR_COLOURS), "error to expect (cm)")
    for places, symbol, colour, label in (
        (expected.alike, ".", _INK, "looks like another place"),
        (expected.blind, "x", _RED, "blind spot"),
    ):
        if places.any():
            axes.plot(*expected.places_m[places].T, symbol, ms=3, color=colour, label=label)
    _mark_leds(axes, site)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return _png(figure)


def _plan(site: Site, survey: Survey | None, width_in: float = 5.2) -> tuple[Figure, Axes]:
    """Axes to scale, that hold the site and any point outside it."""
    shown_m = np.vstack([site.low_m, site.high_m, *([survey.points_m] if survey else [])])
    span_m = np.ptp(shown_m, axis=0)
    shape = float(np.clip(span_m[1] / span_m[0], 0.25, 1.6))
    figure = Figure((width_in, width_in * (0.14 + 0.72 * shape)), layout="compressed")
    axes = figure.add_subplot(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    pad_m = 0.03 * span_m.max()
    low_m, high_m = shown_m.min(axis=0) - pad_m, shown_m.max(axis=0) + pad_m
    axes.set(xlim=(low_m[0], high_m[0]), ylim=(low_m[1], high_m[1]))
    if site.floor_plan:
        columns, rows = np.ceil(_PLAN_PIXELS * (high_m - low_m) / max(high_m - low_m)).astype(int)
        axes.imshow(
            site.floor_plan.redrawn(low_m, high_m, columns, rows),
            _PLAN_COLOURS,
            NoNorm(),
            interpolation_stage="rgba",
            origin="lower",
            extent=(low_m[0], high_m[0], low_m[1], high_m[1]),
            zorder=0.5,
        )
    axes.add_patch(Polygon(site.outline.corners_m, fill=False, ec=_INK))
    axes.spines[:].set_visible(False)
    return figure, axes


def _paint(
    axes: Axes, site: Site, cells: Floats, norm: Normalize, colours: Colormap | str
) -> ScalarMappable:
    grid = cells.reshape(_CELLS_PER_SIDE, _CELLS_PER_SIDE)
    image = axes.imshow(grid, colours, norm, origin="lower", extent=(*site.x_m, *site.y_m))
    image.set_clip_path(Polygon(site.outline.corners_m, transform=axes.transData))
    return image


def _colour_bar(axes: Axes, drawn: ScalarMappable, unit: str = "") -> None:
    axes.figure.colorbar(drawn, ax=axes, label=unit).outline.set_visible(False)


def _error_scale(errors_m: Floats) -> tuple[Normalize, Floats]:
    """The scale, and the errors on it in centimetres. No fix at all is at its top."""
    norm = BoundaryNorm(_ERROR_STEPS_CM, _ERROR_COLOURS.N, extend="max")
    return norm, np.minimum(100 * errors_m, 2 * _ERROR_STEPS_CM[-1])


def _mark_leds(axes: Axes, site: Site) -> None:
    lamps_m = site.lamps_m
    if len(lamps_m):
        _mark_lamps(axes, lamps_m, 13)
        # A lamp may hang outside the area searched.
        axes.use_sticky_edges = False
        axes.autoscale()
    if len(lamps_m) <= _MOST_LABELS:
        for led, place_m in zip(site.lamp_leds, lamps_m, strict=True):
            _label(axes, site.leds[led].id, place_m, (5, 5), weight="bold")


def _mark_lamps(axes: Axes, lamps_m: Floats, largest_pt: float) -> None:
    size_pt = largest_pt * float(np.clip(math.sqrt(25 / max(len(lamps_m), 1)), 0.2, 1))
    axes.plot(
        *lamps_m[:, :2].T, "*", ms=size_pt, mew=size_pt / 20, mec=_INK, c=_AMBER, label="lamp"
    )


def _ring_suspects(axes: Axes, review: Review) -> None:
    if review.suspects:
        places_m = np.array([suspect.point_m for suspect in review.suspects])
        axes.plot(*places_m.T, "o", ms=15, mfc="none", mec=_RED, mew=1.8, label="disagrees")


def _label(
    axes: Axes, text: str, at_m: Floats, offset: tuple[int, int], weight: str = "normal"
) -> None:
    axes.annotate(
        text,
        (at_m[0], at_m[1]),
        offset,
        textcoords="offset points",
        size=8,
        weight=weight,
        color=_INK,
        path_effects=_HALO,
    )


def _dot_size(survey: Survey) -> float:
    return float(np.clip(8000 / len(survey), 4, 80))


def _png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=150, metadata={"Software": None})
    return content.getvalue()
