"""Whether a table's numbers can be what its headings say: places in this site, and linear RSS."""

import logging

import numpy as np

from vlp_calibration.column_names import METRES_PER_UNIT
from vlp_calibration.tables.columns import Columns, describe_lack
from vlp_calibration.walk.ledger import HEIGHT_TOLERANCE_M
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Mask, Site

log = logging.getLogger("vlpd")

# The site is only the area searched, so a point may well lie a little outside it.
_LEAST_MARGIN_M = 1.5
_MARGIN_OF_SPAN = 0.25
# Noise takes a weak reading below zero, but not this many by this share of the strongest.
_MOST_NEGATIVE_SHARE = 0.1
_DEEPLY_NEGATIVE = 0.2
_CONVERT = "Convert each to a linear unit, as 10^(dB/10) for a power."
_UNIT_WORDS = {
    "m": "metres",
    "ft": "feet",
    "in": "inches",
    "cm": "centimetres",
    "mm": "millimetres",
}


def checked_points(columns: Columns, site: Site) -> Floats:
    """Shape (rows, 2), if every row has a place and it is in or near the site."""
    if lacking := [name for name in "xy" if name not in columns.values]:
        raise InputError(describe_lack(columns.layout, lacking))
    points_m = columns.stack("xy")
    for index, axis in np.argwhere(np.isnan(points_m))[:1]:
        raise InputError(
            f"{columns.place(index)}: {'xy'[axis]} is empty. Fill it in, or remove the row."
        )
    for axis, other in ("xy", "yx"):
        if not columns.units[axis] and _unit_m(columns, other) != 1.0:
            raise InputError(
                f"{columns.layout.origin}: {other} is in {columns.units[other]}, but {axis} has no "
                f"unit. Give both one, as in {axis} ({columns.units[other]})."
            )
    far = _outside_m(points_m, site) > _margin_m(site)
    if far.any():
        index = int(far.argmax())
        raise InputError(
            f"{columns.place(index)}: {_shown(points_m[index])} is far outside the site, which has "
            f"x from {site.x_m[0]:g} to {site.x_m[1]:g} m and y from {site.y_m[0]:g} to "
            f"{site.y_m[1]:g} m. {_remedy_for_far(columns, site, int(far.sum()))}"
        )
    _refuse_huddle(columns, site)
    return points_m


def checked_rss(columns: Columns, site: Site, may_be_dark: bool) -> Floats:
    """Shape (rows, LEDs), if the readings are in one linear unit."""
    rss = columns.stack(site.led_ids)
    units = {unit: led_id for led_id in site.led_ids if (unit := columns.units.get(led_id))}
    for unit, led_id in units.items():
        if unit.startswith("db"):
            raise InputError(f"{columns.layout.origin}: {led_id} is in decibels. {_CONVERT}")
    # Noise makes half the readings negative in the dark, but never nearly all.
    if (rss < 0).sum() > 0.9 * max(np.isfinite(rss).sum(), 8) or (rss < 0).all():
        raise InputError(
            f"{columns.layout.sheet.name}: the readings are negative throughout, which suggests "
            f"decibels. {_CONVERT}"
        )
    _refuse_deep_negatives(columns, rss, may_be_dark)
    powers = [unit for unit in units if unit[-1] in "wva" and len(unit) <= 2]
    if len(powers) > 1:
        raise InputError(
            f"{columns.layout.origin}: {units[powers[0]]} and {units[powers[1]]} are in different "
            "units. Give every LED in the unit that the board reports."
        )
    return rss


def off_height(columns: Columns, height_m: float) -> Mask:
    """The rows that have a z other than `height_m`."""
    return np.abs(columns.stack("z")[:, 0] - height_m) > HEIGHT_TOLERANCE_M + 1e-9


