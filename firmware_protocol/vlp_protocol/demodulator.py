"""The amplitude of each LED's flicker in one window of ADC samples."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

#: Lamps on 50 and 60 Hz mains flicker at twice that, and less strongly at its multiples.
MAINS_FLICKER_HZ = (100.0, 120.0)
#: A Hann window tells two tones apart once they are this many times 1 / window_s from each other.
MAIN_LOBE_BINS = 2.0


Hertz = TypeVar("Hertz", float, NDArray[np.float64])


def alias_hz(frequency_hz: Hertz, sample_rate_hz: float) -> Hertz:
    """Where a tone appears once sampled: between 0 and half the sample rate."""
    half_hz = sample_rate_hz / 2
    return abs((frequency_hz + half_hz) % sample_rate_hz - half_hz)


class Tones(NamedTuple):
    """One complex number per LED. A phasor's magnitude is the peak amplitude, in sample units."""

    phasors: NDArray[np.complex128]
    #: How each phasor changes from the window's start to its end. Zero for a steady tone.
    trends: NDArray[np.complex128]


class Demodulator:
    """A Hann-weighted least-squares fit of one sine per LED, solved once for all windows.

    Ambient light, its slope and mains flicker are fitted too, and thrown away. With a long window
    this equals a Hann-windowed Fourier transform; with a short one it leaks far less.
    """

    def __init__(self, frequencies_hz: Sequence[float], sample_rate_hz: float, size: int) -> None:
        clear_hz = MAIN_LOBE_BINS * sample_rate_hz / size
        seen_hz = np.array([alias_hz(hz, sample_rate_hz) for hz in frequencies_hz])
        # Flicker on top of an LED cannot be told from it, and trying would only amplify noise.
        flicker_hz = [
            multiple * hz
            for hz in MAINS_FLICKER_HZ
            for multiple in (1, 2, 3)
            if np.abs(seen_hz - alias_hz(multiple * hz, sample_rate_hz)).min() >= clear_hz
        ]
        index = np.arange(size)
        phase = 2 * np.pi * np.outer([*frequencies_hz, *flicker_hz], index / sample_rate_hz)
        tones = np.stack([np.cos(phase), np.sin(phase)], axis=1).reshape(-1, size)
        self._ramp = np.linspace(-1, 1, size)
        basis = np.vstack([tones, np.ones(size), self._ramp])
        weighted = basis * np.sin(np.pi * (index + 0.5) / size) ** 2
        self._kernel = np.linalg.pinv(weighted @ basis.T, rcond=1e-8, hermitian=True) @ weighted
        self._led_kernel = self._kernel[: 2 * len(frequencies_hz)]
        self._steady_trend = (self._led_kernel * self._ramp) @ basis.T

    def fit(self, window: NDArray[np.float64]) -> Tones:
        parts = self._kernel @ window
        trends = self._led_kernel @ (window * self._ramp) - self._steady_trend @ parts
        return Tones(parts[: len(trends)].view(np.complex128), trends.view(np.complex128))
