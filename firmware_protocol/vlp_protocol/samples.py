"""The samples format: a bare ADC's readings, demodulated here over a sliding window."""

import math
from array import array
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from vlp_protocol.codec import Decoder, Encoder
from vlp_protocol.demodulator import Demodulator
from vlp_protocol.diagnosis import wrong_format
from vlp_protocol.frame import Frame
from vlp_protocol.printed import Layout, layout_of
from vlp_protocol.splitter import Splitter
from vlp_protocol.stream import StreamSpec
from vlp_protocol.window_checks import SlipWatch, has_spike, is_clipped, within

_LONGEST_SAMPLE = 32
#: No ADC reads this much, and sums of such values could overflow.
_LARGEST_SAMPLE = 1e15
_LINE_END = b"\n"
# Python would read 1_4 as 14, so an underscore is spoiled.
_TO_COMMAS = bytes.maketrans(b" \t;\r_", b",,,\n?")
#: This many readable samples in a row show that the stream is not garbage.
_CLEAN_RUN = 16
#: Lines to compare before deciding that they are frames of the text format.
_TABLE_LINES = 16
#: Windows' worth of frames to lose in a row before calling the damage a problem.
_PATIENCE_WINDOWS = 3

_KEEPS_BREAKING = (
    "the board's samples are damaged too often to fill a window. Check the cable, that the "
    "baud rate can carry the sample rate, and that the firmware prints only readings."
)
_OUT_OF_RANGE = (
    "the board's samples lie outside adc_range. "
    "Set adc_range in the site file to the lowest and highest value that the ADC can give."
)


def resembles(data: bytes) -> bool:
    return layout_of(data) is Layout.SERIES


class SamplesDecoder(Decoder):
    """A window with a damaged sample gives no frame: a lost sample shifts every LED's phase."""

    def __init__(self, spec: StreamSpec) -> None:
        super().__init__(spec, patience_bytes=600)
        self._rate_hz, frequencies_hz = spec.need_sampling()
        self._size = round(spec.window_s * self._rate_hz)
        self._step = max(1.0, spec.step_s * self._rate_hz)
        self._demodulator = Demodulator(frequencies_hz, self._rate_hz, self._size)
        self._slips = SlipWatch(self._size, math.ceil(self._size / self._step))
        self._splitter = Splitter(b",", _LONGEST_SAMPLE)
        self._table = _TableWatch(len(spec.led_ids))
        self._samples = array("d")
        self._sample_count = 0
        self._clean_run = 0
        self._seq = 0
        self._window_end = self._size
        self._last_frame_end = 0

    def _decode(self, data: bytes) -> list[Frame]:
        frames = []
        for field in self._splitter.feed(data.translate(_TO_COMMAS).replace(b"\n", b",\n,")):
            if field == _LINE_END:
                self._end_line()
                continue
            self._add_sample(field)
            if self._sample_count == self._window_end and (frame := self._close_window()):
                frames.append(frame)
        return frames

    def _add_sample(self, field: bytes | None) -> None:
        try:
            sample = float(field or b"")
        except ValueError:
            sample = math.nan
        if abs(sample) < _LARGEST_SAMPLE:
            self._clean_run += 1
            if self._clean_run % _CLEAN_RUN == 0:
                self._understood()
        else:
            sample = math.nan
            self._clean_run = 0
            self.counts["damaged"] += 1
        self._samples.append(sample)
        self._sample_count += 1

    def _end_line(self) -> None:
        was_table = self._table.found
        self._table.end_line(self._samples, self._sample_count)
        if self._table.found:
            self._mismatch = wrong_format("text", self._spec.format)
            # None of these numbers may stay in a window, should real samples follow.
            self._clean_run = 0
            self._understood()
        elif was_table:
            self._mismatch = None

    def _close_window(self) -> Frame | None:
        window = np.frombuffer(self._samples[-self._size :])
        del self._samples[: -max(self._size, self._table.size)]
        seq, end = self._seq, self._window_end
        self._seq += 1
        self._window_end = self._size + round(self._seq * self._step)

        if self._table.found:
            self.counts["refused"] += 1
            return None
        if fault := self._fault_in(window):
            self._lose_window(fault)
            return None
        tones = self._demodulator.fit(window)
        clipped = is_clipped(window, self._spec.adc_range)
        if not clipped and self._slips.slipped(window, tones):
            self._lose_window(_KEEPS_BREAKING)
            return None
        self._understood()
        self._mismatch = None
        self._last_frame_end = end
        rss = tuple(np.abs(tones.phasors).tolist())
        # Clipping flattens the sum of all the lights, so no LED's amplitude can be trusted.
        saturated = (clipped,) * len(rss)
        half_us = 1e6 * self._size / 2 / self._rate_hz
        middle_us = 1e6 * end / self._rate_hz - half_us
        return Frame(rss, saturated, seq, round(middle_us), round(half_us))

    def _fault_in(self, window: NDArray[np.float64]) -> str | None:
        if self._clean_run < self._size or has_spike(window, len(self._spec.led_ids)):
            return _KEEPS_BREAKING
        return None if within(window, self._spec.adc_range) else _OUT_OF_RANGE

    def _lose_window(self, cause: str) -> None:
        self.counts["lost"] += 1
        if self._unreadable is not None:
            # The garbage is already named; count afresh from its end.
            self._last_frame_end = self._sample_count
        elif self._sample_count - self._last_frame_end > _PATIENCE_WINDOWS * self._size:
            self._mismatch = self._mismatch or cause


