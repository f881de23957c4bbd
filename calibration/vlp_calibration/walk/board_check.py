"""Whether the board sends, and which LEDs it has seen."""

import numpy as np

from vlp_calibration.walk.sampler import HOLD_S, SILENCE_S, darkest
from vlp_positioning.geometry import Floats, Site
from vlp_positioning.survey import Survey
from vlp_protocol.frame import Frame

#: An LED is not seen if it is under this share of the brightest one, or lost in its own noise.
FAINTEST_SHARE = 0.002
LEAST_SIGNAL_TO_NOISE = 2.5


class BoardCheck:
    """Keeps watch through the whole walk, since in a large room no place sees every LED."""

    def __init__(self, site: Site, so_far: Survey) -> None:
        self._site = site
        self._frames: list[Frame] = []
        self._first_s = self._last_s = 0.0
        self._seen = ~site.enabled  # Nobody need look for a disabled LED.
        self.frames = 0
        self._note_seen(np.nan_to_num(so_far.rss), np.nan_to_num(so_far.rss_sd))
        #: Whether the board has sent for long enough to tell which LEDs it sees.
        self.done = False
        self._rate_hz = 0.0
        #: The most light so far, as a steady scale for bars.
        self.brightest = float(np.nan_to_num(so_far.rss[:, site.enabled]).max(initial=0.0))

    @property
    def unseen_leds(self) -> list[str]:
        return [self._site.led_ids[index] for index in np.flatnonzero(~self._seen)]

    def newest_frame(self, now_s: float) -> Frame | None:
        """None while the board is silent."""
        return self._frames[-1] if self._frames and now_s - self._last_s < SILENCE_S else None

    def frame_rate_hz(self, now_s: float) -> float:
        return self._rate_hz if self.newest_frame(now_s) else 0.0

    def hear(self, frame: Frame, arrived_s: float) -> None:
        if not self._frames:
            self._first_s = arrived_s
        self._frames.append(frame)
        self.frames += 1
        self._last_s = arrived_s
        if arrived_s - self._first_s >= HOLD_S and len(self._frames) > 2:
            rss = np.nan_to_num([each.rss for each in self._frames], posinf=0.0, neginf=0.0)
            noise = np.abs(np.diff(rss, axis=0)).mean(axis=0)
            level = np.median(rss, axis=0, keepdims=True)
            self._note_seen(level, noise)
            self.brightest = max(self.brightest, float(level[:, self._site.enabled].max()))
            self._rate_hz = (len(rss) - 1) / (arrived_s - self._first_s)
            self._frames, self._first_s, self.done = [frame], arrived_s, True

    def _note_seen(self, levels: Floats, noise: Floats) -> None:
        """`levels` is (places, LEDs)."""
        levels = levels * self._site.enabled
        brightest = levels.max(axis=1, keepdims=True)
        faintest = np.maximum(FAINTEST_SHARE * brightest, LEAST_SIGNAL_TO_NOISE * noise)
        self._seen |= (levels > np.maximum(faintest, darkest(self._site.receiver))).any(axis=0)