def wrong_height(columns: Columns, height_m: float, whose: str, remedy: str) -> str | None:
    """A message on the first row whose z is not `height_m`: a light map holds at one height."""
    z_m = columns.stack("z")[:, 0]
    for index in np.flatnonzero(off_height(columns, height_m))[:1]:
        written = z_m[index] / _unit_m(columns, "z")
        fitting = [
            unit
            for unit in _UNIT_WORDS
            if height_m and abs(written * METRES_PER_UNIT[unit] / height_m - 1) < 0.02
        ]
        if fitting:
            remedy = f"If z is in {_UNIT_WORDS[fitting[0]]}, head its column z ({fitting[0]})."
        return (
            f"{columns.place(index)}: z is {z_m[index]:g} m, over 2 cm from {whose} of "
            f"{height_m:g} m. {remedy}"
        )
    return None


def _refuse_deep_negatives(columns: Columns, rss: Floats, may_be_dark: bool) -> None:
    """Decibels of either sign, or with 0 for an LED not seen, and marks such as -999."""
    read = rss[np.isfinite(rss)]
    deep = read < -_DEEPLY_NEGATIVE * read.max(initial=0.0)
    if deep.sum() <= _MOST_NEGATIVE_SHARE * max(read.size, 10):
        return
    message = (
        f"{columns.layout.sheet.name}: {deep.sum()} of the {read.size} readings are far below "
        f"zero, which suggests decibels. {_CONVERT} Leave the cell empty for an LED not seen."
    )
    if not (may_be_dark and _resembles_noise(rss)):
        raise InputError(message)
    log.warning("%s If the rows were taken in the dark, they are sound.", message)


def _resembles_noise(rss: Floats) -> bool:
    """In the dark, a reading says nothing of the next: their correlation is within chance."""
    values = np.nan_to_num(rss / np.nanmax(np.abs(rss)))
    correlation = (values[1:] * values[:-1]).sum() / np.square(values).sum()
    return bool(correlation < max(0.3, 3 / np.sqrt(values.size)))


def _unit_m(columns: Columns, name: str) -> float:
    return METRES_PER_UNIT.get(columns.units[name], 1.0)


def _as_written(columns: Columns) -> Floats:
    return np.column_stack([columns.values[axis] / _unit_m(columns, axis) for axis in "xy"])


def _outside_m(points_m: Floats, site: Site) -> Floats:
    return np.asarray(np.maximum(site.low_m - points_m, points_m - site.high_m).max(axis=1))


def _margin_m(site: Site) -> float:
    return max(_LEAST_MARGIN_M, _MARGIN_OF_SPAN * float((site.high_m - site.low_m).max()))


def _shown(point_m: Floats) -> str:
    return f"({point_m[0]:g}, {point_m[1]:g}) m"


def _fitting_unit(columns: Columns, site: Site) -> str | None:
    """The largest unit in which the points as written would lie in the site."""
    for unit in _UNIT_WORDS:
        outside_m = _outside_m(_as_written(columns) * METRES_PER_UNIT[unit], site)
        if outside_m.max() <= _margin_m(site) / 5:
            return unit
    return None


def _remedy_for_far(columns: Columns, site: Site, count: int) -> str:
    if count <= len(columns.rows) / 4:
        return "Correct that row, or remove it."
    if unit := _fitting_unit(columns, site):
        return (
            f"The unit seems wrong: the points would fit in {_UNIT_WORDS[unit]}. "
            f"If so, name the columns x_{unit} and y_{unit}. If not, check their origin."
        )
    return "Check the unit of x and y, their origin, and that this is the right site file."


def _refuse_huddle(columns: Columns, site: Site) -> None:
    """Metres under a heading that says centimetres put every point close to the origin."""
    written_spread = np.ptp(_as_written(columns), axis=0).max()
    if (
        _unit_m(columns, "x") < 0.1
        and written_spread > (site.high_m - site.low_m).max() / 4
        and _fitting_unit(columns, site) == "m"
    ):
        raise InputError(
            f"{columns.layout.origin}: in {columns.units['x']}, the points all lie within "
            f"{np.ptp(columns.stack('xy'), axis=0).max():.2g} m of one another. The unit seems "
            "wrong: if they are in metres, name the columns x and y."
        )
