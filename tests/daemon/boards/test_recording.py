from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.sites import write_site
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
