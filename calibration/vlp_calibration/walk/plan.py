"""Where to measure, and in which order. No point is proposed off the free floor."""

import math
from itertools import islice, product

import numpy as np

from vlp_calibration.walk.ledger import SAME_PLACE_M, Ledger
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Floats, Mask, Pair, Site

MARGIN_M = 0.3
MOST_POINTS = 5000
_MOST_GRID_NODES = 250_000  # of which only those on the floor count as points

USUAL_SPACING_M = 1.25
USUAL_FEWEST_POINTS = 20
SECONDS_PER_POINT = 20.0
WALKING_M_PER_S = 0.5

#: Of the margin, kept from what a floor plan shows: a mapped wall is thicker than the real one.
_PLAN_MARGIN_SHARE = 2 / 3
_MOST_SLACK_M = 0.6  # that rounder steps may take from a row's length, and so add to the margins
_WIDEST_GAP = 0.75  # in steps of the grid: a place further from every point gets one of its own
_MARKS_PER_POINT = 30  # places tried for those


def plan_grid(site: Site, counts: tuple[int, int], margin_m: float | None = None) -> list[Pair]:
    """A grid of so many points along x and y, walked row by row, to and fro."""
    margin_m = _margin_m(site, margin_m)
    return _walk(site, _grid(site, margin_m, counts, _steps_m(site, margin_m, counts)))


def plan_spacing(site: Site, spacing_m: float, margin_m: float | None = None) -> list[Pair]:
    """As many points, exactly `spacing_m` apart, as fit inside the margin."""
    if not SAME_PLACE_M < spacing_m < math.inf:
        raise InputError(f"A spacing of {spacing_m:g} m cannot be walked. Try --spacing 1.")
    margin_m = _margin_m(site, margin_m)
    spans_m = _spans(site, margin_m)
    along_x, along_y = (int((high - low) / spacing_m + 1e-9) + 1 for low, high in spans_m)
    return _walk(site, _grid(site, margin_m, (along_x, along_y), [spacing_m, spacing_m]))


def plan_usual(site: Site, margin_m: float | None = None) -> list[Pair]:
    """The grid for someone with no wish of their own: 5 x 5 in a room of 5 x 5 m."""
    margin_m = _margin_m(site, margin_m)
    lengths_m = [high - low for low, high in _spans(site, margin_m)]
    spacing_m = USUAL_SPACING_M
    while True:
        along_x, along_y = (math.ceil(length_m / spacing_m) + 1 for length_m in lengths_m)
        steps_m = _steps_m(site, margin_m, (along_x, along_y))
        grid_m = _grid(site, margin_m, (along_x, along_y), steps_m)
        if len(grid_m) >= USUAL_FEWEST_POINTS or along_x * along_y > _MOST_GRID_NODES / 10:
            break
        spacing_m *= 0.9
    if not site.is_rectangle and len(grid_m) <= MOST_POINTS:
        grid_m = _with_gaps_filled(site, grid_m, margin_m, _WIDEST_GAP * max(steps_m))
    return _walk(site, grid_m)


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
        centre_m = low_m + size_m * quarter
        if not site.is_free(centre_m[None]).all():
            centre_m = points_m[np.hypot(*(points_m - centre_m).T).argmin()]
        places_m = np.round((centre_m + size_m * nearby) * 20) / 20 + 0.0
        places_m = places_m[_is_clear(site, places_m, 0 if site.is_rectangle else MARGIN_M / 2)]
        gaps_m = np.array([np.hypot(*(points_m - place_m).T).min() for place_m in places_m])
        widest_first = [
            (x_m, y_m) for x_m, y_m in places_m[np.argsort(-gaps_m, kind="stable")].tolist()
        ]
        free_m = (each for each in widest_first if each not in checks_m and ledger.is_clear(each))
        checks_m += islice(free_m, 1)
    return checks_m


def minutes_to_walk(places_m: list[Pair]) -> int:
    """A guess for a person with a tape measure."""
    walking_s = _length_m(np.array(places_m).reshape(-1, 2)) / WALKING_M_PER_S
    return math.ceil((len(places_m) * SECONDS_PER_POINT + walking_s) / 60)


def is_inside(site: Site, place_m: Pair) -> bool:
    """For a place that the user names. The floor plan has no say, since furniture moves."""
    finite = all(map(math.isfinite, place_m))
    return finite and bool(site.on_floor(np.array([place_m], dtype=float), -SAME_PLACE_M).all())


