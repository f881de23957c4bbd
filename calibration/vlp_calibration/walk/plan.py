"""Where to measure, and in which order."""

import math
from itertools import islice, product

import numpy as np

from vlp_calibration.walk.ledger import SAME_PLACE_M, Ledger
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Pair, Site

MARGIN_M = 0.3
MOST_POINTS = 5000

USUAL_SPACING_M = 1.25
USUAL_FEWEST_POINTS = 20
SECONDS_PER_POINT = 20.0
WALKING_M_PER_S = 0.5


def plan_grid(site: Site, counts: tuple[int, int], margin_m: float | None = None) -> list[Pair]:
    """A grid of so many points along x and y, walked row by row, to and fro."""
    _check_size(counts[0] * counts[1])
    spans_m = _spans(site, margin_m)
    steps_m = [
        _round_step((high - low) / max(count - 1, 1))
        for (low, high), count in zip(spans_m, counts, strict=True)
    ]
    return _grid(spans_m, counts, steps_m)


def plan_spacing(site: Site, spacing_m: float, margin_m: float | None = None) -> list[Pair]:
    """As many points, exactly `spacing_m` apart, as fit inside the margin."""
    if not SAME_PLACE_M < spacing_m < math.inf:
        raise InputError(f"A spacing of {spacing_m:g} m cannot be walked. Try --spacing 1.")
    spans_m = _spans(site, margin_m)
    along_x, along_y = (int((high - low) / spacing_m + 1e-9) + 1 for low, high in spans_m)
    _check_size(along_x * along_y)
    return _grid(spans_m, (along_x, along_y), [spacing_m, spacing_m])


def plan_usual(site: Site, margin_m: float | None = None) -> list[Pair]:
    """The grid for someone with no wish of their own: 5 x 5 in a room of 5 x 5 m."""
    lengths_m = [high - low for low, high in _spans(site, margin_m)]
    spacing_m = USUAL_SPACING_M
    while True:
        along_x, along_y = (math.ceil(length_m / spacing_m) + 1 for length_m in lengths_m)
        if along_x * along_y >= USUAL_FEWEST_POINTS:
            return plan_grid(site, (along_x, along_y), margin_m)
        spacing_m *= 0.9


def plan_points(points_m: Floats) -> list[Pair]:
    """The user's own points, each once. Their order is kept unless another is clearly shorter."""
    _, firsts = np.unique(np.round(points_m / SAME_PLACE_M), axis=0, return_index=True)
    given_m = points_m[np.sort(firsts)]
    _check_size(len(given_m))
    short_m = _uncross(_nearest_first(given_m))
    chosen_m = short_m if _length_m(short_m) < 0.9 * _length_m(given_m) else given_m
    return [(x_m, y_m) for x_m, y_m in chosen_m.tolist()]


def plan_checks(site: Site, ledger: Ledger) -> list[Pair]:
    """A place in each quarter of the surveyed area, between its points, where a map is weakest."""
    points_m = np.array([stop.place_m for stop in ledger.stops])
    low_m, size_m = points_m.min(axis=0), np.ptp(points_m, axis=0)
    nearby = np.array(list(product(np.linspace(-0.15, 0.15, 13), repeat=2)))
    checks_m: list[Pair] = []
    for quarter in ((0.25, 0.25), (0.75, 0.25), (0.75, 0.75), (0.25, 0.75)):
        places_m = np.round((low_m + size_m * (quarter + nearby)) * 20) / 20 + 0.0
        gaps_m = np.array([np.hypot(*(points_m - place_m).T).min() for place_m in places_m])
        widest_first = [
            (x_m, y_m) for x_m, y_m in places_m[np.argsort(-gaps_m, kind="stable")].tolist()
        ]
        free_m = (each for each in widest_first if is_inside(site, each) and ledger.is_clear(each))
        checks_m += islice(free_m, 1)
    return checks_m


