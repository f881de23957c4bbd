"""A fix by one of the paper's methods, guarded by the integrity monitor's own."""

import math

import numpy as np

from vlp_positioning.fix import as_pair
from vlp_positioning.geometry import Floats, Mask
from vlp_positioning.integrity.monitor import IntegrityMonitor, ReceiverFix
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.measurement import EXPECTED, MeasurementModel
from vlp_positioning.paper.methods import PaperMethod

# The gain, as a logarithm, beyond which the light has clearly changed: with a survey, and without.
_SURVEYED_GAIN_BAND = 0.15
_UNSURVEYED_GAIN_BAND = 0.4
_GROSS_RATIO = 1.4  # the paper weighs every LED, so only one that is off by this is kept from it
_REACH_WEIGHT = 0.6  # puts the monitor's place well inside the 95% ellipse


class PaperGuard:
    def __init__(self, paper: PaperMethod, light_map: LightMap, model: MeasurementModel) -> None:
        self._paper, self._map, self._model = paper, light_map, model

    def locate(
        self,
        monitor: IntegrityMonitor,
        fix: ReceiverFix,
        rss: Floats,
        usable: Mask,
        excluded: list[int],
    ) -> tuple[ReceiverFix, list[int]]:
        """The fix moved to where the method puts the frame, and the LEDs that were kept from it."""
        gain = fix.solution.conditions.gain
        expected = fix.solution.expected * (self._model.unit * gain)
        excluded = [
            led
            for led in excluded
            if not expected[led] / _GROSS_RATIO < rss[led] < expected[led] * _GROSS_RATIO
        ]
        kept = usable.copy()
        kept[excluded] = False
        # The paper knows no gain, so the frame is left alone unless the light has clearly changed.
        band = _SURVEYED_GAIN_BAND if self._map.validation else _UNSURVEYED_GAIN_BAND
        if abs(math.log(gain)) > band:
            if self._map.floor is not None:
                kept &= rss > self._map.floor
            rss = np.where(kept, rss, 0.0) / gain
        if fix.solution.conditions.rise_m or fix.tilted:  # Nor does it know heights and tilts.
            level = self._model.linearise(*fix.position_m)[0][EXPECTED]
            rss = rss + (level - fix.solution.expected) * self._model.unit
        if not kept.all():
            rss = np.where(kept, rss, self._map.expected_rss(fix.position_m)[0])

        x_m, y_m = self._model.onto_floor(*as_pair(self._paper.locate(rss, kept)))
        from_x, from_y = fix.position_m
        cov_m2 = fix.cov_m2.stretched(x_m - from_x, y_m - from_y, _REACH_WEIGHT)
        good = fix.good and monitor.is_sharp(cov_m2)
        noise_share = fix.noise_share * fix.cov_m2.trace() / cov_m2.trace()
        moved = fix._replace(position_m=(x_m, y_m), cov_m2=cov_m2)
        return moved._replace(good=good, noise_share=noise_share), excluded
