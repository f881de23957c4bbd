"""Notices a board whose ADC has hung, so that it sends its last readings again and again.

Live readings carry noise, and never repeat for long. The exception is a board that rounds them
more coarsely than its noise, which repeats itself whenever the robot stands still.
"""

import math
from collections import deque
from enum import Enum, auto

import numpy as np

from vlp_positioning.geometry import ROUNDING, Floats

# Long enough for a board that sends each reading several times, and within the promised 5 s.
HUNG_AFTER_S = 4.0
_FEWEST_REPEATS = 4
# The steps to which a sketch rounds: whole counts, or the decimals that an Arduino prints.
_STEPS = (1.0, 0.1, 0.01)
# The noise is measured on the frames before the repeats began.
_MOST_FRAMES, _FEWEST_FRAMES = 200, 10
# The median of -b[i] b[i+1], over second differences b, is about this times the noise's variance.
_PRODUCT_PER_VARIANCE = 1.8


class Liveness(Enum):
    CHANGING = auto()
    QUIET = auto()  # it repeats, and darkness or rounding explains that
    SUSPECT = auto()  # it repeats, and nothing explains that
    HUNG = auto()


class RepeatWatch:
    def __init__(self) -> None:
        self.state = Liveness.CHANGING
        self._before: deque[tuple[float, ...]] = deque(maxlen=_MOST_FRAMES)
        self._repeats = 0
        self._changed_s = 0.0

    def add(self, rss: tuple[float, ...], arrived_s: float) -> None:
        if not (self._before and all(map(_same, rss, self._before[-1]))):
            self.state, self._repeats, self._changed_s = Liveness.CHANGING, 0, arrived_s
            self._before.append(rss)
            return
        self._repeats += 1
        if self._repeats < _FEWEST_REPEATS:
            # Without its short repeats, a quiet board would seem to change in every frame.
            self._before.append(rss)
        elif self._repeats == _FEWEST_REPEATS:
            explained = _may_repeat(np.array(self._before)[: 1 - _FEWEST_REPEATS])
            self.state = Liveness.QUIET if explained else Liveness.SUSPECT
        if self.state is Liveness.SUSPECT and arrived_s - self._changed_s >= HUNG_AFTER_S:
            self.state = Liveness.HUNG


def _same(a: float, b: float) -> bool:
    return a == b or (math.isnan(a) and math.isnan(b))


def _may_repeat(frames: Floats) -> bool:
    """Whether a sound board could keep repeating the last of these frames."""
    last = frames[-1][np.isfinite(frames[-1])]
    if len(set(last)) < 2:  # In darkness every LED reads the floor.
        return True
    step = next((s for s in _STEPS if np.allclose(np.round(last / s) * s, last, ROUNDING, 0)), None)
    if step is None:
        return False
    if len(frames) < _FEWEST_FRAMES:
        return step == 1 or len(frames) > 1
    return _noise_sd(frames) <= step


def _noise_sd(frames: Floats) -> float:
    """Of the noisiest LED. Noise bends the readings back and forth, and driving does not."""
    bends = np.nan_to_num(np.diff(frames, 2, axis=0), nan=0.0, posinf=0.0, neginf=0.0)
    with np.errstate(all="ignore"):
        product = np.median(-bends[1:] * bends[:-1], axis=0).max()
    return math.sqrt(max(product, 0.0) / _PRODUCT_PER_VARIANCE)