def free_marks_m(site: Site, count: int, margin_m: float) -> Floats:
    """About `count` places all over the free floor, on multiples of 5 cm where that is possible."""
    places_m, _ = site.free_lattice(count, margin_m)
    marks_m: Floats = np.round(places_m * 20) / 20 + 0.0
    clear = _is_clear(site, marks_m, margin_m)
    return marks_m[clear] if clear.any() else places_m.round(3)


def _is_clear(site: Site, places_m: Floats, margin_m: float) -> Mask:
    # Places are rounded to a millimetre.
    inside = site.on_floor(places_m, margin_m - 0.001)
    return inside & site.is_free(places_m, _PLAN_MARGIN_SHARE * margin_m)


def _with_gaps_filled(site: Site, grid_m: Floats, margin_m: float, widest_m: float) -> Floats:
    """Adds points where the grid misses the floor: along slanted walls, in aisles and niches."""
    marks_m = free_marks_m(site, _MARKS_PER_POINT * max(len(grid_m), USUAL_FEWEST_POINTS), margin_m)
    marks, gaps_m = marks_m @ [1, 1j], np.full(len(marks_m), np.inf)
    for point in grid_m @ [1, 1j]:
        np.minimum(gaps_m, abs(marks - point), out=gaps_m)
    while gaps_m.max() > widest_m and len(grid_m) <= MOST_POINTS:
        added = gaps_m.argmax()
        # Beside its nearest point, so that the walk keeps the grid's order.
        nearest = np.hypot(*(grid_m - marks_m[added]).T).argmin() + 1 if len(grid_m) else 0
        grid_m = np.insert(grid_m, nearest, marks_m[added], axis=0)
        np.minimum(gaps_m, abs(marks - marks[added]), out=gaps_m)
    return grid_m


def _walk(site: Site, grid_m: Floats) -> list[Pair]:
    if not len(grid_m):
        raise InputError(
            "No point of that grid is on the free floor. Ask for more, or for a smaller --margin."
        )
    return (
        [(x_m, y_m) for x_m, y_m in grid_m.tolist()] if site.is_rectangle else plan_points(grid_m)
    )


def _check_size(count: int, most: int = MOST_POINTS) -> None:
    if not 1 <= count <= most:
        raise InputError(
            f"The plan has {count:,} points, and a walk takes 1 to {MOST_POINTS:,}. "
            "About one point per square metre is plenty: try --spacing 1, or 1.5 in a hall. "
            "A whole building is quicker with --drive."
        )


def _margin_m(site: Site, margin_m: float | None) -> float:
    narrowest_m = float(np.ptp(site.outline.corners_m, axis=0).min())
    if margin_m is None:
        margin_m = min(MARGIN_M, narrowest_m / 5)
    if not 0 <= margin_m < narrowest_m / 2:
        raise InputError(
            f"A margin of {margin_m:g} m does not suit a site {narrowest_m:g} m wide. "
            f"Give a --margin from 0 to under {narrowest_m / 2:g}."
        )
    return margin_m


def _spans(site: Site, margin_m: float) -> list[tuple[float, float]]:
    """The part of each axis that lies inside the margin."""
    return [(min(at) + margin_m, max(at) - margin_m) for at in site.outline.corners_m.T.tolist()]


def _steps_m(site: Site, margin_m: float, counts: tuple[int, int]) -> list[float]:
    return [
        _round_step(high - low, max(count - 1, 1))
        for (low, high), count in zip(_spans(site, margin_m), counts, strict=True)
    ]


def _round_step(length_m: float, steps: int) -> float:
    """The next smaller step that is easy to find on a tape measure."""
    step_m = length_m / steps
    coarse = step_m >= 0.75 and steps * ((step_m + 1e-9) % 0.05) <= _MOST_SLACK_M
    unit_m = 0.05 if coarse else 0.01 if step_m >= 0.1 else 0.001
    return math.floor(step_m / unit_m + 1e-9) * unit_m


def _grid(site: Site, margin_m: float, counts: tuple[int, int], steps_m: list[float]) -> Floats:
    """The grid's points that are on the free floor, to and fro."""
    _check_size(counts[0] * counts[1], MOST_POINTS if site.is_rectangle else _MOST_GRID_NODES)
    xs_m, ys_m = map(_ticks, _spans(site, margin_m), counts, steps_m)
    rows = [(x, y) for row, y in enumerate(ys_m) for x in (xs_m[::-1] if row % 2 else xs_m)]
    columns = [(x, y) for row, x in enumerate(xs_m) for y in (ys_m[::-1] if row % 2 else ys_m)]
    grid_m = np.array(columns if steps_m[1] < steps_m[0] else rows)
    return grid_m if site.is_rectangle else grid_m[_is_clear(site, grid_m, margin_m)]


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
