"""What the daemon is asked to do from outside."""

import queue
import signal


class Signals:
    """SIGTERM and SIGINT ask it to stop, and each SIGHUP to reload. Others act on that."""

    def __init__(self) -> None:
        self.stop_asked = False
        # Unlike an Event, this is safe to use in a handler that another signal may interrupt.
        self.reloads: queue.SimpleQueue[None] = queue.SimpleQueue()
        signal.signal(signal.SIGHUP, lambda *_: self.reloads.put(None))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._ask_to_stop)

    def _ask_to_stop(self, *_: object) -> None:
        self.stop_asked = True
