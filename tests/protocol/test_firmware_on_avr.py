"""The compiled ATmega328P programs, run under simavr."""

import functools
import shutil
import subprocess

import numpy as np
import pytest

from tests.support import avr
from tests.support.sites import write_site
from tests.support.streams import decode, stream_spec
from vlp_daemon.commands.firmware import firmware
from vlp_protocol import packets
from vlp_protocol.planner import (
    REFERENCE_SAMPLE_RATE_HZ,
    REFERENCE_WINDOW_S,
    propose_frequencies,
)


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    return avr.build_simulator(tmp_path_factory.mktemp("simavr"))


@functools.cache
def plan(count):
    return propose_frequencies(count, REFERENCE_SAMPLE_RATE_HZ, REFERENCE_WINDOW_S)


def receive(simulator, elf, rss_by_frame, **light):
    frequencies_hz = plan(len(rss_by_frame[0]))
    data, chip = avr.run(simulator, elf, avr.pin_voltage(frequencies_hz, rss_by_frame, **light))
    frames, decoder, problems = decode(stream_spec("binary", frequencies_hz), data)
    assert not problems
    assert not any(decoder.counts.values())
    return frames, decoder.hello, data, chip


def assert_regular(chip):
    """To within one instruction, which is as finely as the simulator sees the timer."""
    assert 1996 <= chip["conversions"]["shortest"] <= chip["conversions"]["longest"] <= 2004
    assert 0.2 < chip["busy"] < 0.95
    assert not chip["sleeps"]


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
    assert_regular(chip)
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


def test_without_the_auto_trigger_sampling_jitters_but_a_simulator_still_gets_frames(
    simulator, tmp_path, monkeypatch
):
    monkeypatch.setattr(avr, "FIRMWARE", shutil.copytree(avr.FIRMWARE, tmp_path / "copy"))
    source = avr.FIRMWARE / "atmega328p" / "vlp_receiver.c"
    source.write_text(source.read_text().replace("ADCSRA |= _BV(ADATE);", ""))
    frames, _, _, chip = receive(simulator, build_for(tmp_path, 4), np.full((3, 4), 50))
    assert np.array([frame.rss for frame in frames]) == pytest.approx(np.full((3, 4), 50), rel=0.03)
    assert chip["conversions"]["longest"] - chip["conversions"]["shortest"] == 128


ODD_NAME = "a'b\"$(id)`ü\\"


def printed_for(folder, capsys, count, **options):
    """The lines of `vlpd firmware`, for a board whose name tries every kind of quoting."""
    leds = [{"id": f"L{number}", "frequency_hz": hz} for number, hz in enumerate(plan(count), 1)]
    firmware(write_site(folder, led=leds, board={"id": ODD_NAME, "port": "/x"}), **options)
    return [line for line in capsys.readouterr().out.splitlines() if line[:1].isalpha()]


def test_the_printed_command_builds_the_sites_receiver(simulator, tmp_path, capsys):
    command = printed_for(tmp_path, capsys, 5)[0].replace("flash-receiver", "receiver")
    subprocess.run(f"{command} BUILD={tmp_path}", shell=True, cwd=avr.FIRMWARE, check=True)
    frames, hello, _, _ = receive(simulator, tmp_path / "receiver.elf", np.full((2, 5), 50))
    assert (len(frames), hello.name, list(hello.frequencies_hz)) == (2, ODD_NAME, plan(5))


def test_the_arduino_receiver_keeps_up_with_8_leds(simulator, tmp_path, capsys):
    lines = printed_for(tmp_path, capsys, 8, arduino=True)[:2]
    rss = np.random.default_rng(8).uniform(5, 50, (12, 8))
    elf = avr.build_sketch(tmp_path, "Receiver", lines)
    frames, hello, _, chip = receive(simulator, elf, rss, mains=150, noise=0.5)
    assert np.array([frame.rss for frame in frames]) == pytest.approx(rss, abs=0.03 * rss.max())
    assert hello.name == ODD_NAME
    assert_regular(chip)


def test_the_arduino_examples_start_from_the_planners_frequencies(simulator, tmp_path):
    receiver = (avr.FIRMWARE / "examples" / "Receiver" / "Receiver.ino").read_text()
    assert "{" + ", ".join(f"{hz:g}" for hz in plan(4)) + "}" in receiver
    assert_flickers(simulator, avr.build_sketch(tmp_path, "Lamp"), plan(4)[0])


def test_an_amplifier_that_stops_short_of_5_v_is_seen_to_saturate(simulator, tmp_path):
    light = np.frombuffer(avr.pin_voltage(plan(4), np.full((2, 4), 50), ambient=800), np.uint16)
    sent, _ = avr.run(simulator, build_for(tmp_path, 4), np.minimum(light, 4960).tobytes())
    frames, _, _ = decode(stream_spec("binary", plan(4)), sent)
    assert [all(frame.saturated) for frame in frames] == [True, True]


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


@pytest.mark.parametrize("frequency_hz", [50, 546, 734.5, 1836])
def test_the_led_flickers_at_the_set_frequency_and_half_the_time(simulator, tmp_path, frequency_hz):
    elf = avr.build_firmware(tmp_path, "flicker", FREQUENCY=frequency_hz)
    assert_flickers(simulator, elf, frequency_hz)


@pytest.mark.parametrize(("frequency_hz", "warned"), [(1249.5, True), (1250, False)])
def test_building_a_slow_lamp_warns_of_its_flicker(tmp_path, frequency_hz, warned):
    avr.build_firmware(tmp_path, "flicker")
    command = ["make", "-C", avr.FIRMWARE, "flicker", f"FREQUENCY={frequency_hz}"]
    done = subprocess.run([*command, f"BUILD={tmp_path}"], capture_output=True, text=True)
    assert ("not low risk" in done.stderr) == warned


def assert_flickers(simulator, elf, frequency_hz):
    edges = avr.run(simulator, elf, bytes(avr.VOLTAGES_PER_S))[1]["edges"]
    half_period_cycles = edges["cycles"] / (edges["count"] - 1)
    assert avr.CLOCK_HZ / 2 / half_period_cycles == pytest.approx(frequency_hz, rel=1.2e-4)
    assert edges["longest"] - edges["shortest"] <= 2
