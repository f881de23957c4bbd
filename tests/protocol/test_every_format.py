"""One suite, run over the binary, text and samples formats."""

import gc
import itertools
import math
import random
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.streams import FORMATS, RSS, at_wrong_baud, decode, encode, stream_spec
from vlp_protocol import make_decoder, make_encoder
from vlp_protocol.clock import BoardClock

ROWS = np.array(RSS) * np.linspace(1, 2, 40)[:, None]


@pytest.fixture(params=FORMATS)
def spec(request):
    return stream_spec(request.param)


def rss_of(frames):
    return np.array([frame.rss for frame in frames])


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e4])
def test_every_frame_comes_back_from_the_first_in_any_unit(spec, unit):
    frames, decoder, problems = decode(spec, encode(spec, ROWS * unit))
    assert rss_of(frames) == pytest.approx(ROWS * unit, rel=1e-6, abs=0)
    assert not any(flag for frame in frames for flag in frame.saturated)
    assert not problems
    assert not any(decoder.counts.values())


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("count", [1, 8, 9, 64])
def test_from_one_to_64_leds_are_carried(format, count):
    spec = stream_spec(format, 410.0 + 30 * np.arange(count), sample_rate_hz=8000.0)
    rows = np.random.default_rng(count).uniform(1e-6, 1e-4, (4, count))
    frames, _, problems = decode(spec, encode(spec, rows), read_bytes=7)
    assert rss_of(frames) == pytest.approx(rows, rel=1e-5)
    assert not problems


@pytest.mark.parametrize("format", FORMATS)
def test_saturation_is_flagged_on_that_frame_alone(format):
    spec = stream_spec(format, adc_range=(0, 4095))
    encoder = make_encoder(spec)
    flags = [None, (False, True, False, False), None]
    data = b"".join(encoder.encode(RSS, n / 10, each) for n, each in enumerate(flags))
    frames, _, _ = decode(spec, encoder.start() + data)
    assert [frame.saturated[1] for frame in frames] == [False, True, False]


def test_darkness_is_frames_of_zero(spec):
    frames, _, problems = decode(spec, encode(spec, np.zeros((20, 4))))
    assert [(frame.rss, any(frame.saturated)) for frame in frames] == [((0, 0, 0, 0), False)] * 20
    assert not problems


@given(data=st.data())
def test_any_split_of_a_damaged_stream_gives_the_same_frames_and_counts(spec, data):
    stream = bytearray(encode(spec, ROWS[:6]))
    junk = st.binary(max_size=8) | st.sampled_from([b"7" * 9000, b"\n1,2\n" * 4, b"\r\n", b"\0"])
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.integers(0, len(stream)))
        stream[at : at + data.draw(st.integers(0, 5))] = data.draw(junk)
    stream = bytes(stream)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=30)))

    whole, split = make_decoder(spec), make_decoder(spec)
    parts = [stream[a:b] for a, b in itertools.pairwise([0, *cuts, len(stream)])]
    assert repr([frame for part in parts for frame in split.feed(part)]) == repr(whole.feed(stream))
    assert split.counts == whole.counts


def test_a_byte_at_a_time_gives_the_same_frames(spec):
    data = encode(spec, ROWS[:8])
    assert decode(spec, data, read_bytes=1)[0] == make_decoder(spec).feed(data)


def test_a_port_opened_at_any_byte_gives_only_true_frames(spec):
    data = encode(spec, [RSS] * 4)
    for cut in range(120):
        frames, _, problems = decode(spec, data[cut:], read_bytes=4096)
        assert rss_of(frames) == pytest.approx(np.tile(RSS, (len(frames), 1)), rel=1e-5)
        assert not problems
        if cut >= len(data) / 2:
            break


