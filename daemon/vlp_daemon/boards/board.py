"""The robot's boards: kept open, decoded, and each frame stamped with the host's time."""

import select
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

from vlp_daemon.boards.ports import PORT_ERRORS, Port, PortError
from vlp_daemon.site.file import BoardConfig
from vlp_daemon.threads import start_thread
from vlp_protocol.clock import BoardClock
from vlp_protocol.formats import make_decoder
from vlp_protocol.frame import Frame

RETRY_S = 0.2
SILENT_S = 2.0
# Opening resets an Arduino, so this must outlast its boot loader and its set-up.
REOPEN_AFTER_S = 6.0
_UNWAITABLE_POLL_S = 0.005

# Called with the board's index, its bytes and their arrival; with no bytes when its port opens.
Tap = Callable[[int, bytes, float], None]


@dataclass(frozen=True, slots=True)
class Reading:
    """A frame from the board with this index. `monotonic_s` is when its light was measured."""

    board: int
    frame: Frame
    monotonic_s: float
    arrived_monotonic_s: float


class Board:
    """One board. Its port is reopened after a loss or a long silence, with a fresh decoder."""

    def __init__(self, index: int, configs: Sequence[BoardConfig], tap: Tap | None) -> None:
        self.config = config = configs[index]
        self._other_ids = {other.id for other in configs} - {config.id}
        self.port: Port | None = None
        self.port_error: PortError | None = None
        self._index = index
        self._tap = tap
        self._decoder = make_decoder(config.stream)
        self._clock = BoardClock()
        self._earlier_counts = Counter({"reopened": 0})
        self._opening: threading.Thread | None = None
        self._tried_s = self._heard_s = self._framed_s = -float("inf")
        self._silent = False
        self._last_cause = ""

    @property
    def counts(self) -> dict[str, int]:
        """The decoder's error counters, summed over every opening of the port."""
        counts = self._earlier_counts.copy()
        counts.update(self._decoder.counts)
        return dict(counts)

    @property
    def sending(self) -> bool:
        return self.port is not None and time.monotonic() - self._framed_s < SILENT_S

    @property
    def problem(self) -> str | None:
        """Why no frames come, with the remedy. None also while the first frame is awaited."""
        if self.port_error:
            cause = str(self.port_error)
        elif self._silent:
            cause = f"{self.config.port} is open but silent. Check the board's power and firmware"
        elif self._decoder.problem:
            cause = self._decoder.problem
        elif impostor := self._impostor:
            cause = f"{self.config.port} answers as board {impostor}. Exchange their ports"
        else:
            return None
        return f"Board {self.config.id}: {cause.rstrip('.')}."

    @property
    def _impostor(self) -> str | None:
        """Another board's id, if this port says hello as that: the heading would be reversed."""
        hello = self._decoder.hello
        return hello.name if hello and hello.name in self._other_ids else None

    def keep_open(self, now_s: float) -> None:
        if self._opening and self._opening.is_alive():
            return
        if self.port:
            self._silent |= now_s - self._heard_s > SILENT_S
            if now_s - self._heard_s > REOPEN_AFTER_S:
                self.close()
        elif now_s - self._tried_s >= RETRY_S:
            self._tried_s = now_s
            if "://" in self.config.port:
                # Reaching a network port can take seconds, which the other boards must not lose.
                self._opening = start_thread("port", self._open)
            else:
                self._open()

    def _open(self) -> None:
        try:
            port = Port(self.config)
        except PortError as error:
            # A port that has just appeared is root's until udev has seen it, so a change of
            # cause is believed only the second time.
            if self.port_error is None or str(error) == self._last_cause:
                self.port_error = error
            self._last_cause, self._silent = str(error), False
            return
        if self._heard_s > -float("inf"):
            self._earlier_counts["reopened"] += 1
        self._earlier_counts.update(self._decoder.counts)
        self._decoder = make_decoder(self.config.stream)
        self._heard_s, self._framed_s = time.monotonic(), -float("inf")
        if self._tap:
            self._tap(self._index, b"", self._heard_s)
        self.port, self.port_error = port, None

    def read(self, port: Port) -> list[Reading]:
        try:
            data = port.read()
        except PORT_ERRORS:
            self.close()
            self.port_error = PortError(f"lost {self.config.port}. Check the cable")
            self._tried_s = time.monotonic()
            return []
        if not data:
            return []
        self._heard_s = arrived_s = time.monotonic()
        self._silent = False
        if self._tap:
            self._tap(self._index, data, arrived_s)
        frames = self._decoder.feed(data)
        if not frames or self._impostor:
            return []
        self._framed_s = arrived_s
        return [
            Reading(self._index, frame, self._clock.stamp(frame, arrived_s), arrived_s)
            for frame in frames
        ]

    def close(self) -> None:
        if self.port:
            self.port.close()
            self.port = None


class Boards:
    """All the boards of a site file. Entering tries each port once; polling keeps trying."""

    def __init__(self, configs: Sequence[BoardConfig], tap: Tap | None = None) -> None:
        self.each = [Board(index, configs, tap) for index in range(len(configs))]

    def __enter__(self) -> Self:
        for board in self.each:
            board.keep_open(time.monotonic())
        return self

    def __exit__(self, *_: object) -> None:
        for board in self.each:
            board.close()

    def poll(self, timeout_s: float) -> list[Reading]:
        """Every frame that has arrived. Waits at most `timeout_s` for bytes, and may give none."""
        ports = [(board, board.port) for board in self.each if board.port]
        descriptors = [port.fd for _, port in ports if port.fd is not None]
        longest_wait_s = RETRY_S if len(descriptors) == len(ports) else _UNWAITABLE_POLL_S
        ready, _, _ = select.select(descriptors, [], [], min(timeout_s, longest_wait_s))
        readings = []
        for board, port in ports:
            if port.fd is None or port.fd in ready:
                readings += board.read(port)
        now_s = time.monotonic()
        for board in self.each:
            board.keep_open(now_s)
        return readings
