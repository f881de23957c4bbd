"""A board's clock and a jittery link, for the board clock's tests and benchmark."""

import numpy as np

from vlp_protocol import Frame
from vlp_protocol.clock import BoardClock

SHORTEST_DELAY_S = 0.004


def stamps(board_s, arrived_s, seqs=None, age_s=0.0):
    """What a new clock makes of frames with these times on the board's clock and the host's."""
    clock = BoardClock()
    seqs = range(len(board_s)) if seqs is None else seqs
    frames = [
        Frame((), (), seq, round(time_s * 1e6) % 2**32, round(age_s * 1e6))
        for seq, time_s in zip(seqs, board_s, strict=True)
    ]
    return np.array([clock.stamp(*each) for each in zip(frames, arrived_s, strict=True)])


def stamp_errors_s(ppm, seed, rate_hz=10, duration_s=120):
    """After ten seconds: each stamp less the true time and the link's shortest delay.

    The link adds 0-16 ms of jitter, and the board's clock wraps half way through.
    """
    true_s = np.arange(0, duration_s, 1 / rate_hz)
    board_s = 2**32 / 1e6 + (true_s - duration_s / 2) * (1 + ppm / 1e6)
    jitter_s = np.random.default_rng(seed).uniform(0, 0.016, len(true_s))
    # A serial link keeps its bytes in order.
    arrived_s = np.maximum.accumulate(true_s + SHORTEST_DELAY_S + jitter_s)
    return (stamps(board_s, arrived_s) - true_s - SHORTEST_DELAY_S)[true_s >= 10]
