"""Notices when frames keep disagreeing with the map: the room has changed since the survey."""

import numpy as np

from vlp_positioning.geometry import Floats
from vlp_positioning.integrity.verdict import Verdict

_MEMORY_FRAMES = 12
_FIRST_MEMORY_FRAMES = 3.0
_WORST_MISFIT = 5.0

# Each pair is the level at which doubt starts, and the one at which it ends.
_MISFIT = (2.5, 1.5)
_REJECTING = (0.5, 0.25)

_DUE_AFTER_S = 2.0
_DUE_AFTER_FRAMES = 100
_SUSPECT_SQUARE = 16.0
_SUSPECT_SHARE = 0.5


class Agreement:
    """Running means over one board's recent frames.

    `doubtful`: no fix is to be called good. `confused`: blocked LEDs do not explain it, so even a
    frame that fits may fit the wrong place. `survey_due`: the doubt has lasted.
    """

    def __init__(self, leds: int) -> None:
        self.misfit = 1.0
        self.doubtful = self.confused = self.survey_due = False
        self._rejecting = 0.0
        self._blame = np.zeros(leds)
        self._memory = _FIRST_MEMORY_FRAMES
        self._doubt = 0.0

    def note(self, verdict: Verdict, squares: Floats, gap_s: float, news: float) -> None:
        self._memory = min(self._memory + news, _MEMORY_FRAMES)
        weight = min(2 * news, 1) / self._memory
        misfit = _WORST_MISFIT if verdict.bright else min(verdict.misfit, _WORST_MISFIT)
        self.misfit += (misfit - self.misfit) * weight
        self._rejecting += (bool(verdict.dim) - self._rejecting) * weight
        self._blame += (np.minimum(np.abs(squares), _SUSPECT_SQUARE) - self._blame) * weight

        self.confused = self.misfit > _MISFIT[self.confused]
        self.doubtful = self.confused or self._rejecting > _REJECTING[self.doubtful]
        lasted = max(gap_s / _DUE_AFTER_S, 1 / _DUE_AFTER_FRAMES)
        self._doubt = self._doubt + lasted if self.doubtful else 0.0
        self.survey_due = self._doubt >= 1

    def suspects(self) -> list[int]:
        """The LEDs most to blame, while a survey is due."""
        if not self.survey_due:
            return []
        leds: list[int] = np.flatnonzero(self._blame >= _SUSPECT_SHARE * self._blame.max()).tolist()
        return leds
