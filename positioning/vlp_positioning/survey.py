"""A survey as arrays: the paper's fingerprint database."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vlp_positioning.geometry import Floats, Mask

MOST_RISE_M = 0.5  # a survey may be carried this far up or down: the error has then about doubled


@dataclass(frozen=True, eq=False)
class Survey:
    """Mean RSS at known places, with LEDs in the site's order.

    `points_m` is (points, 2). `rss` and `rss_sd`, the spread of one frame, are (points, LEDs) and
    NaN where unknown. `frames` is (points,): how many frames each mean is made of.

    The rest are (points,), or None for measured places at the site's height. `heights_m` is the
    photodiode's. `place_sd_m` is the error, per axis, that a place solved from a drive shares with
    its neighbours. `located` marks places that an earlier map gave: they can teach a map, but
    cannot test it.
    """

    points_m: Floats
    rss: Floats
    rss_sd: Floats
    frames: NDArray[np.int64]
    heights_m: Floats | None = None
    place_sd_m: Floats | None = None
    located: Mask | None = None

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
        columns = {name: each[rows] for name, each in vars(self).items() if each is not None}
        return replace(self, **columns)

    def select_leds(self, columns: NDArray[np.intp] | Mask) -> Self:
        """The readings of these LEDs only, such as `Site.enabled`."""
        return replace(self, rss=self.rss[:, columns], rss_sd=self.rss_sd[:, columns])

    def digest(self) -> str:
        """Names the contents, so that a map can tell whether it came from this survey."""
        extras = (self.heights_m, self.place_sd_m, self.located)
        given = [each for each in extras if each is not None]
        columns = [self.points_m, self.rss, self.rss_sd, self.frames, *given]
        numbers = np.column_stack(columns).astype(float)
        # NaN has many bit patterns, and zero has two.
        canonical = np.where(np.isnan(numbers), np.inf, numbers + 0.0).astype("<f8")
        return hashlib.sha256(canonical.tobytes()).hexdigest()
