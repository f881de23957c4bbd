"""A board that a daemon cannot tell from hardware: a pseudo-terminal speaking a serial format."""

import math
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from vlp_protocol.formats import make_encoder
from vlp_protocol.stream import StreamSpec
from vlp_simulation.link import PortLink
from vlp_simulation.terminal import PseudoTerminal

# pyserial flushes the port as it opens it, so anything sent sooner could be lost.
SETTLE_S = 0.3
_POLL_S = 0.01
_FULL_BUFFER_POLL_S = 0.001


class SimulatedBoard:
    """Appears at `port` inside a `with` block. Any thread may unplug it, or end the block.

    As on a real port, what is sent while nobody listens is lost, and a slow reader holds the
    sender up. Each reader is greeted `SETTLE_S` after it opens the port: with the format's
    delimiter and hello, unless `greet` is false. `openings` counts the readers so far.
    """

    def __init__(self, port: Path | str, spec: StreamSpec, greet: bool = True) -> None:
        self.port = port
        self.spec = spec
        self.openings = 0
        self._greet = greet
        self._lock = threading.RLock()
        self._link: PortLink | None = None
        self._terminal: PseudoTerminal | None = None
        self._greeting_due_s: float | None = None
        self._encoder = make_encoder(spec)
        self._booted_s: float | None = 0.0

    def __enter__(self) -> Self:
        self._link = PortLink(self.port)
        try:
            self._connect(self._link)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self.unplug()
            if self._link:
                self._link.release()
                self._link = None

    def has_reader(self) -> bool:
        """Whether what is sent now will reach a reader."""
        with self._lock:
            if self._terminal is None:
                return False
            if self._terminal.newly_opened():
                self.openings += 1
                self._greeting_due_s = time.monotonic() + SETTLE_S
            if not self._terminal.readers:
                return False
            if self._greeting_due_s is not None and time.monotonic() >= self._greeting_due_s:
                self._greeting_due_s = None
                if self._greet:
                    self._terminal.write(self._encoder.start())
            return self._greeting_due_s is None

    def wait_for_reader(self, timeout_s: float = math.inf) -> bool:
        """Wait until the port is open and settled. False if that takes longer than `timeout_s`."""
        deadline_s = time.monotonic() + timeout_s
        while not self.has_reader():
            if time.monotonic() >= deadline_s:
                return False
            time.sleep(_POLL_S)
        return True

    def wait_until_read(self) -> None:
        """Wait until the reader has taken all that was sent, or has left: unplugging loses it."""
        while True:
            with self._lock:
                if not (self.has_reader() and self._terminal and self._terminal.has_unread_bytes()):
                    break
            time.sleep(_POLL_S)
        time.sleep(SETTLE_S)  # A hang-up in the middle of pyserial's read loses what that has read.

    def send(
        self, rss: Iterable[float], time_s: float, saturated: Iterable[bool] | None = None
    ) -> bool:
        """Send a frame measured `time_s` after the board started. True if it went to a reader."""
        # Greeting first, since a hello takes its turn in the encoder's stream.
        listening = self.has_reader()
        data = self.encode(rss, time_s, saturated)
        return listening and self.send_bytes(data)

    def encode(
        self, rss: Iterable[float], time_s: float, saturated: Iterable[bool] | None = None
    ) -> bytes:
        """The bytes of the next frame, for a caller that means to damage them."""
        flags = None if saturated is None else [bool(flag) for flag in saturated]
        with self._lock:
            if self._booted_s is None:
                self._booted_s = time_s
            readings = [float(reading) for reading in rss]
            return self._encoder.encode(readings, time_s - self._booted_s, flags)

    def send_bytes(self, data: bytes) -> bool:
        """True if they all went to a reader."""
        rest = memoryview(data)
        while True:
            with self._lock:
                if not (self.has_reader() and self._terminal):
                    return False
                rest = rest[self._terminal.write(rest) :]
            if not rest:
                return True
            time.sleep(_FULL_BUFFER_POLL_S)

    def unplug(self) -> None:
        """Pull the cable: the port vanishes, and its reader gets an error."""
        with self._lock:
            if self._link and self._terminal:
                self._link.remove()
                self._terminal.close()
                self._terminal = None

    def plug(self) -> None:
        """Put the cable back. The board starts afresh, since the cable is its power."""
        with self._lock:
            if self._link and self._terminal is None:
                self.reset()
                self._connect(self._link)

    def reset(self) -> None:
        """Restart with the port still open: the sequence number and the clock begin again."""
        with self._lock:
            self._encoder = make_encoder(self.spec)
            self._booted_s = None
            if self._greeting_due_s is None:
                self._greeting_due_s = time.monotonic()

    def _connect(self, link: PortLink) -> None:
        self._terminal = PseudoTerminal()
        link.point_at(self._terminal.device)
