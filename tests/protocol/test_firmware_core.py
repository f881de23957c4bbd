"""The portable C core, compiled for this machine and held against the Python."""

import ctypes as c
import re
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.avr import FIRMWARE
from tests.support.light import square_waves
from tests.support.processes import need
from tests.support.streams import FREQUENCIES_HZ, RSS, encode, stream_spec
from vlp_protocol import Frame, packets
from vlp_protocol.demodulator import Demodulator
from vlp_protocol.planner import propose_frequencies

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]


class CBoard(c.Structure):
    _fields_ = (
        ("name", c.c_char_p),
        ("led_count", c.c_uint8),
        ("frequencies_hz", c.POINTER(c.c_float)),
        ("sample_rate_hz", c.c_float),
        ("window_s", c.c_float),
    )


class CFrame(c.Structure):
    _fields_ = (
        ("seq", c.c_uint32),
        ("time_us", c.c_uint32),
        ("age_us", c.c_uint32),
        ("rss", c.POINTER(c.c_float)),
        ("saturated", c.c_char_p),
    )


@pytest.fixture(scope="module")
def core(tmp_path_factory):
    library = tmp_path_factory.mktemp("core") / "core.so"
    sources = sorted(FIRMWARE.glob("core/*.c"))
    subprocess.run(
        [need("gcc"), *STRICT, "-shared", "-fPIC", *sources, "-o", library, "-lm"], check=True
    )
    core = c.CDLL(str(library))
    core.vlp_plan_tag.restype = c.c_uint32
    core.vlp_encode_hello.restype = core.vlp_encode_frame.restype = c.c_size_t
    core.vlp_demod_add.restype = core.vlp_demod_finish.restype = c.c_bool
    return core


def floats(values):
    return (c.c_float * len(values))(*(0 if value is None else value for value in values))


def c_packets(core, hello, frame):
    count, out = len(frame.rss), c.create_string_buffer(1024)
    sampling = (hello.sample_rate_hz or 0, hello.window_s or 0)
    board = CBoard(hello.name.encode(), count, floats(hello.frequencies_hz), *sampling)
    flags = np.packbits(frame.saturated, bitorder="little").tobytes()
    c_frame = CFrame(frame.seq, frame.board_time_us, frame.age_us, floats(frame.rss), flags)
    plan = c.c_uint32(core.vlp_plan_tag(c.byref(board)))
    hello_bytes = c.string_at(out, core.vlp_encode_hello(out, c.byref(board)))
    frame_bytes = c.string_at(out, core.vlp_encode_frame(out, count, plan, c.byref(c_frame)))
    # The room that VLP_HELLO_BYTES and VLP_FRAME_BYTES promise.
    assert len(hello_bytes) <= 12 + 4 * count + 32 + 8
    assert len(frame_bytes) <= 19 + 4 * count + len(flags) + 8
    return hello_bytes, frame_bytes


def assert_same_bytes(core, hello, frame):
    plan = packets.plan_tag(hello.frequencies_hz)
    bodies = packets.pack_hello(hello), packets.pack_frame(frame, plan)
    assert c_packets(core, hello, frame) == tuple(map(packets.wrap, bodies))


@given(st.data(), st.integers(1, 64))
def test_c_and_python_give_the_same_bytes_for_the_same_frames(core, data, count):
    def per_led(values):
        return tuple(data.draw(st.lists(values, min_size=count, max_size=count)))

    stated, u32 = st.none() | st.floats(0.01, 1e6), st.integers(0, 2**32 - 1)
    name = data.draw(st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=40))
    hello = packets.Hello(name, per_led(stated), data.draw(stated), data.draw(stated))
    times = data.draw(st.tuples(u32, u32, u32))
    frame = Frame(per_led(st.floats(width=32)), per_led(st.booleans()), *times)
    assert_same_bytes(core, hello, frame)


@pytest.mark.parametrize("count", range(50, 65))
def test_they_agree_where_a_packet_has_no_zero_for_a_whole_cobs_block(core, count):
    frame = Frame((14.8,) * count, (True,) * count, 0x01010101, 0x01010101, 0x01010101)
    for name_bytes in range(1, 6):
        assert_same_bytes(core, packets.Hello("x" * name_bytes, (735.1,) * count, 1.1, 1.1), frame)


def test_the_c_gives_the_stream_of_a_simulated_board(core):
    hello, frame = packets.Hello("top", FREQUENCIES_HZ), Frame(RSS, (False,) * 4, 0, 0)
    assert b"".join(c_packets(core, hello, frame)) == encode(stream_spec("binary"), [RSS])


def c_demodulate(core, samples, frequencies_hz, window, adc_bits):
    """Each window's amplitudes, and whether it clipped."""
    demod, tones = (c.c_uint64 * 64)(), (c.c_uint64 * (2 * len(frequencies_hz)))()
    count, rss = len(frequencies_hz), floats(frequencies_hz)
    core.vlp_demod_init(
        demod, tones, floats(frequencies_hz), count, c.c_float(8000), window, adc_bits
    )
    for sample in samples.astype(int).tolist():
        if core.vlp_demod_add(demod, sample):
            clipped = core.vlp_demod_finish(demod, rss)
            yield list(rss), clipped


@pytest.mark.parametrize(("adc_bits", "window"), [(8, 400), (10, 800), (12, 800), (15, 16000)])
def test_the_c_demodulator_agrees_with_the_hosts_to_a_thousandth_of_the_range(
    core, adc_bits, window
):
    plan, top = propose_frequencies(4, 8000, window / 8000), 2**adc_bits
    rss = np.tile(top * np.array([0.005, 0.05, 0.1, 0.25]), (4 * window, 1))
    samples = np.round(square_waves(plan, rss, 8000, 0.1 * top, mains=0.2 * top, noise=0.5))
    host = Demodulator(plan, 8000, window)
    measured, clipped = zip(*c_demodulate(core, samples, plan, window, adc_bits), strict=True)
    expected = np.abs([host.fit(each).phasors for each in samples.reshape(-1, window)])
    assert np.array(measured) == pytest.approx(expected, abs=top / 1000)
    assert not any(clipped)


def test_a_wave_from_rail_to_rail_overflows_nothing_and_is_flagged(core):
    samples = 32767 * (np.arange(65535) * 547 / 8000 % 1 < 0.5)
    ((rss, clipped),) = c_demodulate(core, samples, [547.0], 65535, 15)
    assert rss == pytest.approx([32767 * 2 / np.pi], rel=0.002)
    assert clipped


def test_the_manuals_example_of_a_port_compiles(tmp_path):
    page = (FIRMWARE.parents[1] / "docs" / "hardware.md").read_text(encoding="utf-8")
    (tmp_path / "port.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    command = [need("gcc"), *STRICT, "-I", FIRMWARE / "core", "-c", "port.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
