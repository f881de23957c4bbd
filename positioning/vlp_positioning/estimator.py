"""Frames in, fixes out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.errors import InputError
from vlp_positioning.fix import Fix, Prediction, as_pair, as_pairs
from vlp_positioning.geometry import ROUNDING, Floats, Mask, Pair, Site
from vlp_positioning.light_map import LightMap
from vlp_positioning.paper.methods import PaperMethod
from vlp_positioning.photodiode import Photodiode, Sighting
from vlp_positioning.rigid import RigidFit, fit_rigid
from vlp_positioning.solver.search import Search

_UNTIMED_GAP_S = 0.1
# The gain, as a logarithm, beyond which the light has clearly changed: with a survey, and without.
_SURVEYED_GAIN_BAND = 0.15
_UNSURVEYED_GAIN_BAND = 0.4
_MOST_GOOD_STRAIN = 9.0
_MOST_STRAIN = 30.0
_TURNING_SHARE = 0.3  # of the map's error: the part that differs between a robot's photodiodes


class Estimator:
    """Takes one robot's frames in order, since it learns from them each board's gain.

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
        if set(site.led_ids) != set(light_map.led_ids):
            raise InputError(
                f"The map is for LEDs {', '.join(light_map.led_ids)}, but the site has "
                f"{', '.join(site.led_ids)}. Fit a map for this site."
            )
        self._map = light_map = light_map.reordered(site.led_ids)
        self._window_s = window_s
        self._ceiling = site.receiver.ceiling
        self._offsets_m = np.array(offsets_m, dtype=float)
        self._search = Search(light_map.light)
        self._boards = [Photodiode(self._search, light_map, site.receiver.floor) for _ in offsets_m]
        self._live = self._boards
        self._time_s: float | None = None
        self.board_fixes: list[Fix | None] = [None] * len(offsets_m)

    @property
    def problems(self) -> tuple[str, ...]:
        """What is wrong with the light, and the remedy, in sentences for the status."""
        if not self.survey_due:
            return ()
        leds = ", ".join(self.suspect_leds) or "several LEDs"
        return (
            f"The light from {leds} keeps disagreeing with the map. Check those lamps; "
            "if the room has changed, a new survey is due: run `vlpd calibrate`.",
        )

    @property
    def survey_due(self) -> bool:
        """Frames keep disagreeing with the map."""
        return any(board.agreement.survey_due for board in self._live)

    @property
    def suspect_leds(self) -> tuple[str, ...]:
        """The LEDs that disagree most, while a survey is due."""
        return self._names({led for board in self._live for led in board.agreement.suspects()})

    def locate(
        self,
        rss: ArrayLike,
        saturated: ArrayLike | None = None,
        time_s: float | None = None,
        predictions: Sequence[Prediction | None] | None = None,
    ) -> Fix:
        """`rss` is (LEDs,) or (boards, LEDs), with NaN for a missing reading or a lost board."""
        frames, usable = self._readings(rss, saturated)
        gap_s, news = self._interval(time_s)
        sightings: dict[int, Sighting] = {}
        rejections: dict[int, list[int]] = {}
        for index, board in enumerate(self._boards):
            unusable = (~usable[index]).nonzero()[0].tolist()
            if len(unusable) == frames.shape[1]:
                continue
            sighting, rejected = board.sight(frames[index], usable[index], gap_s, news)
            rejections[index] = unusable + rejected
            if sighting and (paper := self._map.paper):
                position_m = self._by_paper(paper, sighting, frames[index], rejections[index])
                sighting = board.moved(sighting, *position_m)
            if sighting:
                sightings[index] = sighting
        self._live = [self._boards[index] for index in rejections]
        self.board_fixes = [None] * len(self._boards)
        for index, each in sightings.items():
            own = Fix(
                "good" if each.good else "degraded",
                each.position_m,
                each.cov_m2.rows(),
                noise_share=self._noise_share(each),
            )
            self.board_fixes[index] = self._with_rejections(own, [rejections[index]])
        fix, boards = self._combined(sightings) if sightings else (Fix("none"), list(rejections))
        return self._with_rejections(fix, [rejections[index] for index in boards])

    def _with_rejections(self, fix: Fix, rejections: list[list[int]]) -> Fix:
        """Names each LED that any board in use rejected. With no board, that is every LED."""
        led_ids = self._map.led_ids
        names = self._names(set().union(*rejections)) if rejections else led_ids
        quality = "degraded" if names and fix.quality == "good" else fix.quality
        return replace(
            fix, quality=quality, leds_used=len(led_ids) - len(names), leds_rejected=names
        )

    def _readings(self, rss: ArrayLike, saturated: ArrayLike | None) -> tuple[Floats, Mask]:
        frames = np.array(rss, dtype=float, ndmin=2)
        shape = len(self._boards), len(self._map.led_ids)
        if frames.shape != shape:
            raise InputError(
                f"A frame has shape {np.shape(rss)}, but there are {shape[0]} board(s) and "
                f"{shape[1]} LEDs. Give each board's reading of every LED, NaN where missing."
            )
        usable = np.isfinite(frames)
        if self._ceiling is not None:
            usable &= frames < self._ceiling * (1 - ROUNDING)
        if saturated is not None:
            usable &= np.logical_not(saturated)
        return frames, usable

    def _interval(self, time_s: float | None) -> tuple[float, float]:
        """The time since the last frame, and the share of this frame's noise that is new."""
        before_s, self._time_s = self._time_s, time_s
        if time_s is None or before_s is None or not 0 < time_s - before_s < math.inf:
            return _UNTIMED_GAP_S, 1.0
        gap_s = float(time_s - before_s)
        # Tapered windows are nearly independent once they overlap by no more than half.
        return gap_s, gap_s / max(self._window_s / 2, gap_s)

    def _names(self, leds: set[int]) -> tuple[str, ...]:
        return tuple(self._map.led_ids[led] for led in sorted(leds))

    def _by_paper(
        self, paper: PaperMethod, sighting: Sighting, rss: Floats, rejected: list[int]
    ) -> Pair:
        """Where one of the paper's methods puts the frame, without the LEDs that were rejected."""
        kept = np.ones(len(rss), dtype=bool)
        kept[rejected] = False
        found = sighting.candidate
        # The paper knows no gain, so the frame is left alone unless the light has clearly changed.
        band = _SURVEYED_GAIN_BAND if self._map.validation else _UNSURVEYED_GAIN_BAND
        if abs(math.log(found.gain)) > band:
            kept &= found.seen.lit > 0
            rss = np.where(kept, rss, 0.0) / found.gain
        if not kept.all():
            rss = np.where(kept, rss, self._map.expected_rss(sighting.position_m)[0])
        return self._search.table.clamp(*as_pair(paper.locate(rss, kept)))

    def _combined(self, sightings: dict[int, Sighting]) -> tuple[Fix, list[int]]:
        """The fix, and the boards that it rests on."""
        boards = list(sightings)
        if len(boards) == 1:
            return self._alone(sightings[boards[0]], boards[0]), boards
        rigid = fit_rigid(self._search.table, list(sightings.values()), self._offsets_m[boards])
        if rigid and rigid.strain < _MOST_STRAIN:
            return self._with_heading(rigid, list(sightings.values())), boards

        best = min(boards, key=lambda i: (not sightings[i].good, sightings[i].cov_m2.longest_sd()))
        sighting = sightings[best]
        if rigid:  # The boards contradict their offsets, and either may be the one that is wrong.
            apart_m = max(math.dist(sighting.position_m, s.position_m) for s in sightings.values())
            cov_m2 = sighting.cov_m2.widened(plus=apart_m**2 / 4)
            sighting = sighting._replace(cov_m2=cov_m2, good=False)
        return self._alone(sighting, best), [best]

    def _alone(self, sighting: Sighting, board: int) -> Fix:
        """With no heading, the origin is anywhere on a circle around the photodiode."""
        forward_m, left_m = self._offsets_m[board].tolist()
        offset_var_m2 = (forward_m**2 + left_m**2) / 2
        return Fix(
            "good" if sighting.good else "degraded",
            sighting.position_m,
            sighting.cov_m2.widened(plus=offset_var_m2).rows(),
            noise_share=self._noise_share(sighting),
            offset_var_m2=offset_var_m2,
        )

    def _with_heading(self, rigid: RigidFit, sightings: list[Sighting]) -> Fix:
        good = rigid.strain < _MOST_GOOD_STRAIN and all(each.good for each in sightings)
        cov = rigid.cov if good else rigid.cov * max(rigid.strain / 2, 1.0)
        # Photodiodes this close share the map's error, so only their noise averages away.
        noise = min(self._noise_share(each) for each in sightings)
        shared = noise + (1 - noise) * len(sightings)
        # For the same reason that error hardly turns them; and known noise needs no safety margin.
        turning = noise / max(self._map.trust.scale, 1.0) + (1 - noise) * _TURNING_SHARE
        if not (good and noise):
            turning = 1.0
        return Fix(
            "good" if good else "degraded",
            as_pair(rigid.pose[:2]),
            as_pairs(cov[:2, :2] * shared),
            float(rigid.pose[2]),
            float(cov[2, 2]) * turning,
            noise_share=noise / shared,
        )

    def _noise_share(self, sighting: Sighting) -> float:
        """Whatever has widened the covariance beyond the solver's own will not average away."""
        outlook = self._map.outlook
        share = outlook.values.item(outlook.grid.nearest_to(*sighting.position_m), 1)
        own = sighting.candidate.slope.information.inverse().widened(self._map.trust.scale)
        return share * min((own.xx + own.yy) / (sighting.cov_m2.xx + sighting.cov_m2.yy), 1.0)
