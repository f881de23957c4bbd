"""What is believed of the shared unknowns before the drive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vlp_calibration.drive.least_squares import Noise, Slopes, State
from vlp_positioning.geometry import Floats

GAUSSIAN = 1e3  # degrees of freedom


class Belief(NamedTuple):
    """The unknowns in `columns` are near `mean`, or that much above the unknown `relative_to`.

    They are within `sd` of it, and further by the noise's size number `learned`, if there is one.
    """

    columns: ArrayLike
    mean: ArrayLike = 0.0
    sd: ArrayLike = 0.0
    learned: int | None = None
    relative_to: int | None = None


class Prior:
    """A factor with a miss for each column of each belief."""

    def __init__(self, beliefs: Sequence[Belief], noise: Noise | None = None) -> None:
        self.noise = noise or Noise(np.zeros(0), GAUSSIAN)
        counts = [np.size(belief.columns) for belief in beliefs]

        def gathered(name: str) -> Floats:
            values = [np.array(getattr(belief, name), dtype=float) for belief in beliefs]
            shapes = [np.shape(belief.columns) for belief in beliefs]
            spread = map(np.ravel, map(np.broadcast_to, values, shapes))
            return np.concatenate(list(spread))

        self._columns, self._means = gathered("columns").astype(np.intp), gathered("mean")
        bases = gathered("relative_to")  # None has become NaN
        self._relative, self._bases = np.isfinite(bases), np.nan_to_num(bases).astype(np.intp)
        self._rows = np.arange(sum(counts))
        self.least_variance: Floats | float = gathered("sd") ** 2
        self.terms = (gathered("learned")[:, None] == np.arange(len(self.noise.first))) * 1.0

    def linearise(self, state: State) -> tuple[Floats, list[Slopes]]:
        values = state.shared[self._columns] - self._relative * state.shared[self._bases]
        slopes = [
            Slopes(self._rows, self._columns, 1.0),
            Slopes(self._rows, self._bases, -1.0 * self._relative),
        ]
        return values - self._means, slopes
