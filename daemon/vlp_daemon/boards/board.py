"""The robot's boards: kept open, decoded, and each frame stamped with the host's time."""

import math
import select
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

from vlp_daemon.boards.ports import PORT_ERRORS, Port, PortError
from vlp_daemon.boards.repeats import Liveness, RepeatWatch
from vlp_daemon.site.file import BoardConfig
from vlp_daemon.threads import start_thread
from vlp_protocol.clock import BoardClock
from vlp_protocol.formats import make_decoder
from vlp_protocol.frame import Frame
from vlp_protocol.packets import printable

RETRY_S = 0.2  # Soon after a replug, and rarely enough to cost nothing.
SILENT_S = 2.0  # A board must send at least a frame a second.
# Opening resets an Arduino, so this must outlast its boot loader and its set-up.
REOPEN_AFTER_S = 6.0
_UNWAITABLE_POLL_S = 0.005
_MOST_WAKES = 4096  # Taken at once: more than can pile up.

# Called with the board's index, its bytes and their arrival; with no bytes when its port opens.
Tap = Callable[[int, bytes, float], None]


@dataclass(frozen=True, slots=True)
class StampedFrame:
    """A frame from the board with this index. `monotonic_s` is when its light was measured."""

    board: int
    frame: Frame
    monotonic_s: float
    arrived_monotonic_s: float


class PortState(Enum):
    CLOSED = auto()
    OPENING = auto()
    OPENED = auto()  # and nothing heard yet
    HEARD = auto()


class Board:
    """One board. Its port is reopened after a loss or a long silence, with a fresh decoder."""

    def __init__(self, index: int, configs: Sequence[BoardConfig], tap: Tap | None) -> None:
        self.config = config = configs[index]
        self.state = PortState.CLOSED
        self.port: Port | None = None
        self.port_error: PortError | None = None
        self.repeats = RepeatWatch()
        self._index = index
        self._other_ids = {printable(other.id) for other in configs} - {printable(config.id)}
        self._tap = tap
        self._decoder = make_decoder(config.stream)
        self._clock = BoardClock()
        self._earlier_counts = Counter({"reopened": 0})
        self._tried_s = self._opened_s = self._heard_s = self._framed_s = -math.inf
        self._last_cause = ""
        # Outlasts a reopening, which proves nothing until bytes come.
        self._why_unheard: str | None = None

    @property
    def counts(self) -> dict[str, int]:
        """The decoder's error counters, summed over every opening of the port."""
        counts = self._earlier_counts.copy()
        counts.update(self._decoder.counts)
        return dict(counts)

    @property
    def is_open(self) -> bool:
        return self.state in (PortState.OPENED, PortState.HEARD)

    @property
    def sending(self) -> bool:
        return self.state is PortState.HEARD and time.monotonic() - self._framed_s < SILENT_S

    @property
    def hung(self) -> bool:
        return self.repeats.state is Liveness.HUNG

    @property
    def problem(self) -> str | None:
        """Why no usable frames come, with the remedy. None also while the first is awaited."""
        if cause := self.port_error or self._why_unheard or self._decoder.problem:
            return self._named(str(cause))
        if impostor := self._impostor:
            return self._named(
                f"{self.config.port} answers as board {impostor}. Exchange their ports"
            )
        if self.hung:
            return self._named(
                "it repeats the same readings, so its ADC seems to have hung. Restart the board"
            )
        return None

    @property
    def caution(self) -> str | None:
        """What is wrong although its frames are used, with the remedy."""
        return self._clock.problem and self._named(self._clock.problem)

    def _named(self, cause: str) -> str:
        return printable(f"Board {self.config.id}: {cause.rstrip('.')}.")

    @property
    def _impostor(self) -> str | None:
        """Another board's id, if this port names itself so: the heading would be reversed."""
        hello = self._decoder.hello
        return hello.name if hello and hello.name in self._other_ids else None

    def keep_open(self, now_s: float) -> None:
        match self.state:
            case PortState.CLOSED if now_s - self._tried_s >= RETRY_S:
                self.state, self._tried_s = PortState.OPENING, now_s
                self._without_waiting(self._open)
            case PortState.OPENED | PortState.HEARD:
                silent_s = now_s - max(self._opened_s, self._heard_s)
                if silent_s > SILENT_S:
                    self._why_unheard = (
                        f"{self.config.port} is open but silent. "
                        "Check the board's power and firmware"
                    )
                if silent_s > REOPEN_AFTER_S:
                    self.close()

    def _without_waiting(self, work: Callable[[], None]) -> None:
        """Opening or closing a network port can take seconds, which other boards must not lose."""
        if self.config.is_url:
            start_thread("port", work)
        else:
            work()

    def _open(self) -> None:
        try:
            port = Port(self.config)
        except PortError as error:
            # A port that has just appeared is root's until udev has seen it, so a change of
            # cause is believed only the second time.
            if self.port_error is None or str(error) == self._last_cause:
                self.port_error = error
            self._last_cause, self._why_unheard = str(error), None
            self.state = PortState.CLOSED
            return
        if self._opened_s > -math.inf:
            self._earlier_counts["reopened"] += 1
        self._earlier_counts.update(self._decoder.counts)
        self._decoder = make_decoder(self.config.stream)
        self._opened_s, self._framed_s = time.monotonic(), -math.inf
        if self._tap:
            self._tap(self._index, b"", self._opened_s)
        self.port, self.port_error, self.state = port, None, PortState.OPENED

    def read(self, port: Port) -> list[StampedFrame]:
        try:
            data = port.read()
        except PORT_ERRORS:
            self._lose()
            return []
        if not data:
            return []
        self._heard_s = arrived_s = time.monotonic()
        self.state, self._why_unheard = PortState.HEARD, None
        if self._tap:
            self._tap(self._index, data, arrived_s)
        frames = self._decoder.feed(data)
        if not frames or self._impostor:
            return []
        self._framed_s = arrived_s
        for frame in frames:
            self.repeats.add(frame.rss, arrived_s)
        stamps_s = self._clock.stamp_all(frames, arrived_s)
        return [
            StampedFrame(self._index, frame, stamp_s, arrived_s)
            for frame, stamp_s in zip(frames, stamps_s, strict=True)
        ]

    def _lose(self) -> None:
        cause = f"lost {self.config.port}. Check the cable"
        if self.config.is_url and self.state is PortState.OPENED:
            cause = self._why_unheard = (
                f"{self.config.port} accepts the connection and hangs up. "
                "Check that server's serial port, and that no other program is connected to it"
            )
        self.close()
        self.port_error, self._tried_s = PortError(cause), time.monotonic()

    def close(self) -> None:
        if self.is_open and self.port:
            self._without_waiting(self.port.close)
            self.port, self.state = None, PortState.CLOSED


