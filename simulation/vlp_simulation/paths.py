"""Where a simulated robot is at each moment, and which way it faces.

Laps and sweeps go round whatever the site's outline and floor plan put in their way.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.geometry import Floats, Site, photodiode_place

_LAP_WAYPOINTS = 720
_LAP_STOPS = 24  # of those, where the lap must find its own way between them
# Each round of corner cutting halves the turn at a waypoint, so five leave about 3°.
_ROUNDINGS = 5


@dataclass(frozen=True)
class Place:
    """The robot's origin in the site's frame. Heading 0 is along +x, counter-clockwise positive."""

    position_m: tuple[float, float]
    heading_rad: float = 0.0

    @property
    def pose(self) -> tuple[float, float, float]:
        return (*self.position_m, self.heading_rad)

    def photodiode_m(self, offset_m: tuple[float, float]) -> tuple[float, float]:
        """Where a photodiode is that sits [forward, left] of the origin."""
        return photodiode_place(self.position_m, self.heading_rad, offset_m)


class Route:
    """A closed loop through waypoints, driven again and again at a steady speed, facing ahead."""

    def __init__(self, waypoints_m: ArrayLike, speed_m_s: float) -> None:
        corners_m = np.asarray(waypoints_m, dtype=float)
        self.waypoints_m = np.vstack([corners_m, corners_m[:1]])
        self.speed_m_s = speed_m_s
        self._legs_m = np.diff(self.waypoints_m, axis=0)
        self._along_m = np.append(0.0, np.cumsum(np.hypot(*self._legs_m.T)))
        self.length_m = float(self._along_m[-1])

    @property
    def duration_s(self) -> float:
        """The time one lap takes."""
        return self.length_m / self.speed_m_s if self.speed_m_s else math.inf

    def at(self, time_s: float) -> Place:
        along_m = time_s * self.speed_m_s % self.length_m
        x_m, y_m = (float(np.interp(along_m, self._along_m, axis)) for axis in self.waypoints_m.T)
        leg = np.searchsorted(self._along_m[:-1], along_m, side="right") - 1
        return Place((x_m, y_m), math.atan2(self._legs_m[leg, 1], self._legs_m[leg, 0]))


def lap(site: Site, speed_m_s: float = 0.4, reach: float = 0.7) -> Route:
    """A rounded rectangle, counter-clockwise, that spans `reach` of the site on each axis."""
    angles_rad = np.linspace(0, math.tau, _LAP_WAYPOINTS, endpoint=False)
    directions = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
    outline = directions / np.linalg.norm(directions, ord=4, axis=1, keepdims=True)
    centre_m, half_m = (site.high_m + site.low_m) / 2, (site.high_m - site.low_m) / 2
    waypoints_m = centre_m + reach * half_m * outline
    if site.is_rectangle:
        return Route(waypoints_m, speed_m_s)
    return _route_with_detours(site, waypoints_m[:: _LAP_WAYPOINTS // _LAP_STOPS], speed_m_s)


def sweep(site: Site, speed_m_s: float = 0.4, lanes: int = 6, reach: float = 0.9) -> Route:
    """Covers `reach` of the site as a mower would: lanes along x, then lanes along y.

    `lanes` is the number each way, and is rounded up to an even one.
    """
    across = np.linspace(-1, 1, lanes + lanes % 2)
    along_x = [(x, y) for lane, y in enumerate(across) for x in across * (-1) ** lane]
    along_y = [(y, -x) for x, y in along_x]
    # The second lanes end across the site from the start, so a diagonal closes the loop.
    diagonal = [(-share, -share) for share in across[1:-1]]
    corners = np.array(along_x[1:] + along_y[1:-1] + diagonal)
    centre_m, half_m = (site.high_m + site.low_m) / 2, (site.high_m - site.low_m) / 2
    if site.is_rectangle:
        return Route(centre_m + reach * half_m * _rounded(corners), speed_m_s)
    return _route_with_detours(site, centre_m + reach * half_m * corners, speed_m_s)


def _route_with_detours(site: Site, waypoints_m: Floats, speed_m_s: float) -> Route:
    # Imported late, since scipy would slow the start of every other simulation.
    from vlp_simulation.detours import kept_to_floor

    path_m = kept_to_floor(site, waypoints_m)
    smooth_m = _rounded((np.roll(path_m, 1, axis=0) + 2 * path_m + np.roll(path_m, -1, axis=0)) / 4)
    return Route(smooth_m[:: 2 ** (_ROUNDINGS - 2)], speed_m_s)


def _rounded(corners: Floats) -> Floats:
    """Chaikin's corner cutting of a closed path, since no robot turns in no time."""
    for _ in range(_ROUNDINGS):
        legs = np.roll(corners, -1, axis=0) - corners
        corners = np.stack([corners + legs / 4, corners + 3 * legs / 4], axis=1).reshape(-1, 2)
    return corners
