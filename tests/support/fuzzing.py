"""The rules that each parser must keep for any bytes, and sound inputs to start from.

benchmarks/fuzz.py hands them to atheris, and tests/system/test_fuzz_targets.py keeps them working.
"""

import io
import json
import math
import re
import zipfile
from collections.abc import Callable
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl

from tests.support.streams import RSS, encode, stream_spec
from vlp_calibration.tables import read_survey_or_drive, read_table
from vlp_daemon.boards.recording import Recording, is_recording
from vlp_daemon.mqtt.odometry_message import BadMessageError, parse_odometry
from vlp_positioning.errors import InputError
from vlp_protocol import make_decoder, packets
from vlp_protocol.clock import BoardClock
from vlp_simulation.rooms import paper_site

FIXTURES = Path(__file__).parents[1] / "fixtures"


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


def check_odometry(data, _folder):
    try:
        message = parse_odometry(data)
    except BadMessageError as refusal:
        assert str(refusal).isprintable()
        return
    assert all(math.isfinite(value) for _, value in message if value is not None)
    assert parse_odometry(message.payload()) == message


def odometry_seeds():
    own = {"time": 1797830000.1, "x": 1.2, "y": 0.3, "heading": 0.5, "roll": 0, "pitch": -1e-2}
    turn = {"x": 0.0, "y": 0.1, "z": 0.6, "w": 0.8}
    ros = {
        "header": {"stamp": {"sec": 17, "nanosec": 5}, "frame_id": "odom"},
        "pose": {"pose": {"position": {"x": 1, "y": 2, "z": 0}, "orientation": turn}},
    }
    return [json.dumps(each).encode(code) for each in (own, ros) for code in ("utf-8", "utf-16")]


def check_recording(data, folder):
    path = folder / "input.jsonl"
    path.write_bytes(data)
    if not is_recording(path):
        return
    with refusal_allowed():
        recording = Recording(path)
        for chunk in recording.chunks():
            assert 0 <= chunk.time_s < math.inf
            assert 0 <= chunk.board < len(recording.boards)
            assert isinstance(chunk.data, bytes)


def recording_seeds():
    return [path.read_bytes() for path in sorted(FIXTURES.glob("recording-*"))]


SITE = paper_site()
# No mutation gets past a zip file's checksums, so an input that starts so is a workbook's sheet.
SHEET_START, SHEET_NAME = b"<worksheet", "xl/worksheets/sheet1.xml"


def check_table(data, folder):
    is_workbook = data.startswith((SHEET_START, b"PK"))
    path = folder / ("input.xlsx" if is_workbook else "input.csv")
    if data.startswith(SHEET_START):
        with zipfile.ZipFile(path, "w") as workbook:
            for name, part in (workbook_parts() | {SHEET_NAME: data}).items():
                workbook.writestr(name, part)
    else:
        path.write_bytes(data)
    columns = ["x", "y", *SITE.led_ids] if len(data) % 4 == 0 else None
    with refusal_allowed():
        table = read_table(path, SITE, columns)
        assert table.rss.shape == (len(table), len(SITE.leds))
        assert table.time_s is None or np.isfinite(table.time_s).all()
        assert table.heading_rad is None or len(table.heading_rad) == len(table)
        assert np.isfinite(table.need_points()).all()
    with refusal_allowed():
        read_survey_or_drive(path, SITE, columns)


@cache
def workbook_bytes():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in [["x", "y", *SITE.led_ids], [0, 0.5, 1, 2, 3, 4], [1, "=1+1", 2, None, "3", 5]]:
        book.active.append(row)
    book.active.merge_cells("G1:H1")
    book.save(saved)
    return saved.getvalue()


@cache
def workbook_parts():
    with zipfile.ZipFile(io.BytesIO(workbook_bytes())) as workbook:
        return {name: workbook.read(name) for name in workbook.namelist()}


def table_seeds():
    def rows(header, row):
        return header + "".join(row.replace("#", digit) + "\n" for digit in "0121")

    texts = [
        rows("x,y,z,t,L1,L2,L3,L4\n", "#,0.#,-0.65,#.5,1e-5,2,,nan"),
        rows("sep=;\nx (cm);y [mm];L1;L2;L3;L4\n", '#0;1#,5;"1,5";2;3;#'),
        rows("", "# 1.# 5 6 7 8"),
        rows("time\tL1\tL2\tL3\tL4\n", "2026-01-02T03:04:0#.5Z\t1\t2\t3\t#"),
        rows("odom_x,odom_y,odom_heading,roll,heading,L1,L2,L3,L4\n", "#,0,0.#,0,1,1,2,3,4"),
        rows('"x" "y" "L1" "L2" "L3" "L4"\n', '"#" # 0 1 2 3 4'),
        rows(",,rss,,,\nx,y,L1,L2,L3,L4\n", "#,1,1,2,3,4"),
        rows("", "12:34:5#.100 -> 1,2,3,#"),
        rows("", "L1:1,L2:2,L3:3,L4:#"),
        rows("", '{"board": "top", "t": #, "rss": {"L1": 1, "L2": 2, "L3": null, "L4": 4}}'),
    ]
    workbooks = [workbook_bytes(), workbook_parts()[SHEET_NAME]]
    return [*(text.encode() for text in texts), texts[0].encode("utf-16"), *workbooks]


@contextmanager
def refusal_allowed():
    """A refusal is right for bad input, if it cannot drive the terminal that shows it."""
    try:
        yield
    except InputError as refusal:
        assert not re.search(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", str(refusal)), ascii(str(refusal))


TARGETS = {
    "binary": Target(check_binary, binary_seeds),
    "text": Target(partial(check_stream, "text"), text_seeds),
    "samples": Target(partial(check_stream, "samples"), samples_seeds),
    "odometry": Target(check_odometry, odometry_seeds),
    "recording": Target(check_recording, recording_seeds),
    "table": Target(check_table, table_seeds),
}
