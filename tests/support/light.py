"""Light as a photodiode really gets it, made without any of the product's code."""

import numpy as np


def square_waves(frequencies_hz, rss, rate_hz, ambient=100, mains=0, mains_hz=100, noise=0, seed=0):
    """LEDs switched on and off, over ambient light, mains flicker and noise.

    `rss` has shape (samples, LEDs): the peak amplitude of each wave's fundamental.
    """
    random = np.random.default_rng(seed)
    time_s = np.arange(len(rss)) / rate_hz
    light = ambient + random.normal(0, noise, len(rss))
    # A lamp on the mains follows a rectified sine, which has harmonics of its own.
    light += mains * np.abs(np.sin(np.pi * mains_hz * time_s))
    for hz, amplitude in zip(frequencies_hz, np.transpose(rss), strict=True):
        light += np.pi / 2 * amplitude * ((hz * time_s + random.random()) % 1 < 0.5)
    return light