class Boards:
    """All the boards of a site file. Entering tries each port once; polling keeps trying."""

    def __init__(self, configs: Sequence[BoardConfig], tap: Tap | None = None) -> None:
        self.each = [Board(index, configs, tap) for index in range(len(configs))]
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)

    def __enter__(self) -> Self:
        for board in self.each:
            board.keep_open(time.monotonic())
        return self

    def __exit__(self, *_: object) -> None:
        for board in self.each:
            board.close()
        self._waker.close()
        self._woken.close()

    def wake(self) -> None:
        """Ends the wait of this poll, or the next. Any thread may call it."""
        with suppress(OSError):  # Wakes have piled up, or the block has ended.
            self._waker.send(b"\0")

    def poll(self, timeout_s: float) -> list[StampedFrame]:
        """Every frame that has arrived. Waits at most `timeout_s` for bytes, and may give none."""
        ports = [(board, board.port) for board in self.each if board.is_open and board.port]
        descriptors = [port.fd for _, port in ports if port.fd is not None]
        longest_wait_s = RETRY_S if len(descriptors) == len(ports) else _UNWAITABLE_POLL_S
        descriptors.append(self._woken.fileno())
        ready, _, _ = select.select(descriptors, [], [], min(timeout_s, longest_wait_s))
        if self._woken.fileno() in ready:
            self._woken.recv(_MOST_WAKES)
        frames = []
        for board, port in ports:
            if port.fd is None or port.fd in ready:
                frames += board.read(port)
        now_s = time.monotonic()
        for board in self.each:
            board.keep_open(now_s)
        return frames
