"""A queue for a robot, which wants the newest thing and not all the things."""

from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Backlog(Generic[Item]):
    """First in, first out through a hiccup. Once anything waits too long, only the newest stays."""

    def __init__(self, longest_wait_s: float) -> None:
        self.dropped = 0
        self._longest_wait_s = longest_wait_s
        self._waiting: deque[tuple[float, Item]] = deque()

    def __len__(self) -> int:
        return len(self._waiting)

    def push(self, item: Item, now_s: float) -> None:
        self._waiting.append((now_s, item))
        self._shed(now_s)

    def pop(self, now_s: float) -> Item | None:
        self._shed(now_s)
        return self._waiting.popleft()[1] if self._waiting else None

    def _shed(self, now_s: float) -> None:
        oldest_allowed_s = now_s - self._longest_wait_s
        if not self._waiting or self._waiting[0][0] >= oldest_allowed_s:
            return
        kept = 1 if self._waiting[-1][0] >= oldest_allowed_s else 0
        while len(self._waiting) > kept:
            self._waiting.popleft()
            self.dropped += 1
