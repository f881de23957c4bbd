import json
import os
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.sites import write_site
from vlp_daemon.boards import recording
from vlp_daemon.boards.recording import Chunk, Recorder, Recording, is_recording
from vlp_daemon.site.file import load_site
from vlp_positioning.errors import InputError

FIXTURE = Path(__file__).parents[2] / "fixtures" / "recording-v1.jsonl"
HEADER, *LINES = FIXTURE.read_bytes().splitlines(keepends=True)
CHUNKS = [
    Chunk(0.001, 0, b""),
    Chunk(0.1, 0, b"9,9\n1,2,3,4\n5,6"),
    Chunk(0.2, 0, b",7,8\n"),
    Chunk(0.3, 0, b""),
    Chunk(0.4, 0, b"\n9,10,11,12\n"),
]


def chunks_of(content, folder):
    (folder / "drive").write_bytes(content)
    return list(Recording(folder / "drive").chunks())


def test_a_recording_of_format_1_still_opens():
    assert is_recording(FIXTURE)
    assert Recording(FIXTURE).boards == [("top", "text")]
    assert list(Recording(FIXTURE).chunks()) == CHUNKS


def test_every_byte_value_is_on_disk_before_the_recorder_is_closed(tmp_path):
    with Recorder(tmp_path / "drive", load_site(write_site(tmp_path)).boards) as recorder:
        recorder.add(0, bytes(range(256)), recorder.started_s + 1.5)
        assert list(Recording(tmp_path / "drive").chunks()) == [(1.5, 0, bytes(range(256)))]


def test_a_recording_cut_anywhere_keeps_its_whole_lines(tmp_path):
    body = b"".join(LINES)
    for cut in range(len(body)):
        assert chunks_of(HEADER + body[:cut], tmp_path) == CHUNKS[: body[:cut].count(b"}")]


@given(
    st.binary(max_size=60).filter(lambda noise: noise.strip())
    | st.sampled_from(
        [
            b"\0" * 4096,
            b"[" * 100_000,
            b'{"t": NaN, "board": 0, "data": ""}',
            b'{"t": 1e99, "board": 0, "data": ""}',
            b'{"t": 1, "board": -1, "data": ""}',
            b'{"t": 1, "board": 0, "data": "*"}',
            b'{"t": 1, "board": 0, "data": 7}',
        ]
    )
)
def test_a_damaged_line_costs_only_itself_and_is_reported(tmp_path, caplog, damage):
    caplog.clear()
    assert chunks_of(b"".join([HEADER, *LINES[:2], damage, b"\n", *LINES[2:]]), tmp_path) == CHUNKS
    assert "cut off or damaged" in caplog.text


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (b'{"vlpd_recording": 3}\n', "format 3, from a newer vlpd"),
        (HEADER[:40], "line 1: the recording's header is damaged"),
    ],
)
def test_a_newer_or_damaged_header_is_refused(tmp_path, header, cause):
    with pytest.raises(InputError, match=cause):
        chunks_of(header, tmp_path)


def test_a_recording_of_format_2_opens_with_its_odometry():
    first, second, good, bad, last = Recording(FIXTURE.with_name("recording-v2.jsonl")).entries()
    assert (first.data, second.data, last) == (b"", b"\n1,2,3,4\n", (0.2, 0, b"5,6,7,8\n"))
    assert (good.time_s, good.unix_s, json.loads(good.payload)["x"]) == (0.15, 1797850000.15, 1.2)
    assert bad.payload == b"not json"


@pytest.mark.parametrize(("with_odometry", "version"), [(False, 1), (True, 2)])
def test_only_a_recording_with_odometry_has_the_newer_format(tmp_path, with_odometry, version):
    with Recorder(tmp_path / "drive", load_site(write_site(tmp_path)).boards, with_odometry):
        assert json.loads((tmp_path / "drive").read_text())["vlpd_recording"] == version


def test_recording_stops_at_its_limit_and_keeps_what_it_has(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "LARGEST_BYTES", 2000)
    recorder = Recorder(tmp_path / "drive", load_site(write_site(tmp_path)).boards)
    with pytest.raises(InputError, match="the limit of a recording"), recorder:
        for _ in range(100):
            recorder.add(0, b"1,2,3,4\n", recorder.started_s)
    assert 1900 < (tmp_path / "drive").stat().st_size <= 2000
    assert {chunk.data for chunk in Recording(tmp_path / "drive").chunks()} == {b"1,2,3,4\n"}


@pytest.mark.parametrize("rest", [b"", b"\n" * 20_000], ids=["zeros", "blank-lines"])
def test_endless_damage_is_refused_without_reading_it_all(tmp_path, rest):
    (tmp_path / "drive").write_bytes(HEADER + LINES[0] + rest)
    os.truncate(tmp_path / "drive", 10**10)
    with pytest.raises(InputError, match="line 3: over 10,000 lines or 16 MiB in a row"):
        list(Recording(tmp_path / "drive").chunks())
