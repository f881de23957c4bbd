"""Where more survey points would help most."""

from collections.abc import Sequence

import numpy as np

from vlp_calibration.walk.plan import free_marks_m
from vlp_positioning.geometry import Floats, Pair, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.survey import Survey

_MOST_SUGGESTIONS = 4
# Light changes too little over less than this for another point to teach the map anything.
_SMALLEST_GAP_M = 0.35
_WALL_MARGIN_M = 0.3
_OBSTACLE_RADIUS_M = 0.5  # whatever made a person skip a point is about this large
_CANDIDATES_PER_SIDE = 40


def candidate_places(site: Site) -> Floats:
    """An even grid of places, shape (places, 2), that a robot and a tape measure can reach."""
    if not site.is_rectangle:
        return free_marks_m(site, _CANDIDATES_PER_SIDE**2, _WALL_MARGIN_M)
    margin_m = np.minimum(_WALL_MARGIN_M, (site.high_m - site.low_m) / 10)
    along_m = np.linspace(site.low_m + margin_m, site.high_m - margin_m, _CANDIDATES_PER_SIDE)
    places_m = np.stack(np.meshgrid(*along_m.T), axis=-1).reshape(-1, 2)
    return np.asarray(np.round(places_m * 20) / 20)


def gaps_m(places_m: Floats, survey: Survey) -> Floats:
    """The distance from each place to the nearest survey point."""
    return np.array([np.hypot(*(survey.points_m - place_m).T).min() for place_m in places_m])


def suggest_points(
    site: Site, survey: Survey, light_map: LightMap, avoid_m: Sequence[Pair]
) -> tuple[Pair, ...]:
    """Places both far from the survey and poorly located. Each counts as surveyed for the next."""
    places_m = candidate_places(site)
    apart_m = gaps_m(places_m, survey)
    for skipped_m in avoid_m:
        apart_m[np.hypot(*(places_m - skipped_m).T) < _OBSTACLE_RADIUS_M] = 0
    errors_m = np.minimum(light_map.expected_error_m(places_m), np.hypot(*site.high_m - site.low_m))
    chosen: list[Pair] = []
    while len(chosen) < _MOST_SUGGESTIONS and apart_m.max() >= _SMALLEST_GAP_M:
        # The root, since part of the error is the lights' geometry, which no survey can mend.
        gain = np.where(apart_m >= _SMALLEST_GAP_M, apart_m * np.sqrt(errors_m), -1.0)
        x_m, y_m = places_m[gain.argmax()].tolist()
        chosen.append((x_m + 0.0, y_m + 0.0))
        apart_m = np.minimum(apart_m, np.hypot(*(places_m - (x_m, y_m)).T))
    return tuple(chosen)
