"""One solve over several photodiodes on one robot, for its origin and heading."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import Floats, wrapped
from vlp_positioning.photodiode import Sighting
from vlp_positioning.solver.cost import Table, slope_at

_STEPS = 2
_LEAST_BASELINE_M = 0.01
_WIDEST_HEADING_VAR_RAD2 = 0.7**2


class RigidFit(NamedTuple):
    """`pose` is x, y and heading, with its 3 × 3 `cov`.

    `strain` is how far the photodiodes had to move from their own sightings, in squared sigmas
    per degree of freedom. It is large when an `offset_m` is wrong or a board is misled.
    """

    pose: Floats
    cov: Floats
    strain: float


def fit_rigid(table: Table, sightings: Sequence[Sighting], offsets_m: Floats) -> RigidFit | None:
    """None when the photodiodes are too close together, for their errors, to give a heading."""
    if np.ptp(offsets_m, axis=0).max() < _LEAST_BASELINE_M:
        return None
    seen_m = np.array([each.position_m for each in sightings])
    trusted = np.array([each.cov_m2.inverse().rows() for each in sightings])
    pose = _aligned(seen_m, offsets_m)
    for _ in range(_STEPS):
        pose += _step(table, sightings, offsets_m, pose)
    pose[2] = wrapped(pose[2])

    places_m, levers = _mounted(pose, offsets_m)
    cov = np.linalg.inv(_through(levers, trusted)).astype(float)
    if not 0 < cov[2, 2] < _WIDEST_HEADING_VAR_RAD2:
        return None
    moved_m = places_m - seen_m
    strain = np.einsum("bi,bij,bj", moved_m, trusted, moved_m) / (2 * len(sightings) - 3)
    return RigidFit(pose, cov, float(strain))


def _aligned(seen_m: Floats, offsets_m: Floats) -> Floats:
    """The pose that best lays the offsets over the sightings, as complex numbers."""
    seen, offsets = seen_m @ (1, 1j), offsets_m @ (1, 1j)
    heading_rad = np.angle(np.vdot(offsets - offsets.mean(), seen - seen.mean()))
    origin = seen.mean() - np.exp(1j * heading_rad) * offsets.mean()
    return np.array([origin.real, origin.imag, heading_rad])


def _mounted(pose: Floats, offsets_m: Floats) -> tuple[Floats, Floats]:
    """Each photodiode's place (boards, 2), and its slopes by the pose (boards, 2, 3)."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    turned_m = offsets_m @ ((cos, sin), (-sin, cos))
    levers = np.array([((1, 0, -y_m), (0, 1, x_m)) for x_m, y_m in turned_m.tolist()])
    return pose[:2] + turned_m, levers


def _through(levers: Floats, information: Floats) -> Floats:
    total: Floats = (levers.transpose(0, 2, 1) @ information @ levers).sum(axis=0)
    return total


def _step(table: Table, sightings: Sequence[Sighting], offsets_m: Floats, pose: Floats) -> Floats:
    """One Gauss-Newton step on the sum of every board's cost."""
    places_m, levers = _mounted(pose, offsets_m)
    informations, pulls = [], []
    for sighting, (x_m, y_m) in zip(sightings, places_m.tolist(), strict=True):
        alone = sighting.candidate
        slope = slope_at(table, alone.seen, x_m, y_m, alone.change, alone.seen.blur)
        informations.append(slope.information.rows())
        pulls.append(slope.pull)
    pull = np.einsum("bij,bi", levers, pulls)
    step: Floats = np.linalg.solve(_through(levers, np.array(informations)), pull)
    return step
