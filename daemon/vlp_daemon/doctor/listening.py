"""A few seconds of listening to the boards, and the search for a baud rate that works."""

import dataclasses
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from vlp_daemon.boards.board import Board, Boards
from vlp_daemon.boards.meter import Meter
from vlp_daemon.boards.pairing import PairedFrames, Pairer
from vlp_daemon.boards.repeats import Liveness
from vlp_daemon.logs import log
from vlp_daemon.site.file import BoardConfig
from vlp_positioning.geometry import Receiver
from vlp_protocol.formats import FORMATS, make_decoder, recognise
from vlp_protocol.packets import Hello

# Opening resets an Arduino, whose boot loader then keeps quiet for up to two seconds.
_PATIENCE_S = 6.0
_BAUD_PATIENCE_S = 3.0
_ENOUGH_S = 2.0
_ENOUGH_FRAMES = 100
_ENOUGH_BYTES = 300
_POLL_S = 0.05
# Never 1200, which starts some boot loaders.
_USUAL_BAUDS = (115200, 9600, 57600, 230400, 250000, 460800, 500000, 921600, 1000000, 38400, 19200)


@dataclass(frozen=True)
class Heard:
    """What came from one board. `board` is closed, but still knows its problem and counts."""

    board: Board
    meter: Meter
    data: bytes

    @cached_property
    def hello(self) -> Hello | None:
        decoder = make_decoder(self.board.config.stream)
        decoder.feed(self.data)
        return decoder.hello

    @property
    def is_garbage(self) -> bool:
        return bool(self.data) and not self.meter.frames and not _is_readable(self.data)


def listen(
    configs: Sequence[BoardConfig],
    receiver: Receiver,
    take: Callable[[list[PairedFrames]], bool],
) -> list[Heard]:
    """What each board sent. `take` gets the frames as the daemon would, and may ask for more."""
    meters = [Meter(config.stream, receiver) for config in configs]
    data = [bytearray() for _ in configs]
    pairer, wanted = Pairer(len(configs), len(configs[0].stream.led_ids)), False
    windows_s = [each.stream.window_s for each in configs if FORMATS[each.stream.format].bare_adc]
    deadline_s = time.monotonic() + _PATIENCE_S + 3 * max(windows_s, default=0.0)
    with Boards(configs, tap=lambda board, more, _: data[board].extend(more)) as boards:
        while wanted or not (
            time.monotonic() > deadline_s or all(map(_is_settled, boards.each, meters, data))
        ):
            frames = boards.poll(_POLL_S)
            for stamped in frames:
                meters[stamped.board].add(stamped)
            wanted = take(pairer.pair(frames, time.monotonic()))
    return list(map(Heard, boards.each, meters, map(bytes, data)))


def find_baud(config: BoardConfig) -> int | None:
    """The first usual rate at which the board's bytes are readable, in whatever format."""
    if config.is_url:
        return None
    log.info("Trying other baud rates on %s.", config.port)
    others = (baud for baud in _USUAL_BAUDS if baud != config.baud)
    return next((baud for baud in others if _works(dataclasses.replace(config, baud=baud))), None)


def _is_settled(board: Board, meter: Meter, data: bytearray) -> bool:
    """Whether more listening would tell nothing new."""
    if board.port_error or (board.problem and len(data) > 10 * _ENOUGH_BYTES):
        return True
    if not meter.knows_noise or board.repeats.state is Liveness.SUSPECT:
        return False
    span_s = meter.frames[-1].arrived_monotonic_s - meter.frames[0].arrived_monotonic_s
    return span_s >= _ENOUGH_S or len(meter.frames) >= _ENOUGH_FRAMES


def _works(config: BoardConfig) -> bool:
    data = bytearray()
    deadline_s = time.monotonic() + _BAUD_PATIENCE_S
    with Boards([config], tap=lambda _board, more, _s: data.extend(more)) as boards:
        while len(data) < _ENOUGH_BYTES and time.monotonic() < deadline_s:
            if boards.each[0].port_error:
                return False
            boards.poll(_POLL_S)
    return len(data) > _ENOUGH_BYTES // 10 and _is_readable(bytes(data))


def _is_readable(data: bytes) -> bool:
    """In any format."""
    return recognise(data[-10 * _ENOUGH_BYTES :]) is not None
