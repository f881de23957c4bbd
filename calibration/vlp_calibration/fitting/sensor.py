"""The noise of one live frame, as far as the site file or the survey's repeats tell it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from vlp_positioning.geometry import ROUNDING, Floats, Receiver
from vlp_positioning.survey import Survey


@dataclass(frozen=True, eq=False)
class SensorNoise:
    """Variance is `dark + slope × RSS`, each of shape (LEDs,), and zero where nothing is known."""

    dark: Floats
    slope: Floats

    @classmethod
    def of(cls, receiver: Receiver, survey: Survey, unit: float) -> Self:
        """In the given unit of RSS. What was measured comes before what the site file says."""
        lines = []
        floor = -np.inf if receiver.floor is None else receiver.floor / unit
        for rss, sd in zip(survey.rss.T / unit, survey.rss_sd.T / unit, strict=True):
            # The floor cuts off the spread of a reading near it.
            measured = (sd > ROUNDING * np.abs(rss)) & (rss - 3 * sd > floor)
            if measured.sum() >= 3:
                lines.append(_variance_line(np.maximum(rss[measured], 0), sd[measured] ** 2))
            else:
                lines.append(np.array([((receiver.noise_sd or 0) / unit) ** 2, 0]))
        return cls(*np.array(lines).T)

    def variance(self, rss: Floats) -> Floats:
        return self.dark + self.slope * np.maximum(rss, 0)


def _variance_line(rss: Floats, variance: Floats) -> Floats:
    """A variance scatters in proportion to itself, and a bumped robot makes a wild one."""
    terms = np.column_stack([np.ones_like(rss), rss])
    expected = np.full_like(rss, np.median(variance))
    for _ in range(4):
        line: Floats = nnls(terms / expected[:, None], np.minimum(variance / expected, 5))[0]
        expected = np.maximum(terms @ line, np.median(variance) / 100)
    return line
