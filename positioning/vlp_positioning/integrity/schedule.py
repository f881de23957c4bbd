"""When to look for other hypotheses, which costs up to ten frames' time."""

from vlp_positioning.integrity.residuals import ResidualTest

_EVERY_S = 0.45  # a robot drives a few decimetres
_LEAST_FRAMES = 5  # so that reviews leave a slow board time for its frames
_FORK_EVERY_S = 0.12  # a robot takes longer to cross a fold


class ReviewSchedule:
    def __init__(self) -> None:
        self._since_s, self._frames = 0.0, 0
        self._since_fork_s = 0.0
        self._was_sound = True
        self._was_dim: list[int] = []

    def is_due(self, test: ResidualTest, doubted: bool) -> bool:
        """Trouble is reviewed as it begins, and then now and again."""
        if test.passed and not doubted:
            return False
        begins = test.dim not in ([], self._was_dim) if test.sound else self._was_sound
        return begins or (self._since_s >= _EVERY_S and self._frames >= _LEAST_FRAMES)

    def may_fork(self) -> bool:
        """Whether to look across a fold now."""
        if due := self._since_fork_s >= _FORK_EVERY_S:
            self._since_fork_s = 0.0
        return due

    def reviewed(self) -> None:
        self._since_s, self._frames = 0.0, 0

    def note(self, test: ResidualTest, gap_s: float) -> None:
        self._since_s += gap_s
        self._since_fork_s += gap_s
        self._frames += 1
        self._was_sound, self._was_dim = test.sound, test.dim
