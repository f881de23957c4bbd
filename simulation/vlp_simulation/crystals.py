"""Lamps that share a frequency but not a clock, so that their flicker drifts in and out of step."""

import math

import numpy as np

from vlp_positioning.geometry import Floats, Site
from vlp_positioning.maps.channel import Lamps, batches

_TOLERANCE = 30e-6  # of an ordinary crystal: two lamps at 2 kHz then beat about every 25 s
_USUAL_FREQUENCY_HZ = 2000.0


class Crystals:
    """One for each lamp, with an error and a starting phase that follow the seed."""

    def __init__(self, site: Site, seed: int) -> None:
        self._lamps = Lamps(site)
        random, leds = np.random.default_rng([seed, 1]), site.lamp_leds
        nominal_hz = np.array([led.frequency_hz or _USUAL_FREQUENCY_HZ for led in site.leds])[leds]
        self._errors_hz = nominal_hz * random.uniform(-_TOLERANCE, _TOLERANCE, len(leds))
        self._starts_rad = random.uniform(0, math.tau, len(leds))

    def share_left(self, points_m: Floats, times_s: Floats) -> Floats:
        """Each LED's amplitude as a share of its lamps' sum, shape (points, LEDs).

        The lamps add as phasors. What the walls reflect is taken to beat as the direct light does.
        """
        to_leds = self._lamps.to_leds
        shares = np.ones((len(points_m), to_leds.shape[1]))
        for rows in batches(len(points_m), len(to_leds)):
            phases_rad = self._starts_rad + math.tau * self._errors_hz * times_s[rows, None]
            gain = self._lamps.gain(points_m[rows])
            in_step, beating = gain @ to_leds, np.abs((gain * np.exp(1j * phases_rad)) @ to_leds)
            np.divide(beating, in_step, out=shares[rows], where=in_step > 0)
        return shares
