"""Plays boards' bytes and odometry, each at its time."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from vlp_daemon.boards.recording import Chunk
from vlp_daemon.logs import log
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.mqtt.odometry_message import OdometryMessage
from vlp_daemon.site.file import SiteFile
from vlp_protocol.formats import make_decoder
from vlp_protocol.stream import StreamSpec
from vlp_simulation.board import SimulatedBoard

# Shorter than nearly any frame, so that frames are paced one by one.
_PACING_BYTES = 8
_MOST_HELD = 10_000  # Odometry messages between two frames: 50 s of the fastest.


class OdometryCue(NamedTuple):
    """A message to send at `time_s`, stamped `lag_s` before that. Bytes go as they are."""

    time_s: float
    message: OdometryMessage | bytes
    lag_s: float | None = 0.0


Cue = Chunk | OdometryCue


class OdometrySender:
    """Publishes as the robot would."""

    def __init__(self, link: BrokerLink, site_file: SiteFile) -> None:
        self.link = link
        self.topic = site_file.odometry_topic

    def send(self, message: OdometryMessage | bytes, monotonic_s: float | None) -> None:
        """The message is stamped with the Unix time of `monotonic_s`, if that is given."""
        if isinstance(message, OdometryMessage):
            offset_s = time.time() - time.monotonic()
            unix_s = None if monotonic_s is None else monotonic_s + offset_s
            message = message.model_copy(update={"time": unix_s}).payload()
        self.link.send_raw(self.topic, message)

    def send_pose(self, monotonic_s: float, pose: tuple[float, float, float]) -> None:
        x_m, y_m, heading_rad = pose
        self.send(OdometryMessage(x=x_m, y=y_m, heading=heading_rad), monotonic_s)


def paced(cues: Iterable[Cue], specs: Sequence[StreamSpec], rate_hz: float) -> Iterator[Cue]:
    """The same bytes, timed so that each board completes `rate_hz` frames a second.

    Odometry keeps its place between the frames.
    """
    decoders = [make_decoder(spec) for spec in specs]
    frames: Counter[int] = Counter()
    held: list[OdometryCue] = []
    old_s = new_s = 0.0
    for cue in cues:
        if isinstance(cue, OdometryCue):
            held += [cue] if len(held) < _MOST_HELD else []
            continue
        board, data, sent = cue.board, cue.data, 0
        for start in range(0, len(data), _PACING_BYTES):
            end = start + _PACING_BYTES
            if completed := decoders[board].feed(data[start:end]):
                if (due_s := frames[board] / rate_hz) > new_s or not frames:
                    yield from _squeezed(held, (old_s, cue.time_s), (new_s, due_s))
                    held, old_s, new_s = [], cue.time_s, due_s
                yield Chunk(due_s, board, data[sent:end])
                frames[board] += len(completed)
                sent = end
        if sent < len(data) or not data:
            yield Chunk(new_s, board, data[sent:])


def _squeezed(
    cues: list[OdometryCue], old_s: tuple[float, float], new_s: tuple[float, float]
) -> Iterator[OdometryCue]:
    """Moves cues from one span of time into another."""
    scale = (new_s[1] - new_s[0]) / (old_s[1] - old_s[0]) if old_s[1] > old_s[0] else 0.0
    for time_s, message, lag_s in cues:
        moved_s = min(new_s[0] + scale * (time_s - old_s[0]), new_s[1])
        yield OdometryCue(moved_s, message, lag_s and scale * lag_s)


def play(
    cues: Iterable[Cue], boards: Sequence[SimulatedBoard], wheels: OdometrySender | None
) -> None:
    """Keeps to the cues' times, but stands still while a board has no reader."""
    for board in boards:
        _await_reader(board)
    started_s = time.monotonic()
    heard_from = set()
    for cue in cues:
        time.sleep(max(started_s + cue.time_s - time.monotonic(), 0.0))
        if isinstance(cue, OdometryCue):
            if wheels:
                due_s = started_s + cue.time_s
                wheels.send(cue.message, None if cue.lag_s is None else due_s - cue.lag_s)
            continue
        board = boards[cue.board]
        if cue.data:
            heard_from.add(cue.board)
        elif cue.board in heard_from:  # The port was lost here, so lose it again.
            board.wait_until_read()
            board.unplug()
            board.plug()
        while not board.send_bytes(cue.data):
            _await_reader(board)
            started_s = time.monotonic() - cue.time_s
    for board in boards:
        board.wait_until_read()


def _await_reader(board: SimulatedBoard) -> None:
    log.info("Waiting for a reader at %s, such as `vlpd run` or `vlpd monitor`.", board.port)
    board.wait_for_reader()
