"""The rules that each parser must keep for any bytes, and sound inputs to start from.

benchmarks/fuzz.py hands them to atheris, and tests/system/test_fuzz_targets.py keeps them working.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from tests.support.streams import RSS, encode, stream_spec
from vlp_protocol import make_decoder, packets
from vlp_protocol.clock import BoardClock


class Target(NamedTuple):
    #: Given the bytes and a folder for files, raises if the parser crashes or breaks a rule.
    check: Callable
    seeds: Callable[[], list[bytes]]


# Windows are short, so that a small input fills several.
SAMPLING = {"window_s": 0.024, "step_s": 0.008}


def check_stream(format, data, _folder):
    """The first byte chooses the size of a read, and whether the site file gives adc_range."""
    choice, stream = data[0] if data else 0, data[1:]
    spec = stream_spec(format, adc_range=(0, 1023) if choice % 2 else None, **SAMPLING)
    whole, split, clock = make_decoder(spec), make_decoder(spec), BoardClock()
    frames, stamps_s, read_bytes = [], [], 1 + choice
    for start in range(0, len(stream), read_bytes):
        read, arrived_s = split.feed(stream[start : start + read_bytes]), start / 100
        frames += read
        stamps_s += clock.stamp_all(read, arrived_s)
        assert not read or -math.inf < stamps_s[-1] <= arrived_s
    assert repr(frames) == repr(whole.feed(stream))
    assert split.counts == whole.counts
    assert all(earlier <= later for earlier, later in pairwise(stamps_s))
    for frame in frames:
        assert len(frame.rss) == len(frame.saturated) == len(RSS)
        assert not any(map(math.isinf, frame.rss))
    assert (split.problem or "").isprintable()
    assert split.hello is None or split.hello.name.isprintable()


# No mutation gets past a CRC, so half the binary inputs are bodies, and get a true one.
BETWEEN_BODIES = b"\xa5\x5a"


def check_binary(data, folder):
    if data and data[0] % 2:
        data = data[:1] + b"".join(map(packets.wrap, data[1:].split(BETWEEN_BODIES)))
    check_stream("binary", data, folder)


def binary_seeds():
    stream = encode(stream_spec("binary"), [RSS] * 12)
    bodies = [packets.unwrap(piece) for piece in stream.split(packets.DELIMITER) if piece]
    return [b"\x10" + stream, b"\x31" + BETWEEN_BODIES.join(bodies)]


def text_seeds():
    lines = [
        b"14.8,nan,,ovf,",
        b"1;2;3",
        b">L1:14.8, L2 = 2\tL3:-3 L4:4e-5 L5:1",
        b"L1:1 L2:2 L3:3 L4:4\nL1:1 L2:2\nL1:1 L2:2\nax=0.1 ay=0.2 az=9.8",
        b"board=top (1.5, None, 3, 4)",
        b"{'L1': 1, 'L2': None, 'L3': nan, 'L4': inf, 'on': True}",
        b'{"board": "a\\u001b", "rss": {"L1": 1, "L2": 2, "L3": 3, "L4": 4}, "saturated": ["L2"]}',
        b'{"rss": [1, null, 3, 4]}',
    ]
    return [b"\x20\n" + (line + b"\r\n") * 4 for line in lines]


def samples_seeds():
    stream = encode(stream_spec("samples", adc_range=(0, 1023), **SAMPLING), [RSS] * 9, 0.008)
    return [b"\x41" + stream, b"\x40" + stream.replace(b"\n", b","), b"\x40" + b"1,50,3,400\n" * 40]


TARGETS = {
    "binary": Target(check_binary, binary_seeds),
    "text": Target(partial(check_stream, "text"), text_seeds),
    "samples": Target(partial(check_stream, "samples"), samples_seeds),
}
