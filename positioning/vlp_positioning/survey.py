"""A survey as arrays: the paper's fingerprint database."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlp_positioning.geometry import Floats, Mask


@dataclass(frozen=True, eq=False)
class Survey:
    """Mean RSS at known places, with LEDs in the site's order.

    `points_m` is (points, 2). `rss` and `rss_sd`, the spread of one frame, are (points, LEDs) and
    NaN where unknown. `frames` is (points,): how many frames each mean is made of.

    `height_m` is the photodiode's during the survey; None stands for the site's. `position_sd_m`
    (points,) is how far each place may be off, per axis, where it was solved from odometry or from
    the light itself. It is None for places that were measured.
    """

    points_m: Floats
    rss: Floats
    rss_sd: Floats
    frames: NDArray[np.int64]
    height_m: float | None = None
    position_sd_m: Floats | None = None

    @classmethod
    def of(cls, points_m: ArrayLike, rss: ArrayLike) -> Self:
        """A survey of one frame per point."""
        readings = np.asarray(rss, dtype=float)
        unknown = np.full_like(readings, np.nan)
        frames = np.ones(len(readings), dtype=np.int64)
        return cls(np.asarray(points_m, dtype=float), readings, unknown, frames)

    def __len__(self) -> int:
        return len(self.points_m)

    def select(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> Self:
        """The points chosen by an index array or a mask."""
        return replace(
            self,
            points_m=self.points_m[rows],
            rss=self.rss[rows],
            rss_sd=self.rss_sd[rows],
            frames=self.frames[rows],
            position_sd_m=None if self.position_sd_m is None else self.position_sd_m[rows],
        )

    def select_leds(self, columns: NDArray[np.intp] | Mask) -> Self:
        """The readings of these LEDs only, such as `Site.enabled`."""
        return replace(self, rss=self.rss[:, columns], rss_sd=self.rss_sd[:, columns])

    def digest(self) -> str:
        """Names the readings, so that a map can tell whether it came from this survey."""
        numbers = np.column_stack([self.points_m, self.rss, self.rss_sd, self.frames])
        # NaN has many bit patterns, and zero has two.
        canonical = np.where(np.isnan(numbers), np.inf, numbers + 0.0).astype("<f8")
        return hashlib.sha256(canonical.tobytes()).hexdigest()
