"""Proposes where to hang lamps: evenly over the free floor, and never in a single row."""

import math

import numpy as np
from scipy.spatial import KDTree

from vlp_calibration.walk.plan import MARGIN_M, free_marks_m
from vlp_positioning.geometry import Floats, Site

_LAMPS_IN_VIEW = 6.0  # wanted in a narrow field of view: a fix needs 3, and a check of it more
#: With up to this many lamps wanted per frequency, one lamp for each is the better buy.
_WORTH_SHARING = 1.5
_PLACES_PER_LAMP, _FEWEST_PLACES = 30, 3000
_PLACES_FOR_AREA = 50_000
_SWEEPS = 20
_ROW_LAMPS = 4  # so many neighbours are a row, if they spread this much less across than along
_ROW_THINNESS = 0.15
_STAGGER = 0.4  # of the distance to the next lamp: how far one steps out of its row
_JITTER = 0.12  # of the lamps' spacing: under a symmetric pattern, mirrored axes go unnoticed


class Layout:
    """For lamps at z = `ceiling_m`. They hang about as far apart as they are above the robot."""

    def __init__(self, site: Site, ceiling_m: float) -> None:
        self._site, self._ceiling_m = site, ceiling_m
        drop_m = ceiling_m - site.receiver.height_m
        view_m = drop_m * math.tan(math.radians(site.receiver.fov_deg or 90))
        self._pitch_m = min(drop_m, view_m * math.sqrt(math.pi / _LAMPS_IN_VIEW))

    def lamps_wanted(self, frequencies: int) -> int:
        """By squares of half a pitch that the floor touches, since an aisle needs more per m²."""
        places_m, step_m = self._site.free_lattice(_PLACES_FOR_AREA)
        side_m = max(self._pitch_m / 2, step_m)
        squares = np.unique(np.floor((places_m - places_m.min(axis=0)) / side_m + 1e-6) @ [1, 1j])
        count = round(len(squares) * (side_m / self._pitch_m) ** 2)
        return frequencies if count <= _WORTH_SHARING * frequencies else count

    def propose(self, count: int, given_m: Floats) -> Floats:
        """The `given_m` lamps (lamps, 3), then more, to make `count`. By Lloyd's algorithm."""
        if count <= len(given_m):
            return given_m
        samples = max(_PLACES_PER_LAMP * count, _FEWEST_PLACES)
        places_m, step_m = self._site.free_lattice(samples)
        centres_m, new = _far_apart(places_m, given_m[:, :2], count), slice(len(given_m), None)
        for _ in range(_SWEEPS):
            _, nearest = KDTree(centres_m).query(places_m)
            # Each centre counts as one of its own places, so that none is left without.
            sums_m = centres_m.copy()
            np.add.at(sums_m, nearest, places_m)
            centres_m[new] = (sums_m / (np.bincount(nearest, minlength=count) + 1)[:, None])[new]
        marks = KDTree(free_marks_m(self._site, samples, MARGIN_M))
        _stagger_rows(centres_m, len(given_m), marks)
        shifts = np.random.default_rng(0).uniform(-1, 1, centres_m.shape)
        centres_m += _JITTER * math.sqrt(len(places_m) / count) * step_m * shifts
        new_m = np.unique(marks.data[marks.query(centres_m[new])[1]], axis=0)
        return np.vstack([given_m, np.column_stack([new_m, np.full(len(new_m), self._ceiling_m)])])


def _far_apart(places_m: Floats, given_m: Floats, count: int) -> Floats:
    """The given points, then each time the place furthest from all so far."""
    chosen_m = list(given_m) or [places_m[len(places_m) // 3]]
    places, (gaps_m, _) = places_m @ [1, 1j], KDTree(chosen_m).query(places_m)
    while len(chosen_m) < count:
        furthest = gaps_m.argmax()
        chosen_m.append(places_m[furthest])
        gaps_m = np.minimum(gaps_m, abs(places - places[furthest]))
    return np.array(chosen_m)


def _stagger_rows(centres_m: Floats, fixed: int, marks: KDTree) -> None:
    """A row of lamps, as in a corridor, cannot tell left from right. So it is made a zigzag."""
    apart_m, near = KDTree(centres_m).query(
        centres_m, range(1, min(_ROW_LAMPS, len(centres_m)) + 1)
    )
    groups_m = centres_m[near]
    _, spreads_m, axes = np.linalg.svd(groups_m - groups_m.mean(axis=1, keepdims=True))
    in_rows = np.flatnonzero(spreads_m[:, -1] < _ROW_THINNESS * spreads_m[:, 0])
    for lamp in sorted(in_rows[in_rows >= fixed], key=lambda lamp: centres_m[lamp] @ [1, 0.6]):
        aside_m = _STAGGER * apart_m[lamp, 1] * axes[lamp, 1]
        _, sides = marks.query([centres_m[lamp] + aside_m, centres_m[lamp] - aside_m])
        to_others_m = marks.data[sides][:, None] - centres_m[near[lamp, 1:]]
        crowding = (1 / (np.sum(to_others_m**2, axis=-1) + 1e-9)).sum(axis=1)
        centres_m[lamp] = marks.data[sides[crowding.argmin()]]
