"""The paper's room as light on the firmware's ADC pin, with its four LEDs or with eight."""

from dataclasses import replace

import numpy as np

from tests.support import avr
from tests.support.rooms import grid_survey
from tests.support.streams import decode, stream_spec
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

MORE_LAMPS_M = [(0.1, -1.9), (1.8, 0.2), (-0.2, 1.9), (-1.9, -0.1)]
SURVEY_POINTS_M = grid_survey(10).points_m


class FirmwareRoom:
    def __init__(self, plan_hz):
        paper = paper_site()
        more = [
            replace(paper.leds[0], id=f"L{number}", position_m=(*place_m, 1.5))
            for number, place_m in enumerate(MORE_LAMPS_M, 5)
        ]
        self.plan_hz = plan_hz
        self.site = replace(paper, leds=(*paper.leds, *more)[: len(plan_hz)])
        self._room = Room(self.site)
        # An amplifier that puts the brightest place in the room at four fifths of the ADC's range.
        self._counts_per_watt = 2.4e6 / len(plan_hz)

    def build(self, folder):
        return avr.build_firmware(folder, "receiver", FREQUENCIES=" ".join(map(str, self.plan_hz)))

    def light_at(self, points_m, seed):
        """One window at each point."""
        rss = self._counts_per_watt * self._room.mean_rss(points_m)
        # Hann-weighted over 800 samples, this leaves the paper's noise in each frame.
        noise = self.site.receiver.noise_sd * self._counts_per_watt * np.sqrt(800 / 3)
        return avr.pin_voltage(self.plan_hz, rss, mains=60, noise=noise, seed=seed)

    def measure(self, simulator, elf, points_m, seed):
        sent, _ = avr.run(simulator, elf, self.light_at(points_m, seed))
        frames, _, _ = decode(stream_spec("binary", self.plan_hz), sent, 4096)
        assert not any(any(frame.saturated) for frame in frames)
        return np.array([frame.rss for frame in frames])
