import math

import numpy as np
import pytest

from vlp_daemon.boards.board import StampedFrame
from vlp_daemon.boards.meter import Ailment, Meter
from vlp_positioning.geometry import Receiver
from vlp_protocol.formats import make_decoder
from vlp_protocol.frame import Frame
from vlp_protocol.stream import StreamSpec

TEXT = StreamSpec("text", "top", ("L1",), (None,))


def meter_of(rows, rate_hz=100, spec=TEXT, **receiver):
    meter = Meter(spec, Receiver(0.0, **receiver))
    for index, rss in enumerate(rows):
        frame = Frame(tuple(rss), (False,) * len(rss))
        meter.add(StampedFrame(0, frame, index / rate_hz, index / rate_hz))
    return meter


def test_noise_is_measured_also_while_the_robot_drives():
    noise = np.random.default_rng(0).normal(0, 2.0, (500, 1))
    meter = meter_of(noise + np.linspace(100, 3000, 500)[:, None])
    assert meter.noise_sd()[0] == pytest.approx(2.0, rel=0.1)
    assert meter.rate_hz == pytest.approx(100)


def test_overlapping_windows_do_not_hide_the_noise():
    spec = StreamSpec("samples", "top", ("L1",), (200.0,), 1000, window_s=1.0, step_s=0.1)
    samples = 500 + 50 * np.sin(math.tau * 0.2 * np.arange(60_000))
    samples += np.random.default_rng(0).normal(0, 5, len(samples))
    frames = make_decoder(spec).feed("".join(f"\n{value:.2f}" for value in samples).encode())
    rows = [frame.rss for frame in frames]
    assert meter_of(rows, 1000, spec).noise_sd()[0] == pytest.approx(np.std(rows), rel=0.2)


def test_each_leds_ailment_is_named():
    noise = np.abs(np.random.default_rng(0).normal(0, 4, 50))
    rows = [(200 + each, 1000, math.nan, 1, 1.1 + each) for each in noise]
    assert meter_of(rows, floor=1, ceiling=1000).ailments() == [
        None,
        Ailment.SATURATED,
        Ailment.MISSING,
        Ailment.AT_FLOOR,
        Ailment.WEAK,
    ]


def test_the_floor_is_recognised_after_the_binary_formats_rounding():
    assert meter_of([(float(np.float32(0.1)),)], floor=0.1).ailments() == [Ailment.AT_FLOOR]


def test_one_frame_gives_a_level_but_neither_rate_nor_noise():
    meter = meter_of([(5.0,)])
    assert (meter.mean_rss()[0], meter.ailments()) == (5.0, [None])
    assert np.isnan([meter.rate_hz, meter.noise_sd()[0]]).all()
