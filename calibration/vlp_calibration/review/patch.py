"""What a few dozen neighbouring points say about the light among them.

A small Gaussian process on the logarithm of RSS. Unlike the light map, it is quick to fit again
without the points in question.
"""

from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from vlp_positioning.geometry import Floats

_LENGTHS_M = (0.75, 1.5, 3.0, 6.0)
_NOISES = (1e-6, 1e-4, 1e-3, 1e-2)
# Added to the kernel, so that the mean level is as good as free.
_MEAN_VARIANCE = 10.0
_LEAST_VARIANCE = 1e-8


class Patch:
    """Fitted to `levels` (points, LEDs), with the smoothness that best predicts each from the rest.

    `misses` is each point's RMS difference from that prediction, and `surprises` is the same in
    standard deviations.
    """

    def __init__(self, points_m: Floats, levels: Floats) -> None:
        self.points_m = points_m
        self._mean = levels.mean(axis=0)
        self._levels = levels - self._mean
        choices = list(product(_LENGTHS_M, _NOISES))
        identity = np.eye(len(points_m))
        precisions = np.linalg.inv(
            [self._kernel(points_m, length_m) + noise * identity for length_m, noise in choices]
        )
        variances = 1 / np.diagonal(precisions, axis1=1, axis2=2)
        squares = np.mean((precisions @ self._levels) ** 2, axis=2) * variances**2 + _LEAST_VARIANCE
        # Means of logarithms, which one wrong point hardly moves.
        best = int(np.log(squares).mean(axis=1).argmin())
        self._length_m, self._noise = choices[best]
        self._precision = precisions[best]
        self._scale = float(np.exp(np.log(squares[best] / variances[best]).mean()))
        self.misses: Floats = np.sqrt(squares[best])
        self.surprises: Floats = self.misses / np.sqrt(self._scale * variances[best])

    def predict(self, places_m: Floats) -> tuple[Floats, Floats]:
        """The levels (places, LEDs) and their variance (places,), which all LEDs share."""
        kernel = self._kernel(places_m, self._length_m)
        weights = kernel @ self._precision
        unexplained = 1 + _MEAN_VARIANCE - np.sum(weights * kernel, axis=1)
        variances = self._scale * (np.maximum(unexplained, 0) + self._noise)
        return self._mean + weights @ self._levels, variances

    def _kernel(self, places_m: Floats, length_m: float) -> Floats:
        apart = cdist(places_m, self.points_m, "sqeuclidean") / length_m**2
        return np.asarray(_MEAN_VARIANCE + 1 / (1 + apart))
