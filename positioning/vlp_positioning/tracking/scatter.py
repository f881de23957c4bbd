"""Measures how much fixes really scatter from one frame to the next."""

from vlp_positioning.geometry import Pair

_MEMORY_FRAMES = 20  # Gives the variance to about a third.
_MARGIN = 3.0  # So far under the claim, the measured variance is not there by chance.
_LEAST_SHARE = (
    1e-6  # Fixes that repeat exactly must still leave the filter some noise to divide by.
)


class Scatter:
    """A fix's covariance may be wide for doubt that is the same in every frame. A filter that took
    that for noise would smooth too hard, and lag behind the robot."""

    def __init__(self, position_m: Pair, claimed_m2: float) -> None:
        self._position_m = complex(*position_m)
        self._last_step: tuple[complex, float] | None = None
        self._seen_m2 = self._claimed_m2 = claimed_m2

    def share_seen(self, position_m: Pair, claimed_m2: float, gap_s: float) -> float:
        """Takes the next fix and its noise's trace. Gives the share of that to believe."""
        step_m = complex(*position_m) - self._position_m
        if self._last_step:
            last_step_m, last_gap_s = self._last_step
            ratio = gap_s / last_gap_s
            # Steady motion cancels in the second difference, and three fixes' noise is left.
            seen_m2 = abs(step_m - ratio * last_step_m) ** 2 / (1 + (1 + ratio) ** 2 + ratio**2)
            self._seen_m2 += (seen_m2 - self._seen_m2) / _MEMORY_FRAMES
            self._claimed_m2 += (claimed_m2 - self._claimed_m2) / _MEMORY_FRAMES
        self._position_m, self._last_step = complex(*position_m), (step_m, gap_s)
        return min(max(_MARGIN * self._seen_m2 / self._claimed_m2, _LEAST_SHARE), 1.0)
