"""The packets of the binary format, byte for byte as docs/protocol.md gives them."""

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from vlp_protocol import cobs
from vlp_protocol.frame import Frame

VERSION = 1
KIND_HELLO = 1
KIND_FRAME = 2
DELIMITER = b"\0"
#: Between delimiters. A frame of 64 LEDs takes 289, so there is room for later fields.
LONGEST_PACKET = 512
LONGEST_NAME = 32

_HELLO_HEAD = struct.Struct("<BBBff")  # version, kind, LEDs, sample rate, window
_FRAME_HEAD = struct.Struct("<BBBIIII")  # version, kind, LEDs, plan, seq, time, age
_CRC_BYTES = 4
_LARGEST_FLOAT32 = 3.4028234663852886e38


@dataclass(frozen=True)
class Hello:
    """What a board says of itself. None stands for what it does not state."""

    name: str
    frequencies_hz: tuple[float | None, ...]
    sample_rate_hz: float | None = None
    window_s: float | None = None


def printable(name: str) -> str:
    """A board's name reaches logs and terminals, so its control characters stop here."""
    return "".join(character if character.isprintable() else "?" for character in name)


def wrap(body: bytes) -> bytes:
    """A body as it goes on the wire. A delimiter on each side keeps noise out of the packet."""
    crc = zlib.crc32(body).to_bytes(_CRC_BYTES, "little")
    return DELIMITER + cobs.stuff(body + crc) + DELIMITER


def unwrap(piece: bytes) -> bytes | None:
    """The body of what lay between two delimiters, or None if it is damaged."""
    packet = cobs.unstuff(piece)
    if packet is None or len(packet) < 2 + _CRC_BYTES:
        return None
    body, crc = packet[:-_CRC_BYTES], packet[-_CRC_BYTES:]
    return body if zlib.crc32(body) == int.from_bytes(crc, "little") else None


def plan_tag(frequencies_hz: Sequence[float | None]) -> int:
    """A checksum of the frequencies. Every frame carries it, so none need wait for a hello."""
    return zlib.crc32(_pack_frequencies(frequencies_hz))


def pack_hello(hello: Hello) -> bytes:
    count = len(hello.frequencies_hz)
    head = _HELLO_HEAD.pack(
        VERSION, KIND_HELLO, count, hello.sample_rate_hz or 0, hello.window_s or 0
    )
    name = hello.name.encode()[:LONGEST_NAME]
    return head + _pack_frequencies(hello.frequencies_hz) + bytes([len(name)]) + name


def unpack_hello(body: bytes) -> tuple[Hello, int]:
    """The hello and its plan tag. Raises struct.error if the body is too short."""
    _, _, count, sample_rate_hz, window_s = _HELLO_HEAD.unpack_from(body)
    *frequencies_hz, name_bytes = struct.unpack_from(f"<{count}fB", body, _HELLO_HEAD.size)
    plan_end = _HELLO_HEAD.size + 4 * count
    (raw_name,) = struct.unpack_from(f"{name_bytes}s", body, plan_end + 1)
    name = printable(raw_name.decode(errors="replace"))
    hello = Hello(
        name, tuple(map(_stated, frequencies_hz)), _stated(sample_rate_hz), _stated(window_s)
    )
    return hello, zlib.crc32(body[_HELLO_HEAD.size : plan_end])


def pack_frame(frame: Frame, plan: int) -> bytes:
    count = len(frame.rss)
    head = _FRAME_HEAD.pack(
        VERSION, KIND_FRAME, count, plan, frame.seq, frame.board_time_us, frame.age_us
    )
    rss = [value if abs(value) <= _LARGEST_FLOAT32 else math.nan for value in frame.rss]
    flags = sum(1 << led for led, saturated in enumerate(frame.saturated) if saturated)
    return head + struct.pack(f"<{count}f", *rss) + flags.to_bytes((count + 7) // 8, "little")


def unpack_frame(body: bytes) -> tuple[Frame, int]:
    """The frame and its plan tag. Raises struct.error if the body is too short."""
    _, _, count, plan, seq, time_us, age_us = _FRAME_HEAD.unpack_from(body)
    *rss, flag_bytes = struct.unpack_from(f"<{count}f{(count + 7) // 8}s", body, _FRAME_HEAD.size)
    if not math.isfinite(sum(rss)):
        rss = [value if math.isfinite(value) else math.nan for value in rss]
    flags = int.from_bytes(flag_bytes, "little")
    saturated = tuple(bool(flags >> led & 1) for led in range(count)) if flags else (False,) * count
    return Frame(tuple(rss), saturated, seq, time_us, age_us), plan


def _pack_frequencies(frequencies_hz: Sequence[float | None]) -> bytes:
    return struct.pack(f"<{len(frequencies_hz)}f", *(hz or 0 for hz in frequencies_hz))


def _stated(value: float) -> float | None:
    return value if 0 < value < math.inf else None
