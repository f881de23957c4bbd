"""What one board's frames say is wrong with the set-up, and the remedy, in words."""

import math

from vlp_positioning.solver.gauss_newton import Solution

_OTHER_HEIGHT_DROPS = 0.03  # of the lamps' height: less moves a fix by under its usual error
_HEIGHT_SIGMAS = 4.0
_HEIGHT_STEP_M = 0.05  # the height is told this coarsely, so that the status stays as it is

# A real room's light can pass for another height over a few metres, but not for this long.
_LEFT_MEMORY_FRAMES, _RAISED_MEMORY_FRAMES = 10.0, 60.0
_LEVELS = 0.6, 0.2  # shares of recent frames at which a sign is told, and no longer


def disagreement(suspects: tuple[str, ...], leds: int) -> str:
    """Most lamps seldom change at once, so then noise is named too."""
    noise = (
        " If single frames are noisier than the survey's readings, set noise_sd and run `vlpd fit`."
    )
    return (
        f"The light from {', '.join(suspects)} keeps disagreeing with the map. "
        "Check those lamps. If one was moved or replaced, run `vlpd relearn`; "
        "if the room has changed, a new survey is due: run `vlpd calibrate`."
    ) + (noise if 2 * len(suspects) > leds else "")


class _Sign:
    """Something that recent frames have mostly shown."""

    def __init__(self, memory_frames: float) -> None:
        self.shown = False
        self._memory_frames = memory_frames
        self._share = 0.0

    def update(self, seen: bool) -> None:
        self._share += (seen - self._share) / self._memory_frames
        self.shown = self._share > _LEVELS[self.shown]


class Diagnosis:
    def __init__(self, height_m: float, drop_m: float) -> None:
        self._height_m, self._drop_m = height_m, drop_m
        self._left, self._raised = _Sign(_LEFT_MEMORY_FRAMES), _Sign(_RAISED_MEMORY_FRAMES)
        self._rise_m = 0.0

    @property
    def has_left(self) -> bool:
        return self._left.shown

    @property
    def problem(self) -> str | None:
        if self._left.shown:
            return (
                "The robot may have left the surveyed area: its light fits a place beyond it. "
                "Drive back, or survey there with `vlpd calibrate --add`."
            )
        if self._raised.shown:
            return (
                f"The light fits a photodiode at a height of about "
                f"{self._height_m + self._rise_m:.2f} m, not {self._height_m:g} m. "
                "If it has been moved, correct height_m and run `vlpd fit`."
            )
        return None

    def update(self, best: Solution, surveyed: bool) -> None:
        self._left.update(not surveyed)
        _, rise_m, cov = best.conditions
        least_m = max(_OTHER_HEIGHT_DROPS * self._drop_m, _HEIGHT_SIGMAS * math.sqrt(cov.yy))
        raised = abs(rise_m) > least_m
        self._raised.update(raised)
        if raised and abs(rise_m - self._rise_m) > _HEIGHT_STEP_M:
            self._rise_m = _HEIGHT_STEP_M * round(rise_m / _HEIGHT_STEP_M)
