"""Times for frames that carry none, from how they arrive."""

from collections import deque

#: The period is the mean over this many reads, which span several bursts.
_READS_REMEMBERED = 256
#: Until a second read shows the pace, that of the reference firmware is assumed.
_FIRST_PERIOD_S = 0.1
_LONGEST_FIRST_READ_S = 1.0


class Arrivals:
    """A frame that arrives alone was sent just then. Those of a burst were sent a period apart.

    Buffers in a sketch, an adapter or a network make bursts, and one may take several reads.
    """

    def __init__(self) -> None:
        #: Each read's time, and the number of frames that had come by then.
        self._reads: deque[tuple[float, int]] = deque(maxlen=_READS_REMEMBERED)
        #: The number of frames in the last two bursts, and in the present one so far.
        self._bursts = deque([0, 0, 0], maxlen=3)
        self._last_sent_s = -float("inf")

    def spread(self, count: int, arrived_s: float) -> list[float]:
        """When each of `count` frames that came in one read was sent."""
        if not count:
            return []
        last_read_s, total = self._reads[-1] if self._reads else (-float("inf"), 0)
        self._reads.append((arrived_s, total + count))
        period_s = self._period_s()
        if arrived_s - last_read_s > period_s / 2:
            self._bursts.append(0)
        self._bursts[-1] += count

        # Where bursts are the habit, the rest of this one is still on its way.
        to_come = max(0, min(self._bursts[0], self._bursts[1]) - self._bursts[-1])
        step_s = min(period_s, (arrived_s - self._last_sent_s) / (count + to_come))
        self._last_sent_s = arrived_s - to_come * step_s
        return [self._last_sent_s - later * step_s for later in reversed(range(count))]

    def _period_s(self) -> float:
        (first_s, first_total), (last_s, last_total) = self._reads[0], self._reads[-1]
        if last_total == first_total:
            return min(_FIRST_PERIOD_S, _LONGEST_FIRST_READ_S / last_total)
        return max(0.0, last_s - first_s) / (last_total - first_total)
