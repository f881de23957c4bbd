"""Frames in, fixes out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.boards.joining import Boards
from vlp_positioning.errors import InputError
from vlp_positioning.fix import Fix, Prediction
from vlp_positioning.geometry import ROUNDING, Floats, Mask, Pair, Site
from vlp_positioning.integrity.diagnosis import disagreement
from vlp_positioning.integrity.monitor import IntegrityMonitor, ReceiverFix
from vlp_positioning.integrity.paper_guard import PaperGuard
from vlp_positioning.light_map import LightMap
from vlp_positioning.maps.measurement import MeasurementModel
from vlp_positioning.solver.swarm_search import SwarmSearch

_UNTIMED_GAP_S = 0.1  # rows with no times are taken for those of a slow board
_LONGEST_GAP_S = 3600.0  # after this the robot can be anywhere, and more might overflow


class Estimator:
    """Takes one robot's frames in order, since each is solved from what the last ones showed.

    `offsets_m` holds each board's photodiode, as (forward, left) of the robot's origin.
    `window_s` is the length of the boards' demodulation window, if their windows overlap.
    """

    def __init__(
        self,
        site: Site,
        light_map: LightMap,
        offsets_m: Sequence[Pair] = ((0.0, 0.0),),
        window_s: float = 0.0,
    ) -> None:
        light_map = light_map.for_site(site)
        model = MeasurementModel(light_map.light, site.outline if site.outline_m else None)
        search, receiver = SwarmSearch(model), site.receiver
        self._monitors = [
            IntegrityMonitor(model, search, light_map, receiver.floor) for _ in offsets_m
        ]
        self._paper = light_map.paper and PaperGuard(light_map.paper, light_map, model)
        self._boards = Boards(offsets_m, light_map.trust.scale)
        self._led_ids, self._shape = light_map.led_ids, (len(offsets_m), len(site.leds))
        self._enabled = None if site.enabled.all() else site.enabled
        self._ceiling = receiver.ceiling and receiver.ceiling * (1 - ROUNDING)
        self._window_s = window_s
        self._time_s: float | None = None
        # Of the last frame, by the number of the board. A lost board is in neither.
        self._fixes: dict[int, ReceiverFix] = {}
        self._rejected: dict[int, list[int]] = {}

    @property
    def board_fixes(self) -> list[Fix | None]:
        """Where the last frame put each board's photodiode."""
        fixes: list[Fix | None] = [None] * len(self._monitors)
        for board, fix in self._fixes.items():
            fixes[board] = self._naming_rejected(fix.as_fix(), [board])
        return fixes

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong with the light, and the remedy, in sentences for the status."""
        found = [each.diagnosis.problem for each in self._live() if each.diagnosis.problem][:1]
        if suspects := self.suspect_leds:
            found.append(disagreement(suspects, len(self._led_ids)))
        return (*found, *self._boards.problems)

    @property
    def survey_due(self) -> bool:
        """Frames keep disagreeing with the map, in a place that was surveyed."""
        return bool(self.suspect_leds)

    @property
    def suspect_leds(self) -> tuple[str, ...]:
        """The LEDs that disagree most, while a survey is due."""
        surveyed = [each for each in self._live() if not each.diagnosis.has_left]
        return self._names({led for each in surveyed for led in each.consistency.suspects()})

    def locate(
        self,
        rss: ArrayLike,
        saturated: ArrayLike | None = None,
        time_s: float | None = None,
        predictions: Sequence[Prediction | None] | None = None,
    ) -> Fix:
        """`rss` is (LEDs,) or (boards, LEDs), with NaN for a missing reading or a lost board.

        `predictions` are what the robot's own motion says of each board.
        """
        frames, usable = self._readings(rss, saturated)
        gap_s, fraction = self._interval(time_s)
        self._fixes, self._rejected = {}, {}
        for board, monitor in enumerate(self._monitors):
            frame, mask = frames[board], usable[board]
            unusable = (~mask).nonzero()[0].tolist()
            if len(unusable) == len(frame):
                continue
            prediction = predictions[board] if predictions else None
            fix, excluded = monitor.locate(frame, mask, gap_s, fraction, prediction)
            if fix and self._paper:
                fix, excluded = self._paper.locate(monitor, fix, frame, mask, excluded)
            self._rejected[board] = unusable + excluded
            if fix:
                self._fixes[board] = fix
        if not self._fixes:
            return self._naming_rejected(Fix("none"), list(self._rejected))
        return self._naming_rejected(*self._boards.joined(self._fixes))

    def _live(self) -> list[IntegrityMonitor]:
        return [self._monitors[board] for board in self._rejected]

    def _naming_rejected(self, fix: Fix, boards: list[int]) -> Fix:
        """Names each LED that any of these boards rejected. With no board, that is every LED."""
        rejected = {led for board in boards for led in self._rejected[board]}
        names = self._names(rejected) if boards else self._led_ids
        quality = "degraded" if names and fix.quality == "good" else fix.quality
        used = len(self._led_ids) - len(names)
        return replace(fix, quality=quality, leds_used=used, leds_rejected=names)

    def _names(self, leds: set[int]) -> tuple[str, ...]:
        return tuple([self._led_ids[led] for led in sorted(leds)])

    def _readings(self, rss: ArrayLike, saturated: ArrayLike | None) -> tuple[Floats, Mask]:
        """Of the LEDs that are enabled."""
        frames = np.array(rss, dtype=float, ndmin=2)
        if frames.shape != self._shape:
            boards, leds = self._shape
            raise InputError(
                f"A frame has shape {np.shape(rss)}, but there are {boards} board(s) and "
                f"{leds} LEDs. Give each board's reading of every LED, NaN where missing."
            )
        usable = np.isfinite(frames)
        if self._ceiling is not None:
            usable &= frames < self._ceiling
        if saturated is not None:
            usable &= np.logical_not(saturated)
        if self._enabled is None:
            return frames, usable
        return frames[:, self._enabled], usable[:, self._enabled]

    def _interval(self, time_s: float | None) -> tuple[float, float]:
        """The time since the last frame, and the share of this frame's noise that is new."""
        before_s, self._time_s = self._time_s, time_s
        if time_s is None or before_s is None or not 0 < time_s - before_s < math.inf:
            return _UNTIMED_GAP_S, 1.0
        gap_s = min(float(time_s - before_s), _LONGEST_GAP_S)
        # Tapered windows are nearly independent once they overlap by no more than half.
        return gap_s, gap_s / max(self._window_s / 2, gap_s)
