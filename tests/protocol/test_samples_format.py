import tomllib
from dataclasses import replace

import numpy as np
import pytest

from tests.support.light import square_waves
from tests.support.streams import decode, encode, stream_spec
from vlp_protocol import make_decoder, make_encoder
from vlp_protocol.planner import propose_frequencies

RSS = np.array([15.0, 40.0, 25.0, 60.0])
SPEC = stream_spec("samples", propose_frequencies(4, 2000, 1.0), window_s=1.0)
# An unfiltered square wave has harmonics everywhere, so even the best plan leaks this much.
CROSSTALK = 0.02 * RSS.max()


def adc(seconds=4, spec=SPEC, ambient=1500, **light):
    rss = np.tile(RSS, (round(seconds * spec.sample_rate_hz), 1))
    counts = square_waves(spec.frequencies_hz, rss, spec.sample_rate_hz, ambient, noise=1, **light)
    return np.round(counts).astype(int)


def printed(samples, separator=","):
    return "".join(f"{separator}{sample}" for sample in [*samples, ""]).encode()


def worst_error(frames):
    return np.abs(np.array([frame.rss for frame in frames]) - RSS).max()


@pytest.mark.parametrize("separator", [",", "\n", "\r\n", ", ", ",\r\n", " ", "\t"])
def test_rss_is_the_peak_amplitude_and_time_is_the_windows_middle(separator):
    frames, _, problems = decode(SPEC, printed(adc(), separator))
    assert worst_error(frames) < CROSSTALK
    assert [frame.board_time_us for frame in frames] == list(range(500_000, 3_500_001, 100_000))
    assert {frame.age_us for frame in frames} == {500_000}
    assert not problems


@pytest.mark.parametrize("per_line", [2, 4, 10, 100])
def test_several_samples_to_a_line_are_not_taken_for_the_text_format(per_line):
    lines = [",".join(map(str, line)) for line in adc(10).reshape(-1, per_line)]
    frames, _, problems = decode(SPEC, printed(lines, "\n"))
    assert len(frames) == 91
    assert not problems


def test_samples_after_lines_of_text_give_only_true_frames():
    text = encode(replace(SPEC, format="text"), [RSS + 1500] * 700)
    frames, decoder, problems = decode(SPEC, text + printed(adc(), "\n"))
    assert len(problems) == 1
    assert len(frames) >= 29
    assert worst_error(frames) < CROSSTALK
    assert decoder.problem is None


def test_a_step_that_is_no_whole_number_of_samples_does_not_drift():
    frames, _, _ = decode(replace(SPEC, step_s=1 / 30), printed(adc(11)))
    assert frames[300].board_time_us == 10_500_000


def test_a_step_longer_than_the_window_leaves_samples_out():
    frames, _, _ = decode(replace(SPEC, step_s=1.5), printed(adc()))
    assert [frame.board_time_us for frame in frames] == [500_000, 2_000_000, 3_500_000]
    assert worst_error(frames) < CROSSTALK


# In the shortest window the band is so crowded that a proposal lies near a weak mains harmonic.
@pytest.mark.parametrize(
    ("window_s", "plan_hz"), [(1.0, None), (0.1, None), (0.073, (539, 637, 741, 773))]
)
@pytest.mark.parametrize("mains_hz", [100, 100.1, 120])
def test_daylight_and_mains_flicker_ten_times_the_leds_are_rejected(mains_hz, window_s, plan_hz):
    spec = stream_spec(
        "samples", plan_hz or propose_frequencies(4, 2000, window_s), window_s=window_s
    )
    rising = np.linspace(0, 2000, 8000)
    disturbed = adc(spec=spec, ambient=500 + rising, mains=400, mains_hz=mains_hz)
    quiet, lit = (decode(spec, printed(samples))[0] for samples in (adc(spec=spec), disturbed))
    assert len(lit) == len(quiet)
    assert np.abs(np.subtract([f.rss for f in lit], [f.rss for f in quiet])).max() < 400 / 500


@pytest.mark.parametrize("adc_range", [(0, 4095), None])
@pytest.mark.parametrize("ambient", [4000, -100])
def test_clipping_at_either_end_flags_the_windows_that_hold_it(ambient, adc_range):
    # The light comes and goes over a second each side, as when a robot passes a window.
    level = np.interp(np.arange(16000) / 2000, [2, 3, 4, 5], [1500, ambient, ambient, 1500])
    samples = np.clip(adc(8, ambient=level), 0, 4095)
    frames, _, _ = decode(replace(SPEC, adc_range=adc_range), printed(samples))
    flagged = [frame.board_time_us / 1e6 for frame in frames if all(frame.saturated)]
    assert len(frames) == 71
    assert 2.4 <= flagged[0] <= 2.6
    assert 4.4 <= flagged[-1] <= 4.6
    assert worst_error([frame for frame in frames if not any(frame.saturated)]) < CROSSTALK


def test_an_amplifier_that_stops_short_of_the_top_of_the_range_is_seen_to_clip():
    spec = replace(SPEC, adc_range=(0, 1023))
    for ambient, clips in [(750, False), (900, True)]:
        frames, _, _ = decode(spec, printed(np.minimum(adc(1.5, ambient=ambient), 1018)))
        assert {all(frame.saturated) for frame in frames} == {clips}


def test_samples_outside_the_range_given_are_named():
    frames, _, problems = decode(replace(SPEC, adc_range=(0, 1023)), printed(adc(6)))
    assert not frames
    assert len(problems) == 1
    assert "adc_range" in problems[0]


