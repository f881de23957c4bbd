"""How fast each format is decoded, and how well frames are stamped.

python benchmarks/decoding.py
"""

import os
import sys
import time
import tomllib
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from tests.support.links import stamp_errors_s
from tests.support.streams import encode, stream_spec
from vlp_protocol import make_decoder
from vlp_protocol.clock import BoardClock
from vlp_protocol.planner import propose_frequencies

# What a USB adapter at low latency hands over at a time.
READ_S = 0.001


def streams():
    """A name, the spec, the bytes, how long they last, and the number of reads they come in."""
    random = np.random.default_rng(0)
    for format in ("binary", "text"):
        for leds in (4, 11, 64):
            spec = stream_spec(format, 300.0 + 50 * np.arange(leds))
            data = encode(spec, random.uniform(15, 400, (3000, leds)), period_s=0.01)
            yield f"{format}, {leds} LEDs at 100 Hz", spec, data, 30, 3000

    plan_hz = propose_frequencies(16, 10_000, 1.0)
    spec = stream_spec("samples", plan_hz, sample_rate_hz=1e4, window_s=1.0, adc_range=(0, 4095))
    data = encode(spec, random.uniform(15, 100, (200, 16)))
    yield "samples, 16 LEDs at 10 kHz", spec, data, 20.9, 20.9 / READ_S

    if not os.environ.get("VLPD_DATA"):
        print("Set VLPD_DATA to time the real capture too.", file=sys.stderr)
        return
    capture = Path(os.environ["VLPD_DATA"]) / "capture"
    leds = tomllib.loads((capture / "site.toml").read_text())["led"]
    spec = stream_spec("samples", [led["frequency_hz"] for led in leds], window_s=1.0)
    data = (capture / "samples.txt").read_bytes()
    duration_s = data.count(b",") / spec.sample_rate_hz
    yield "samples, the real capture: 6 LEDs at 2 kHz", spec, data, duration_s, duration_s / READ_S


def decode_and_stamp(spec, reads, duration_s):
    """Processor seconds, and the number of frames."""
    decoder, clock, frames = make_decoder(spec), BoardClock(), 0
    started_s = time.process_time()
    for index, read in enumerate(reads):
        if decoded := decoder.feed(read):
            frames += len(clock.stamp_all(decoded, duration_s * index / len(reads)))
    return time.process_time() - started_s, frames


def print_speeds():
    print("| stream | µs a frame | times real time | in 4 kB reads |\n|---|---|---|---|")
    for name, spec, data, duration_s, read_count in streams():
        best = []
        for size in (round(len(data) / read_count), 4096):
            reads = [data[start : start + size] for start in range(0, len(data), size)]
            best.append(min(decode_and_stamp(spec, reads, duration_s) for _ in range(5)))
        (live_s, frames), (bulk_s, _) = best
        speeds = f"{duration_s / live_s:.0f} | {duration_s / bulk_s:.0f}"
        print(f"| {name} | {1e6 * live_s / frames:.0f} | {speeds} |")


def print_stamp_errors(runs=200):
    """The worst stamp of the median run, and of the worst run."""
    print("\n| clock error, frame rate | from a constant delay | from the shortest delay |")
    print("|---|---|---|")
    for ppm, rate_hz in ((200, 10), (-200, 10), (200, 50), (5000, 10)):
        errors_ms = 1e3 * np.array([stamp_errors_s(ppm, seed, rate_hz) for seed in range(runs)])
        worst_ms = np.ptp(errors_ms, axis=1) / 2, np.abs(errors_ms).max(axis=1)
        cells = " | ".join(f"{np.median(each):.1f} / {each.max():.1f} ms" for each in worst_ms)
        print(f"| {ppm:+} ppm, {rate_hz} Hz | {cells} |")


if __name__ == "__main__":
    print_speeds()
    print_stamp_errors()
