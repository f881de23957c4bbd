"""Byte streams for the decoders' tests and benchmark."""

import numpy as np

from vlp_protocol import StreamSpec, formats, make_decoder, make_encoder

FORMATS = tuple(formats.FORMATS)
FREQUENCIES_HZ = (215.0, 330.0, 425.0, 540.0)
RSS = (14.8, 160.5, 18.25, 77.0)


def stream_spec(format, frequencies_hz=FREQUENCIES_HZ, **changes):
    """Windows do not overlap, so that the samples format too gives back each frame as sent."""
    led_ids = tuple(f"L{number}" for number in range(1, len(frequencies_hz) + 1))
    settings = {"sample_rate_hz": 2000.0, "window_s": 0.1, "step_s": 0.1} | changes
    return StreamSpec(format, "top", led_ids, tuple(frequencies_hz), **settings)


def encode(spec, rows, period_s=0.1):
    """All that a board sends for these rows of RSS, from its reset."""
    encoder = make_encoder(spec)
    sent = [encoder.encode(row, index * period_s) for index, row in enumerate(rows)]
    return encoder.start() + b"".join(sent)


def decode(spec, data, read_bytes=64):
    """The frames, the decoder, and each problem that it named along the way."""
    decoder, frames, problems = make_decoder(spec), [], [None]
    for start in range(0, len(data), read_bytes):
        frames += decoder.feed(data[start : start + read_bytes])
        if decoder.problem != problems[-1]:
            problems.append(decoder.problem)
    return frames, decoder, [problem for problem in problems if problem]


def at_wrong_baud(data, ratio):
    """What a UART makes of `data` when it runs at `ratio` times the sender's rate."""
    bits = np.unpackbits(np.frombuffer(data, np.uint8)[:, None], axis=1, bitorder="little")
    line = np.pad(np.pad(bits, ((0, 0), (1, 0))), ((0, 0), (0, 1)), constant_values=1).ravel()
    falls = np.flatnonzero(np.diff(line.astype(int), prepend=1) < 0)
    received, idle_from = bytearray(), 0.0
    for fall in falls[falls < len(line) - 10 / ratio]:
        if fall >= idle_from:
            middles = (fall + (np.arange(8) + 1.5) / ratio).astype(int)
            received += np.packbits(line[middles], bitorder="little").tobytes()
            idle_from = fall + 9.5 / ratio
    return bytes(received)
