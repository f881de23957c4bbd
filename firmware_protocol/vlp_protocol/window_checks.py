"""Whether a window of samples can be believed. A bare ADC's stream carries no checksum."""

import numpy as np
from numpy.typing import NDArray

from vlp_protocol.demodulator import Tones

#: Where common converters clip, for a site file that gives no adc_range.
_USUAL_CEILINGS = frozenset(2.0**bits - 1 for bits in (8, 10, 12, 14, 15, 16))
#: The share of a window at such a value that is clipping and not chance.
_PILE_UP = 0.01
#: A rail-to-rail amplifier stops some 25 mV short of 5 V, so it clips inside this top share.
_HEADROOM = 1 / 64

#: A change of turn that spoils amplitudes by some 5%. A moving receiver showed a third of it.
_SLIP_TURN = 0.015
#: The weight of the past in each LED's usual turn, from one window to the next.
_TURN_MEMORY = 0.8
#: An LED under this many times the noise has no turn worth remembering.
_AUDIBLE = 10.0


def has_spike(window: NDArray[np.float64], led_count: int) -> bool:
    """Whether a sample lost a digit or ran into its neighbour: it parses, but stands far out."""
    mean = window.mean()
    deviation = np.abs(window - mean)
    # Many LEDs in phase make a sharp peak of their own. In the dark, one count is no spike.
    usual = (10 + led_count / 2) * deviation.mean()
    return bool(deviation.max() > max(usual, 0.05 * abs(mean)))


def within(window: NDArray[np.float64], adc_range: tuple[float, float] | None) -> bool:
    return adc_range is None or bool(adc_range[0] <= window.min() and window.max() <= adc_range[1])


def is_clipped(window: NDArray[np.float64], adc_range: tuple[float, float] | None) -> bool:
    lowest, highest = float(window.min()), float(window.max())
    if adc_range is not None:
        low, high = adc_range
        near_top = np.count_nonzero(window > high - _HEADROOM * (high - low))
        return bool(lowest <= low or highest >= high or near_top > _PILE_UP * len(window))
    rails = [highest] if highest in _USUAL_CEILINGS else []
    if lowest == 0 < highest:
        rails.append(lowest)
    return any(np.count_nonzero(window == rail) > _PILE_UP * len(window) for rail in rails)


class SlipWatch:
    """Notices samples that went missing whole, or a restart, where every number still parses.

    One lost sample shifts every LED's phase, and can cost most of its amplitude. A phase turns
    steadily across each window, as far as the LED is off its frequency, and motion does not change
    that. So a window whose phases turn by more or less than usual holds a gap.
    """

    def __init__(self, size: int, windows_per_gap: int) -> None:
        self._hann = np.hanning(size) * 4 / size
        self._windows_per_gap = windows_per_gap
        self._refusals_left = 0
        self._noise = 0.0
        self._moments: NDArray[np.float64] | float = 0.0
        self._powers: NDArray[np.float64] | float = 0.0

    def slipped(self, window: NDArray[np.float64], tones: Tones) -> bool:
        amplitudes = np.abs(tones.phasors)
        powers = amplitudes**2
        # Each LED's turn, times its power.
        moments = (tones.trends * tones.phasors.conj()).imag
        doubt = self._powers + (_AUDIBLE * self._noise) ** 2 + np.finfo(float).tiny
        change = np.abs(moments - self._moments / doubt * powers).sum()
        slipped = change > _SLIP_TURN * powers.sum() + self._noise * amplitudes.sum()
        if slipped and self._refusals_left:
            self._refusals_left -= 1
            return True

        # A change that outlasts any gap is the new state of things.
        memory = 0.0 if slipped else _TURN_MEMORY
        self._moments = memory * self._moments + moments
        self._powers = memory * self._powers + powers
        spectrum = np.fft.rfft((window - window.mean()) * self._hann)
        self._noise = float(np.median(np.abs(spectrum)))
        self._refusals_left = self._windows_per_gap
        return False
