"""A Gaussian process per LED on what its beam misses, solved tile by tile."""

from collections.abc import Callable

import numpy as np

from vlp_calibration.fitting.beams import BeamFit
from vlp_calibration.fitting.kernel import Kernel, Places, Sample, learn_kernel, likeness
from vlp_calibration.fitting.tiles import Tile, cut_tiles
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.maps.raster import Indices

_MOST_SAMPLES = 32
_MOST_SAMPLE_POINTS = 120
_NODES_AT_ONCE = 512


class Process:
    """`misses` of the beams are (points, LEDs), and NaN where a reading is missing.

    `hidden` marks those where reading and beam are both at the floor. `known_variance` is the part
    of the noise that need not be learned.
    """

    def __init__(
        self, beams: BeamFit, points_m: Floats, misses: Floats, hidden: Mask, known_variance: Floats
    ) -> None:
        self._beams, self._points_m = beams, points_m
        self._misses, self._hidden, self._known_variance = misses, hidden, known_variance
        self._seen = np.isfinite(misses) & ~hidden
        self._tiles = cut_tiles(points_m)
        self.kernel: Kernel = learn_kernel(self._samples_to_learn_from())

    def solve(
        self, mean_at_m: Floats, variance_at_m: Floats, progress: Callable[[float], None]
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The correction and its variance at the places asked for, then each survey reading's
        leave-one-out miss and its variance, which are NaN where the reading tells nothing."""
        mean = _Blend(self._beams, mean_at_m, Sample.mean_at)
        variance = _Blend(self._beams, variance_at_m, Sample.variance_at)
        left_out = np.empty((2, *self._misses.shape))
        for number, tile in enumerate(self._tiles, start=1):
            samples = self._conditioned(tile)
            mean.add(tile, self._points_m[tile.rows], samples)
            variance.add(tile, self._points_m[tile.rows], samples)
            own = np.isin(tile.rows, tile.own)
            for led, sample in enumerate(samples):
                left_out[0, tile.rows[own], led] = sample.left_out_misses[own]
                left_out[1, tile.rows[own], led] = sample.left_out_variance[own]
            progress(number / len(self._tiles))
        left_out[:, ~self._seen] = np.nan
        return mean.values(), variance.values(), left_out[0], left_out[1]

    def _samples_to_learn_from(self) -> list[Sample]:
        """A bounded number of them, favouring bright places: in a hall most readings are dim."""
        random = np.random.default_rng(0)
        beam = self._beams.at(self._points_m)
        choices = []
        for tile in self._tiles:
            for led, seen in enumerate(self._seen[tile.own].T):
                if seen.any():
                    rows = random.permutation(tile.own[seen])[:_MOST_SAMPLE_POINTS]
                    brightness = np.sqrt(np.abs(beam[rows, led]).sum())
                    choices.append((brightness / random.exponential(), led, rows))
        choices.sort(key=lambda choice: -choice[0])
        return [
            self._sample(led, rows, self._likeness(rows))
            for _, led, rows in choices[:_MOST_SAMPLES]
        ]

    def _conditioned(self, tile: Tile) -> list[Sample]:
        alike = self._likeness(tile.rows)
        samples = [self._sample(led, tile.rows, alike) for led in range(self._seen.shape[1])]
        for sample in samples:
            sample.condition(self.kernel)
            for _ in range(4):
                if sample.reweigh():
                    sample.condition(self.kernel)
        return samples

    def _likeness(self, rows: Indices) -> Floats:
        return likeness(self._points_m[rows], self._points_m[rows], self._beams.height_m)

    def _sample(self, led: int, rows: Indices, alike: Floats) -> Sample:
        places = Places.of(self._beams, led, self._points_m[rows])
        cells = rows, led
        return Sample(
            places, self._misses[cells], self._hidden[cells], self._known_variance[cells], alike
        )


class _Blend:
    """The weighted mean of what the tiles predict at some nodes."""

    def __init__(
        self, beams: BeamFit, nodes_m: Floats, predict: Callable[[Sample, Places, Floats], Floats]
    ) -> None:
        self._beams, self._nodes_m, self._predict = beams, nodes_m, predict
        self._total = np.zeros((len(nodes_m), len(beams.peaks)))
        self._weight = np.zeros(len(nodes_m))

    def add(self, tile: Tile, points_m: Floats, samples: list[Sample]) -> None:
        weight = tile.weight(self._nodes_m)
        self._weight += weight
        reached = np.flatnonzero(weight)
        for start in range(0, len(reached), _NODES_AT_ONCE):
            nodes = reached[start : start + _NODES_AT_ONCE]
            nodes_m = self._nodes_m[nodes]
            alike = likeness(nodes_m, points_m, self._beams.height_m)
            predictions = [
                self._predict(sample, Places.of(self._beams, led, nodes_m), alike)
                for led, sample in enumerate(samples)
            ]
            self._total[nodes] += (weight[nodes] * predictions).T

    def values(self) -> Floats:
        return self._total / self._weight[:, None]
