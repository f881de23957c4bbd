"""The compiled ATmega328P programs, run under simavr."""

import numpy as np
import pytest

from tests.support import avr
from tests.support.streams import decode, stream_spec
from vlp_protocol import packets
from vlp_protocol.planner import (
    REFERENCE_SAMPLE_RATE_HZ,
    REFERENCE_WINDOW_S,
    propose_frequencies,
)


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    return avr.build_simulator(tmp_path_factory.mktemp("simavr"))


def plan(count):
    return propose_frequencies(count, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S)


def receive(simulator, elf, rss_by_frame, **light):
    frequencies_hz = plan(len(rss_by_frame[0]))
    data, chip = avr.run(simulator, elf, avr.pin_voltage(frequencies_hz, rss_by_frame, **light))
    frames, decoder, problems = decode(stream_spec("binary", frequencies_hz), data)
    assert not problems
    assert not any(decoder.counts.values())
    return frames, decoder.hello, data, chip


def build_for(folder, count, **settings):
    return avr.build_firmware(
        folder, "receiver", FREQUENCIES=", ".join(map(str, plan(count))), **settings
    )


@pytest.mark.parametrize("count", [1, 4, 8])
def test_ten_true_frames_a_second_with_no_sample_missed(simulator, tmp_path, count):
    elf = build_for(tmp_path, count)
    rss = np.random.default_rng(count).uniform(5, 400 / count, (30, count))
    frames, _, _, chip = receive(simulator, elf, rss, mains=150, noise=0.5)

    # The light is unfiltered, so the high harmonics of each LED leak into the others.
    assert np.array([frame.rss for frame in frames]) == pytest.approx(rss, abs=0.03 * rss.max())
    assert [frame.board_time_us for frame in frames] == list(range(50_000, 3_000_000, 100_000))
    assert not any(any(frame.saturated) for frame in frames)
    assert 1990 <= chip["conversions"]["shortest"] <= chip["conversions"]["longest"] <= 2010
    assert chip["busy"] < 0.95
    assert chip["baud"] == pytest.approx(115200, rel=0.025)
    assert avr.memory_bytes(elf)[1] + chip["stack_bytes"] < 1024


def test_the_default_build_is_the_planners_and_its_bytes_are_the_python_encoders(
    simulator, tmp_path
):
    elf = avr.build_firmware(tmp_path, "receiver", BOARD_NAME="front")
    frames, hello, data, _ = receive(simulator, elf, np.full((12, 4), 50))
    assert (hello.name, list(hello.frequencies_hz)) == ("front", plan(4))
    assert hello.sample_rate_hz == REFERENCE_SAMPLE_RATE_HZ
    assert hello.window_s == pytest.approx(REFERENCE_WINDOW_S)

    bodies = [packets.pack_frame(frame, packets.plan_tag(plan(4))) for frame in frames]
    again = packets.pack_hello(hello)
    assert data == b"".join(map(packets.wrap, [again, *bodies[:10], again, *bodies[10:]]))


def test_saturation_is_flagged_while_it_lasts(simulator, tmp_path):
    rss = np.repeat([[50] * 4, [50, 700, 50, 50], [50] * 4], 4, axis=0)
    frames, _, _, _ = receive(simulator, build_for(tmp_path, 4), rss)
    flagged = [all(frame.saturated) for frame in frames]
    # The light changes within a sample or two of a window's edge, so frames 3 and 8 may touch it.
    assert flagged[:3] + flagged[4:8] + flagged[9:] == [False] * 3 + [True] * 4 + [False] * 3


def test_a_chip_that_cannot_keep_up_reports_missing_readings_and_not_wrong_ones(
    simulator, tmp_path
):
    frames, _, _, _ = receive(
        simulator, build_for(tmp_path, 8, OPTIMISE="-O0"), np.full((10, 8), 40)
    )
    assert frames
    assert np.isnan([frame.rss for frame in frames]).all()


@pytest.mark.parametrize(
    ("target", "settings", "message"),
    [
        ("receiver", {"FREQUENCIES": " ".join(["500"] * 9)}, "over 8 LEDs"),
        ("flicker", {"FREQUENCY": 5}, "between 16 and 80000 Hz"),
    ],
)
def test_what_the_chip_cannot_do_is_refused_when_building(tmp_path, target, settings, message):
    with pytest.raises(RuntimeError, match=message):
        avr.build_firmware(tmp_path, target, **settings)


@pytest.mark.parametrize("frequency_hz", [50, 546, 734.5, 1743])
def test_the_led_flickers_at_the_set_frequency_and_half_the_time(simulator, tmp_path, frequency_hz):
    elf = avr.build_firmware(tmp_path, "flicker", FREQUENCY=frequency_hz)
    edges = avr.run(simulator, elf, bytes(avr.VOLTAGES_PER_S))[1]["edges"]
    half_period_cycles = edges["cycles"] / (edges["count"] - 1)
    assert avr.CLOCK_HZ / 2 / half_period_cycles == pytest.approx(frequency_hz, rel=1.2e-4)
    assert edges["longest"] - edges["shortest"] <= 2
