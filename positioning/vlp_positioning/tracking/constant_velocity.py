"""A Kalman filter for something that cruises, and now and then manoeuvres.

The model is continuous white-noise acceleration, with the process noise raised when the
innovations show a manoeuvre (Bar-Shalom, Li and Kirubarajan, Estimation with Applications to
Tracking and Navigation, chapters 6 and 11).
"""

import math
from typing import NamedTuple

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Floats
from vlp_positioning.tracking.limits import Agility

_INNOVATION_MEMORY_S = 0.15  # A few frames: enough to tell a lag from noise, and no more.
_MANOEUVRE_CHI2 = 7.0  # Noise alone takes the mean innovation this far in 3% of frames.
_MANOEUVRE_NOISE_FACTOR = 12.0  # A turning robot accelerates 3 to 4 times as hard as it cruises.
_MANOEUVRE_S = 1.0  # How long a turn or a stop takes.
_GATE_SIGMAS = 4.0  # Noise alone passes this less than once in 10,000 frames.


class Measurement(NamedTuple):
    """A value on one or two axes, and its covariance."""

    value: Floats
    cov: Floats

    def can_reach(self, later: "Measurement", gap_s: float, agility: Agility) -> bool:
        """The gate: whether noise and the top speed could explain the later measurement."""
        sd = math.sqrt((self.cov + later.cov).trace())
        apart = math.dist(self.value.tolist(), later.value.tolist())
        return apart <= agility.top_speed * gap_s + _GATE_SIGMAS * sd


class ConstantVelocity:
    """The state is the value on each axis, then its rate of change."""

    def __init__(self, first: Measurement, agility: Agility) -> None:
        axes = self._axes = len(first.value)
        self._state = np.concatenate([first.value, np.zeros(axes)])
        self._cov = np.eye(2 * axes) * (agility.top_speed / 2) ** 2
        self._cov[:axes, :axes] = first.cov
        self._mean_innovation = np.zeros(axes)
        self._innovation_kept = 0.0
        self._noise_factor = 1.0

        self._identity = np.eye(2 * axes)
        self._rate_to_value = np.eye(2 * axes, k=axes)
        values = np.diag(np.repeat([1.0, 0.0], axes))
        both = (self._rate_to_value + self._rate_to_value.T) / 2
        # The process noise is this times (gap³, gap², gap).
        self._process_noise = agility.acceleration_density * np.stack(
            [values / 3, both, self._identity - values], axis=-1
        )

    @property
    def value(self) -> Floats:
        return self._state[: self._axes]

    @property
    def cov(self) -> Floats:
        return self._cov[: self._axes, : self._axes]

    @property
    def estimate(self) -> Measurement:
        return Measurement(self.value, self.cov)

    def predict(self, gap_s: float) -> None:
        transition = self._identity + gap_s * self._rate_to_value
        noise = self._noise_factor * self._process_noise.dot((gap_s**3, gap_s**2, gap_s))
        self._state = transition.dot(self._state)
        self._cov = transition.dot(self._cov).dot(transition.T) + noise
        self._innovation_kept = math.exp(-gap_s / _INNOVATION_MEMORY_S)
        self._noise_factor = 1 + (self._noise_factor - 1) * math.exp(-gap_s / _MANOEUVRE_S)

    def update(self, measured: Measurement) -> None:
        innovation = measured.value - self.value
        inverse = _inverse(self.cov + measured.cov)
        if (chi2 := self._manoeuvre_chi2(innovation, inverse)) > _MANOEUVRE_CHI2:
            # The robot has turned or stopped, so the past says less than the filter thought.
            self._cov *= 2 * chi2 / _MANOEUVRE_CHI2
            self._mean_innovation = np.zeros(self._axes)
            self._noise_factor = _MANOEUVRE_NOISE_FACTOR
            inverse = _inverse(self.cov + measured.cov)
        gain = self._cov[:, : self._axes].dot(inverse)
        self._state = self._state + gain.dot(innovation)
        cov = self._cov - gain.dot(self._cov[: self._axes])
        self._cov = (cov + cov.T) / 2

    def _manoeuvre_chi2(self, innovation: Floats, inverse: Floats) -> float:
        """Of the recent innovations' mean, weighted so that it has one innovation's covariance."""
        kept = self._innovation_kept
        mean = kept * self._mean_innovation + math.sqrt(1 - kept * kept) * innovation
        self._mean_innovation = mean
        return float(mean.dot(inverse).dot(mean))


def _inverse(matrix: Floats) -> Floats:
    """Of a 1 × 1 or 2 × 2 matrix, for which LAPACK's overhead is most of the time."""
    if len(matrix) == 1:
        return 1 / matrix
    (xx, xy), (_, yy) = matrix.tolist()
    return np.array(Ellipse(xx, xy, yy).inverse().rows())