@pytest.mark.parametrize("damage", ["16?4", "nan", "inf", "1e300", "16241673", "162", "1_624"])
def test_a_damaged_sample_costs_the_windows_that_hold_it_and_no_others(damage):
    samples = adc().tolist()
    samples[4100] = damage
    frames, decoder, problems = decode(SPEC, printed(samples))
    assert [frame.seq for frame in frames] == [*range(11), *range(21, 31)]
    assert decoder.counts["lost"] == 10
    assert worst_error(frames) < CROSSTALK
    assert not problems


@pytest.mark.parametrize("missing", [1, 2, 7, 64, 333])
def test_samples_that_vanish_whole_cost_the_windows_that_they_would_spoil(missing):
    spec = replace(SPEC, frequencies_hz=(223, 270, 341, 543))
    samples = np.delete(adc(5, spec), range(4130, 4130 + missing))
    frames, decoder, problems = decode(spec, printed(samples))
    assert np.array([frame.rss for frame in frames]) / RSS == pytest.approx(1, abs=0.1)
    assert 4 <= decoder.counts["lost"] <= 10
    assert not problems


def test_a_gap_of_half_the_strongest_leds_cycle_looks_like_a_shadow_but_its_worst_is_dropped():
    assert 2 * SPEC.frequencies_hz[np.argmax(RSS)] / 2000 % 1 == pytest.approx(0.5, abs=0.01)
    frames, decoder, _ = decode(SPEC, printed(np.delete(adc(), [4130, 4131])))
    assert np.array([frame.rss for frame in frames]) / RSS == pytest.approx(1, abs=0.25)
    assert decoder.counts["lost"] >= 4


def test_motion_and_leds_off_their_frequencies_are_not_taken_for_lost_samples():
    time_s = np.arange(40_000) / 2000
    swelling = 60 + 50 * np.sin(np.outer(time_s, [1.0, 2.0, 0.5, 1.5]))
    true_hz = np.add(SPEC.frequencies_hz, [0.3, -0.3, 0.1, 0])
    samples = np.round(square_waves(true_hz, swelling, 2000, 1500, mains=300, noise=3))
    assert decode(SPEC, printed(samples))[1].counts["lost"] == 0


def test_noise_in_the_dark_is_not_taken_for_lost_samples():
    samples = np.round(np.random.default_rng(0).normal(500, 3, 100_000))
    assert decode(SPEC, printed(samples))[1].counts["lost"] == 0


def test_frames_resume_when_an_led_takes_another_frequency_for_good():
    drifted = replace(SPEC, frequencies_hz=np.add(SPEC.frequencies_hz, [0, 0, 0, 0.5]))
    frames, _, problems = decode(SPEC, printed([*adc(3), *adc(5, spec=drifted)]))
    assert [frame.seq for frame in frames[-25:]] == list(range(46, 71))
    assert not problems


def test_a_lamp_switched_on_loses_next_to_no_frames():
    frames, _, _ = decode(SPEC, printed(adc(ambient=np.where(np.arange(8000) < 4100, 500, 2500))))
    assert len(frames) >= 30


def test_damage_in_every_window_is_named_once():
    samples = adc(8).tolist()
    samples[::500] = ["ok"] * 32
    frames, _, problems = decode(SPEC, printed(samples))
    assert not frames
    assert len(problems) == 1
    assert "damaged too often" in problems[0]


def test_the_encoder_keeps_its_phase_over_frames_at_uneven_times():
    encoder, times_s = make_encoder(SPEC), np.cumsum(np.random.default_rng(0).uniform(0, 0.2, 40))
    data = encoder.start() + b"".join(encoder.encode(RSS, 1.8e9 + time_s) for time_s in times_s)
    frames, _, _ = decode(SPEC, data)
    assert len(frames) == 1 + int((times_s[-1] - times_s[0]) / 0.1)
    assert worst_error(frames) < 1e-4


def test_a_stream_cannot_be_demodulated_without_its_frequencies():
    with pytest.raises(ValueError, match="frequency_hz"):
        make_decoder(replace(SPEC, frequencies_hz=(215.0, None, 425.0, 540.0)))


@pytest.fixture(scope="module")
def capture(data):
    """The times and RSS of a real board's stream (X. Sun and H. Wu)."""
    leds = tomllib.loads((data / "capture/site.toml").read_text())["led"]
    spec = stream_spec("samples", [led["frequency_hz"] for led in leds], window_s=1.0)
    frames, decoder, problems = decode(spec, (data / "capture/samples.txt").read_bytes(), 4096)
    assert not problems
    assert not any(decoder.counts.values())
    assert not any(any(frame.saturated) for frame in frames)
    return np.array([f.board_time_us / 1e6 for f in frames]), np.array([f.rss for f in frames])


def test_a_real_capture_gives_the_known_amplitudes(capture):
    time_s, rss = capture
    still = rss[(time_s >= 2.5) & (time_s <= 8.5)].mean(axis=0)
    assert still == pytest.approx([14.8, 16.8, 18.5, 27.7, 33.0, 18.3], rel=0.01)


def test_a_real_capture_shows_its_blocked_led(capture):
    time_s, rss = capture
    dark_s = time_s[rss[:, 5] < 2]
    assert 36 < dark_s.min() < 37 < dark_s.max() < 38.5