def minutes_to_walk(places_m: list[Pair]) -> int:
    """A guess for a person with a tape measure."""
    walking_s = _length_m(np.array(places_m).reshape(-1, 2)) / WALKING_M_PER_S
    return math.ceil((len(places_m) * SECONDS_PER_POINT + walking_s) / 60)


def is_inside(site: Site, place_m: Pair) -> bool:
    return all(
        low - SAME_PLACE_M <= value <= high + SAME_PLACE_M
        for value, (low, high) in zip(place_m, (site.x_m, site.y_m), strict=True)
    )


def _check_size(count: int) -> None:
    if not 1 <= count <= MOST_POINTS:
        raise InputError(
            f"The plan has {count:,} points, and a walk takes 1 to {MOST_POINTS:,}. "
            "About one point per square metre is plenty: try --spacing 1."
        )


def _spans(site: Site, margin_m: float | None) -> list[tuple[float, float]]:
    """The part of each axis that lies inside the margin."""
    narrowest_m = float(min(site.high_m - site.low_m))
    if margin_m is None:
        margin_m = min(MARGIN_M, narrowest_m / 5)
    if not 0 <= margin_m < narrowest_m / 2:
        raise InputError(
            f"A margin of {margin_m:g} m does not suit a site {narrowest_m:g} m wide. "
            f"Give a --margin from 0 to under {narrowest_m / 2:g}."
        )
    return [(low + margin_m, high - margin_m) for low, high in (site.x_m, site.y_m)]


def _round_step(step_m: float) -> float:
    """The next smaller step that is easy to find on a tape measure."""
    unit_m = 0.05 if step_m >= 0.75 else 0.01 if step_m >= 0.1 else 0.001
    return math.floor(step_m / unit_m + 1e-9) * unit_m


def _grid(
    spans_m: list[tuple[float, float]], counts: tuple[int, int], steps_m: list[float]
) -> list[Pair]:
    xs_m, ys_m = map(_ticks, spans_m, counts, steps_m)
    rows = [(x, y) for row, y in enumerate(ys_m) for x in (xs_m[::-1] if row % 2 else xs_m)]
    columns = [(x, y) for row, x in enumerate(xs_m) for y in (ys_m[::-1] if row % 2 else ys_m)]
    return columns if steps_m[1] < steps_m[0] else rows


def _ticks(span_m: tuple[float, float], count: int, step_m: float) -> list[float]:
    if count > 1 and step_m <= SAME_PLACE_M:
        raise InputError("The grid's points would be under a centimetre apart. Ask for fewer.")
    slack_m = round(span_m[1] - span_m[0] - (count - 1) * step_m, 9)
    unit_m = 0.05 if slack_m >= 0.05 else 0.01 if slack_m >= 0.01 else 0.001
    first_m = round((span_m[0] + slack_m / 2) / unit_m) * unit_m
    return [round(first_m + index * step_m, 3) + 0.0 for index in range(count)]


def _length_m(route_m: Floats) -> float:
    return float(np.hypot(*np.diff(route_m, axis=0).T).sum())


def _nearest_first(points_m: Floats) -> Floats:
    route_m = points_m.copy()
    for done in range(1, len(route_m)):
        nearest = done + int(np.hypot(*(route_m[done:] - route_m[done - 1]).T).argmin())
        route_m[[done, nearest]] = route_m[[nearest, done]]
    return route_m


def _uncross(route_m: Floats, passes: int = 5) -> Floats:
    """2-opt: turn a stretch of the route around wherever that shortens it."""
    route_m = route_m.copy()
    for _ in range(passes):
        for start in range(1, len(route_m) - 1):
            before, rest = route_m[start - 1], route_m[start:]
            # What turning rest[:end + 1] around changes, at its near and at its far end.
            change_m = np.hypot(*(rest - before).T) - math.dist(rest[0], before)
            change_m[:-1] += np.hypot(*(rest[1:] - rest[0]).T) - np.hypot(*np.diff(rest, axis=0).T)
            end = int(change_m.argmin())
            if change_m[end] < -1e-9:
                rest[: end + 1] = rest[: end + 1][::-1].copy()
    return route_m
