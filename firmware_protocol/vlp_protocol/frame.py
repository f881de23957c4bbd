"""What a board reports, whatever format carried it."""

from dataclasses import dataclass

#: A board's clock is a 32-bit count of microseconds, so it wraps every 71.6 minutes.
BOARD_TIME_WRAP_US = 1 << 32


@dataclass(frozen=True, slots=True)
class Frame:
    """One RSS per LED, in the site's order. NaN is a missing reading.

    `board_time_us` is the middle of the measurement on the board's own clock. It wraps in the
    binary format; for samples it is counted in samples and only grows. Text has no clock.
    `age_us` is how long after that moment the board sent the frame: at least half its window.
    """

    rss: tuple[float, ...]
    saturated: tuple[bool, ...]
    seq: int | None = None
    board_time_us: int | None = None
    age_us: int = 0
