"""The noise of one live frame, as far as the site file or the survey's repeats tell it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from vlp_calibration.fitting.beams import BeamLight
from vlp_positioning.geometry import ROUNDING, Floats, Receiver
from vlp_positioning.survey import Survey

_CLEAR_SIGMAS = 3.0  # nearer than this, the floor cuts off a reading's spread
_FEWEST_SPREADS = 3  # one for each term
_ROUNDS = 4  # of reweighting, by which it has settled
_WILDEST = 5.0  # times the variance expected: more comes from a bumped robot
_LEAST_SHARE = 0.01  # of the usual variance, so that no one point takes all the weight


@dataclass(frozen=True, eq=False)
class SensorNoise:
    """Variance is `dark + slope × RSS + beat × beating`. Each is (LEDs,), and zero if unknown."""

    dark: Floats
    slope: Floats
    beat: Floats

    @classmethod
    def of(cls, receiver: Receiver, survey: Survey, unit: float, beating: Floats) -> Self:
        """In the given unit of RSS. What was measured comes before what the site file says."""
        laws = []
        floor = -np.inf if receiver.floor is None else receiver.floor / unit
        for rss, sd, beats in zip(
            survey.rss.T / unit, survey.rss_sd.T / unit, beating.T, strict=True
        ):
            measured = (sd > ROUNDING * np.abs(rss)) & (rss - _CLEAR_SIGMAS * sd > floor)
            if measured.sum() >= _FEWEST_SPREADS:
                terms = np.column_stack([np.ones_like(rss), np.maximum(rss, 0), beats])
                laws.append(_variance_law(terms[measured], sd[measured] ** 2))
            else:
                laws.append(np.array([((receiver.noise_sd or 0) / unit) ** 2, 0, 0]))
        return cls(*np.array(laws).T)

    def variance(self, light: BeamLight) -> Floats:
        return self.dark + self.slope * np.maximum(light.rss, 0) + self.beat * light.beating


def _variance_law(terms: Floats, variance: Floats) -> Floats:
    """Weighted, since a variance scatters in proportion to itself."""
    expected = np.full_like(variance, np.median(variance))
    for _ in range(_ROUNDS):
        law: Floats = nnls(terms / expected[:, None], np.minimum(variance / expected, _WILDEST))[0]
        expected = np.maximum(terms @ law, _LEAST_SHARE * np.median(variance))
    return law