class _TableWatch:
    """Tells the text format from samples, though both are numbers between commas and line ends.

    Text has one number per LED on each line, and its columns differ. Samples that happen to be
    printed that many to a line have columns that are all alike.
    """

    def __init__(self, led_count: int) -> None:
        self.found = False
        self.size = led_count * _TABLE_LINES
        self._led_count = led_count
        self._line_start = 0
        self._full_lines = 0
        self._other_lines = 0

    def end_line(self, samples: "array[float]", sample_count: int) -> None:
        length, self._line_start = sample_count - self._line_start, sample_count
        if length == self._led_count > 1:
            self._full_lines += 1
            self._other_lines = 0
            if self._full_lines % _TABLE_LINES == 0 and not self.found:
                rows = np.frombuffer(samples[-self.size :]).reshape(_TABLE_LINES, length)
                self.found = bool(rows.mean(axis=0).var() > 4 * rows.var(axis=0).mean())
        elif length:
            self._full_lines = 0
            self._other_lines += 1
            self.found = self.found and self._other_lines < _TABLE_LINES


class SamplesEncoder(Encoder):
    """An ADC under one sine per LED: whole counts if `adc_range` is given, else ideal decimals.

    The first frame fills a whole window, so that it is decoded at once. Each later one lasts from
    the frame before it until its own time.
    """

    #: A longer pause between frames is skipped, not filled with samples.
    _LONGEST_FILL_S = 60.0

    def __init__(self, spec: StreamSpec) -> None:
        self._rate_hz, frequencies_hz = spec.need_sampling()
        self._cycles_per_sample = np.array(frequencies_hz) / self._rate_hz
        # Real LEDs are not in step. These phases keep the peak of their sum low.
        self._start_cycles = np.arange(len(frequencies_hz)) ** 2 / (2 * len(frequencies_hz))
        self._window_s = spec.window_s
        self._adc_range = spec.adc_range
        self._origin_s: float | None = None
        self._sample_count = 0

    def start(self) -> bytes:
        return _LINE_END

    def encode(
        self, rss: Sequence[float], time_s: float, saturated: Sequence[bool] | None = None
    ) -> bytes:
        cycles = np.outer(self._advance(time_s), self._cycles_per_sample) + self._start_cycles
        light = np.sin(2 * np.pi * cycles) @ np.nan_to_num(rss, posinf=0.0, neginf=0.0)
        if self._adc_range is not None:
            low, high = self._adc_range
            # Saturation is ambient light strong enough to push the signal into the ceiling.
            ambient = high if saturated is not None and any(saturated) else (low + high) / 2
            light = np.clip(np.round(light + ambient), low, high)
        return "".join(f"{sample:.8g}\n" for sample in light.tolist()).encode()

    def _advance(self, time_s: float) -> NDArray[np.int64]:
        """The indices of the samples that are due by `time_s`."""
        if self._origin_s is None:
            self._origin_s = time_s - round(self._window_s * self._rate_hz) / self._rate_hz
        else:
            pause_s = time_s - self._origin_s - self._sample_count / self._rate_hz
            self._origin_s += max(0.0, pause_s - self._LONGEST_FILL_S)
        first = self._sample_count
        self._sample_count = max(first, round((time_s - self._origin_s) * self._rate_hz))
        return np.arange(first, self._sample_count)
