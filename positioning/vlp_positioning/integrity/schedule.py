"""When to set the alternatives against the best hypothesis, which costs about ten frames' time."""

from vlp_positioning.integrity.residuals import ResidualTest

_EVERY_S = 0.8  # a robot drives less than half a metre
_LEAST_FRAMES = 12  # so that reviews stay a small part of a slow board's work
_RETRY_EVERY_S = 0.25  # while frames keep failing


class ReviewSchedule:
    def __init__(self) -> None:
        self._since_s, self._frames = 0.0, 0
        self._was_sound = True
        self._was_dim: list[int] = []

    @property
    def is_due(self) -> bool:
        return self._since_s >= _EVERY_S and self._frames >= _LEAST_FRAMES

    def is_urgent(self, test: ResidualTest, doubted: bool) -> bool:
        """Trouble that goes on is reviewed now and then, and an LED that stays blocked once."""
        if doubted or not test.sound:
            return self._since_s >= _RETRY_EVERY_S or (self._was_sound and not test.sound)
        return bool(test.dim) and test.dim != self._was_dim

    def reviewed(self) -> None:
        self._since_s, self._frames = 0.0, 0

    def note(self, test: ResidualTest, gap_s: float) -> None:
        self._since_s += gap_s
        self._frames += 1
        self._was_sound, self._was_dim = test.sound, test.dim
