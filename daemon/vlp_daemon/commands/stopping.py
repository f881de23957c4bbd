"""For commands that go on until they are stopped."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer


def positive(number: float | None) -> float | None:
    """A typer callback."""
    if number is not None and not 0.001 <= number < math.inf:
        raise typer.BadParameter("give a number of at least 0.001.")
    return number


DurationOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", callback=positive, help="Stop after this long. Default: at Ctrl-C."
    ),
]


@contextmanager
def until_stopped() -> Iterator[None]:
    """Ctrl-C, SIGTERM and a closed terminal end the block quietly, with its clean-up done."""
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Else we run under nohup.
        signals.append(signal.SIGHUP)

    def stop(*_: object) -> None:
        for number in signals:  # An impatient second Ctrl-C must not cut the clean-up short.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, stop) for number in signals}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def ticks(duration_s: float | None) -> Iterator[float]:
    """The monotonic time, again and again without waiting, until `duration_s` has passed."""
    ends_s = time.monotonic() + (duration_s or math.inf)
    while (now_s := time.monotonic()) < ends_s:
        yield now_s
