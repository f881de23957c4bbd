"""The binary format: checked packets that carry the board's time and name its frequencies."""

import math
import struct
from collections.abc import Sequence

from vlp_protocol import packets
from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.diagnosis import wrong_led_count
from vlp_protocol.frame import BOARD_TIME_WRAP_US, Frame
from vlp_protocol.packets import Hello
from vlp_protocol.splitter import Splitter
from vlp_protocol.stream import StreamSpec

_SEQ_WRAP = 1 << 32
_HELLO_EVERY_S = 1.0
#: Lets a board state the frequency that its timer really makes, such as 734.97 Hz for 735.
_FREQUENCY_TOLERANCE = 2e-4
#: Frames of an unknown plan to refuse before saying that the hello is overdue.
_HELLO_PATIENCE_FRAMES = 300

_NO_HELLO = (
    "the board's frequencies are not exactly the site file's, and it sends no hello to name them. "
    "Make the firmware send a hello each second."
)


def resembles(data: bytes) -> bool:
    return any(packets.unwrap(piece) for piece in data.split(packets.DELIMITER))


class BinaryDecoder(Decoder):
    def __init__(self, spec: StreamSpec) -> None:
        super().__init__(spec, patience_bytes=packets.LONGEST_PACKET + 100)
        self._splitter = Splitter(packets.DELIMITER, packets.LONGEST_PACKET)
        self._any_plan_fits = not any(spec.frequencies_hz)
        self._known_plans = {
            packets.plan_tag(spec.frequencies_hz),
            packets.plan_tag([None] * len(spec.led_ids)),
        }
        self._hello_plan: int | None = None
        self._hello_mismatch: str | None = None
        self._frames_without_hello = 0
        self._last_body = b""
        self._last_seq: int | None = None

    def _decode(self, data: bytes) -> list[Frame]:
        frames = []
        for piece in self._splitter.feed(data):
            body = packets.unwrap(piece) if piece else None
            if body is None:
                self.counts["damaged"] += 1
                continue
            try:
                frame = self._read_packet(body)
            except struct.error:
                self.counts["damaged"] += 1
                continue
            self._understood()
            if frame:
                frames.append(frame)
        return frames

    def _read_packet(self, body: bytes) -> Frame | None:
        """Packets of other kinds are passed over: they are for a later host."""
        version, kind = body[0], body[1]
        if version != packets.VERSION:
            self.counts["refused"] += 1
            self._mismatch = (
                f"the board speaks version {version} of the binary format, "
                f"and this vlpd knows version {packets.VERSION}. Upgrade vlpd."
            )
        elif kind == packets.KIND_FRAME:
            return self._read_frame(body)
        elif kind == packets.KIND_HELLO:
            self.hello, self._hello_plan = packets.unpack_hello(body)
            self._mismatch = self._hello_mismatch = _compare(self.hello, self._spec)
            self._frames_without_hello = 0
        return None

    def _read_frame(self, body: bytes) -> Frame | None:
        frame, plan = packets.unpack_frame(body)
        # A link that repeats itself must not pass off an old frame as a new one.
        repeated, self._last_body = body == self._last_body, body
        if not repeated:
            self._follow_seq(frame.seq or 0)
        if repeated or not self._fits_site(len(frame.rss), plan):
            self.counts["refused"] += 1
            return None
        return frame

    def _fits_site(self, led_count: int, plan: int) -> bool:
        if led_count != len(self._spec.led_ids):
            self._mismatch = wrong_led_count(led_count, len(self._spec.led_ids))
        elif self._any_plan_fits or plan in self._known_plans or plan == self._hello_plan:
            self._mismatch = self._hello_mismatch
        else:
            self._frames_without_hello += 1
            if self._frames_without_hello >= _HELLO_PATIENCE_FRAMES:
                self._mismatch = _NO_HELLO
            return False
        return self._mismatch is None

    def _follow_seq(self, seq: int) -> None:
        if self._last_seq is not None:
            skipped = (seq - self._last_seq - 1) % _SEQ_WRAP
            if skipped < _SEQ_WRAP // 2:
                self.counts["lost"] += skipped
            else:
                self.counts["resets"] += 1
        self._last_seq = seq


def _compare(hello: Hello, spec: StreamSpec) -> str | None:
    """How the hello contradicts the site file. A frequency that either leaves out is not judged."""
    if len(hello.frequencies_hz) != len(spec.led_ids):
        return wrong_led_count(len(hello.frequencies_hz), len(spec.led_ids))
    leds = zip(spec.led_ids, hello.frequencies_hz, spec.frequencies_hz, strict=True)
    differences = [
        f"{led} is {board_hz:g} Hz on the board and {site_hz:g} Hz in the site file"
        for led, board_hz, site_hz in leds
        if board_hz and site_hz
        if not math.isclose(board_hz, site_hz, rel_tol=_FREQUENCY_TOLERANCE)
    ]
    if not differences:
        return None
    more = f", and {len(differences) - 3} more" if len(differences) > 3 else ""
    return (
        f"the board's frequencies differ from the site file's: {'; '.join(differences[:3])}{more}. "
        "Correct frequency_hz, or flash the board with the site's frequencies."
    )


class BinaryEncoder(Encoder):
    def __init__(self, spec: StreamSpec) -> None:
        self._hello = packets.wrap(packets.pack_hello(Hello(spec.board_id, spec.frequencies_hz)))
        self._plan = packets.plan_tag(spec.frequencies_hz)
        self._seq = 0
        self._hello_sent_s: float | None = None

    def start(self) -> bytes:
        return self._hello

    def encode(
        self, rss: Sequence[float], time_s: float, saturated: Sequence[bool] | None = None
    ) -> bytes:
        time_us = round(time_s * 1e6) % BOARD_TIME_WRAP_US
        flags = (False,) * len(rss) if saturated is None else tuple(saturated)
        frame = Frame(tuple(rss), flags, self._seq, time_us)
        self._seq = (self._seq + 1) % _SEQ_WRAP
        return self._hello_if_due(time_s) + packets.wrap(packets.pack_frame(frame, self._plan))

    def _hello_if_due(self, time_s: float) -> bytes:
        if self._hello_sent_s is None:
            self._hello_sent_s = time_s
        if abs(time_s - self._hello_sent_s) < _HELLO_EVERY_S:
            return b""
        self._hello_sent_s = time_s
        return self._hello
