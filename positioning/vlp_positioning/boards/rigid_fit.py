"""The robot's origin and heading that best fit the fixes of its several photodiodes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import Floats, wrapped
from vlp_positioning.integrity.monitor import ReceiverFix

_STEPS = 3  # the start is close, and only the heading enters non-linearly
_WIDEST_HEADING_SD_RAD = 0.7  # past this, the 95% interval is half the circle


class RigidFit(NamedTuple):
    """`pose` is x, y and heading, with its 3 × 3 `cov`.

    `reduced_chi2` says how far the photodiodes had to move from their own fixes. It is large when
    an `offset_m` is wrong or a board is misled.
    """

    pose: Floats
    cov: Floats
    reduced_chi2: float

    @property
    def has_heading(self) -> bool:
        return bool(self.cov[2, 2] < _WIDEST_HEADING_SD_RAD**2)


def fit_rigid(fixes: Sequence[ReceiverFix], offsets_m: Floats) -> RigidFit:
    """Weighted least squares. Each fix stands for its board's readings, by its covariance."""
    seen_m = np.array([each.position_m for each in fixes])
    information = np.array([each.cov_m2.inverse().rows() for each in fixes])
    pose = _aligned(seen_m, offsets_m)
    for _ in range(_STEPS):
        places_m, slopes = _mounted(pose, offsets_m)
        weighted = slopes.transpose(0, 2, 1) @ information
        # The heading is somewhere on the circle, even if the photodiodes are all in one spot.
        cov = np.linalg.inv((weighted @ slopes).sum(axis=0) + np.diag((0, 0, 3 / math.pi**2)))
        pose += cov @ np.einsum("bij,bj", weighted, seen_m - places_m)
    pose[2] = wrapped(pose[2])
    moved_m = _mounted(pose, offsets_m)[0] - seen_m
    chi2 = np.einsum("bi,bij,bj", moved_m, information, moved_m)
    return RigidFit(pose, cov.astype(float), float(chi2) / (2 * len(fixes) - 3))


def _aligned(seen_m: Floats, offsets_m: Floats) -> Floats:
    """The pose that best lays the offsets over the fixes, as complex numbers."""
    seen, offsets = seen_m @ (1, 1j), offsets_m @ (1, 1j)
    heading_rad = np.angle(np.vdot(offsets - offsets.mean(), seen - seen.mean()))
    origin = seen.mean() - np.exp(1j * heading_rad) * offsets.mean()
    return np.array([origin.real, origin.imag, heading_rad])


def _mounted(pose: Floats, offsets_m: Floats) -> tuple[Floats, Floats]:
    """Each photodiode's place (boards, 2), and its slopes by the pose (boards, 2, 3)."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    turned_m = offsets_m @ ((cos, sin), (-sin, cos))
    slopes = np.array([((1, 0, -y_m), (0, 1, x_m)) for x_m, y_m in turned_m.tolist()])
    return pose[:2] + turned_m, slopes
