"""What one board's last few seconds of frames show: their rate, and each LED's level and noise."""

import math
from collections import deque
from enum import StrEnum

import numpy as np

from vlp_daemon.boards.board import StampedFrame
from vlp_positioning.geometry import Floats, Receiver
from vlp_protocol.formats import FORMATS
from vlp_protocol.stream import StreamSpec

_SPAN_S = 5.0  # Enough frames for the noise, and still soon up to date.
_MOST_FRAMES = 1000
_LEAST_SIGNAL_TO_NOISE = 3.0  # The usual limit of detection.


class Ailment(StrEnum):
    SATURATED = "saturated"
    MISSING = "missing"
    AT_FLOOR = "at floor"
    WEAK = "weak"


class Meter:
    def __init__(self, spec: StreamSpec, receiver: Receiver) -> None:
        self.frames: deque[StampedFrame] = deque(maxlen=_MOST_FRAMES)
        self._receiver = receiver
        # Overlapping windows share their noise, so only frames a whole window apart are compared.
        self._lag = math.ceil(spec.window_s / spec.step_s) if FORMATS[spec.format].bare_adc else 1
        self._span_s = max(_SPAN_S, 4 * spec.window_s)

    def add(self, stamped: StampedFrame) -> None:
        self.frames.append(stamped)
        while stamped.arrived_monotonic_s - self.frames[0].arrived_monotonic_s > self._span_s:
            self.frames.popleft()

    @property
    def rate_hz(self) -> float:
        """Frames a second, as they arrive. NaN until they have come at two different moments."""
        times_s = [stamped.arrived_monotonic_s for stamped in self.frames]
        later = [time_s for time_s in times_s if time_s > times_s[0]]
        return len(later) / (later[-1] - times_s[0]) if later else math.nan

    @property
    def knows_noise(self) -> bool:
        return len(self.frames) >= 2 * self._lag + 5

    def mean_rss(self) -> Floats:
        """Shape (LEDs,), as below. NaN for an LED that was never read. Needs one frame."""
        return _mean(self._rss())

    def noise_sd(self) -> Floats:
        """Of one frame, from second differences, which a steady drive does not raise."""
        rss, lag = self._rss(), self._lag
        bends = rss[2 * lag :] - 2 * rss[lag:-lag] + rss[: -2 * lag]
        return np.sqrt(_mean(bends**2) / 6) if self.knows_noise else np.full(rss.shape[1], np.nan)

    def ailments(self) -> list[Ailment | None]:
        """What, in most of the frames, is wrong with each LED."""
        # In the binary format's precision, or a floor of 0.1 would come back a little above itself.
        rss, receiver = self._rss().astype(np.float32), self._receiver
        flagged = np.array([stamped.frame.saturated for stamped in self.frames])
        signs = {
            Ailment.SATURATED: flagged | (rss >= (receiver.ceiling or np.inf)),
            Ailment.MISSING: np.isnan(rss),
            Ailment.AT_FLOOR: rss <= (-np.inf if receiver.floor is None else receiver.floor),
            Ailment.WEAK: rss <= np.fmax(_LEAST_SIGNAL_TO_NOISE * self.noise_sd(), 0.0),
        }
        return [
            next((ailment for ailment, shown in signs.items() if shown[:, led].mean() > 0.5), None)
            for led in range(rss.shape[1])
        ]

    def _rss(self) -> Floats:
        return np.array([stamped.frame.rss for stamped in self.frames])


def _mean(rows: Floats) -> Floats:
    """Each column's mean without its NaNs, and without numpy's warning when it is all NaN."""
    counts = np.count_nonzero(~np.isnan(rows), axis=0)
    means: Floats = np.nansum(rows, axis=0) / np.where(counts, counts, np.nan)
    return means