@pytest.mark.parametrize("filler", [b"7", b"\0", b"\n", b",", b"1,", b"L1:1 ", b"\xff\x01"])
def test_no_input_grows_a_buffer(spec, filler):
    decoder, block = make_decoder(spec), filler * (20_000 // len(filler))
    decoder.feed(make_encoder(spec).start())
    tracemalloc.start()
    try:
        for _ in range(4):
            decoder.feed(block)
        gc.collect()
        held_bytes, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held_bytes < 30_000


def test_an_endless_line_is_counted_once_and_frames_resume_after_it(spec):
    data = encode(spec, [RSS] * 3) + b"7" * 100_000 + encode(spec, [RSS] * 5)
    frames, decoder, _ = decode(spec, data, read_bytes=4096)
    assert decoder.counts["damaged"] == 1
    assert rss_of(frames[-4:]) == pytest.approx(np.tile(RSS, (4, 1)), rel=1e-5)
    assert decoder.problem is None


def test_garbage_is_named_once_gives_no_frame_and_is_forgotten_when_it_ends(spec):
    frames, decoder, problems = decode(spec, random.Random(1).randbytes(200_000))
    assert not frames
    assert len(problems) == 1
    assert "garbage" in problems[0]
    assert len(decoder.feed(encode(spec, ROWS))) >= len(ROWS) - 1
    assert decoder.problem is None


@pytest.mark.parametrize("baud", [9600, 38400, 57600, 74880, 230400, 921600])
def test_a_wrong_baud_rate_is_named_once_and_gives_no_frame(spec, baud):
    rows = np.random.default_rng(0).uniform(10, 300, (10 if spec.format == "samples" else 600, 4))
    frames, _, problems = decode(spec, at_wrong_baud(encode(spec, rows), baud / 115200))
    assert not frames
    assert len(problems) == 1
    assert "baud" in problems[0]


def test_a_baud_rate_two_percent_off_does_no_harm(spec):
    frames, _, _ = decode(spec, at_wrong_baud(encode(spec, ROWS) + b"\n\0", 1.02))
    assert rss_of(frames) == pytest.approx(ROWS, rel=1e-6)


@pytest.mark.parametrize(("sent", "expected"), list(itertools.permutations(FORMATS, 2)))
def test_a_wrong_format_is_named_once_with_the_right_one_and_gives_no_frame(sent, expected):
    rows = np.random.default_rng(0).normal(RSS, 1, (200, 4))
    frames, _, problems = decode(stream_spec(expected), encode(stream_spec(sent), rows))
    assert not frames
    assert len(problems) == 1
    assert f'format = "{sent}"' in problems[0]


def test_another_device_on_the_port_is_named_once(spec):
    gps = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
    frames, _, problems = decode(spec, gps * 200)
    assert not frames
    assert len(problems) == 1
    assert "that the port is the board's" in problems[0]


def test_a_boot_banner_is_no_problem(spec):
    banner = b"\xf0\x00\r\nPhotodiode board v1.2\r\nrate: fast, LEDs: four\r\nReady.\r\n"
    frames, _, problems = decode(spec, banner + encode(spec, [RSS] * 10))
    assert len(frames) >= 9
    assert not problems


@pytest.mark.parametrize("format", ["binary", "text"])
@pytest.mark.parametrize("count", [3, 5])
def test_a_wrong_number_of_leds_is_named_once_and_gives_no_frame(format, count):
    data = encode(stream_spec(format, [None] * count), np.ones((100, count)))
    frames, decoder, problems = decode(stream_spec(format), data)
    assert not frames
    assert len(problems) == 1
    assert f"the board sends {count}, but the site file lists 4" in problems[0]
    assert decoder.counts["refused"] >= 98


@pytest.mark.parametrize("format", ["binary", "text"])
def test_a_missing_reading_stays_missing(format):
    spec = stream_spec(format)
    (frame,), _, _ = decode(spec, encode(spec, [(1.0, math.nan, 0.0, -2.0)]))
    assert frame.rss == pytest.approx((1.0, math.nan, 0.0, -2.0), nan_ok=True)


def test_stamps_keep_the_pace_of_the_board_and_never_lie_ahead(spec):
    frames, _, _ = decode(spec, encode(spec, ROWS))
    clock = BoardClock()
    arrivals_s = 500 + 0.1 * np.arange(len(frames))
    stamps_s = np.array([clock.stamp(*each) for each in zip(frames, arrivals_s, strict=True)])
    half_window_s = 0.05 if spec.format == "samples" else 0.0
    assert stamps_s == pytest.approx(arrivals_s - half_window_s, abs=1e-6)
