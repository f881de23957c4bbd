"""docs/protocol.md says the truth: firmware is written from it."""

import math
import re
import struct
import zlib
from pathlib import Path

import pytest
from cobs import cobs

from tests.support.streams import RSS, decode, stream_spec
from vlp_protocol import Frame, packets

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
HELLO = packets.Hello("top", (1255.0, 1357.0, 1537.0, 1836.0), 8000.0, 0.1)
FRAME = Frame((14.5, 200.0, math.nan, 511.0), (False, False, False, True), 7, 750_000, 50_000)


def worked_bytes():
    """The body, the CRC and the bytes on the wire, for the hello and then the frame."""
    examples = re.findall(r"```\nbody(.*?)\ncrc(.*?)\nwire(.*?)```", PAGE, re.DOTALL)
    hex_of_line = re.compile(r"^(?: +[0-9a-f]{2}\b)+", re.MULTILINE)
    return [[bytes.fromhex("".join(hex_of_line.findall(p))) for p in each] for each in examples]


def code_block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_worked_bytes_follow_from_the_pages_own_rules():
    frequencies = struct.pack("<4f", *HELLO.frequencies_hz)
    hello = struct.pack("<BBBff", 1, 1, 4, 8000, 0.1) + frequencies + b"\x03top"
    fields = (zlib.crc32(frequencies), 7, 750_000, 50_000, *FRAME.rss, 0b1000)
    frame = struct.pack("<BBBIIII4fB", 1, 2, 4, *fields)
    for (body, crc, wire), expected in zip(worked_bytes(), (hello, frame), strict=True):
        assert body == expected
        assert crc == struct.pack("<I", zlib.crc32(body))
        assert wire == b"\0" + cobs.encode(body + crc) + b"\0"


def test_the_encoder_gives_the_worked_bytes():
    plan = packets.plan_tag(HELLO.frequencies_hz)
    bodies = packets.pack_hello(HELLO), packets.pack_frame(FRAME, plan)
    assert [packets.wrap(body) for body in bodies] == [wire for _, _, wire in worked_bytes()]


def test_the_decoder_reads_the_worked_bytes():
    data = b"".join(wire for _, _, wire in worked_bytes())
    frames, decoder, _ = decode(stream_spec("binary", HELLO.frequencies_hz), data)
    assert repr(frames) == repr([FRAME])
    assert (decoder.hello.name, decoder.hello.window_s) == ("top", pytest.approx(0.1))


def test_the_example_lines_are_all_the_same_frame():
    frames, _, _ = decode(stream_spec("text"), b"\n" + code_block("text").encode())
    assert [frame.rss for frame in frames] == [RSS] * 10


def test_the_python_example_runs():
    names = {}
    exec(code_block("python"), names)
    assert len(names["frames"]) == 1
