"""Smooths fixes over measurement time. It never predicts a pose for a frame that gave none."""

import math
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from vlp_positioning.fix import Fix, as_pair, as_pairs
from vlp_positioning.geometry import Floats, wrapped
from vlp_positioning.tracking.constant_velocity import ConstantVelocity, Measurement
from vlp_positioning.tracking.limits import DRIVING, LEAST_NOISE_SHARE, LONGEST_GLITCH_S, TURNING
from vlp_positioning.tracking.scatter import Scatter

_LONGEST_GAP_S = 1.0  # After longer, the robot's old velocity says nothing.
_FIXES_TO_CONFIRM = 3  # Two give a velocity, and the third bears it out.
_REFUSALS_TO_COMPARE = 4  # A glitch's first frames may scatter as it sets in.
_EACH_AXIS = np.eye(2)


class TrackState(Enum):
    TENTATIVE = auto()  # Too young to be defended: a jump replaces it.
    CONFIRMED = auto()  # A jump is refused.
    REFUSING = auto()  # It is confirmed again if the fixes come back, and replaced if they do not.


class Tracker:
    """`window_s` is the length of the board's demodulation window, if its windows overlap.

    Only a fix's noise is averaged down. The map's error stays in the covariance, however long the
    robot stands still.
    """

    def __init__(self, window_s: float = 0.0) -> None:
        self._window_s = window_s
        self._track: _Track | None = None

    def update(self, fix: Fix, time_s: float) -> Fix:
        """The fix, smoothed; or `none` for a jump that later fixes have yet to confirm.

        A fix with the time of the one before is returned as it is. The clock is then too coarse
        to say how far the robot could have moved.
        """
        if fix.position_m is None or fix.cov_m2 is None:
            return fix
        cov_m2 = np.array(fix.cov_m2) - fix.offset_var_m2 * _EACH_AXIS
        position = Measurement(np.array(fix.position_m), cov_m2)
        if (track := self._track) and track.is_continued_by(fix, time_s):
            if time_s == track.time_s:
                return fix
            if track.can_reach(position, time_s):
                return track.follow(fix, position, time_s, self._window_s)
            if track.refuses(position, time_s):
                return Fix("none", leds_used=fix.leds_used, leds_rejected=fix.leds_rejected)
        self._track = _Track(fix, position, time_s)
        return fix


class _Track:
    """One unbroken run of fixes. A `position` is a fix's, without its `offset_var_m2`."""

    def __init__(self, fix: Fix, position: Measurement, time_s: float) -> None:
        noise = _noise_of(position, fix)
        self.time_s = time_s
        self._state = TrackState.TENTATIVE
        self._fixes = 1
        self._position = ConstantVelocity(noise, DRIVING)
        self._scatter = Scatter(as_pair(position.value), noise.cov.trace())
        self._heading = ConstantVelocity(heading, TURNING) if (heading := _heading(fix)) else None
        self._offset_var_m2 = fix.offset_var_m2
        self._refused: list[tuple[float, Measurement]] = []

    def is_continued_by(self, fix: Fix, time_s: float) -> bool:
        """When a board comes or goes, the position becomes that of another point of the robot."""
        return (
            0 <= time_s - self.time_s <= _LONGEST_GAP_S
            and (fix.heading_rad is None) == (self._heading is None)
            and fix.offset_var_m2 == self._offset_var_m2
        )

    def can_reach(self, position: Measurement, time_s: float) -> bool:
        # While a jump is refused, time passing must not make the same jump look like a drive.
        jump_s = self._refused[0][0] if self._state is TrackState.REFUSING else time_s
        return self._position.estimate.can_reach(position, jump_s - self.time_s, DRIVING)

    def refuses(self, position: Measurement, time_s: float) -> bool:
        """It gives way if the jump lasts, or if the fixes go on jumping, as they do when a table
        is replayed faster than it was driven."""
        if self._state is TrackState.TENTATIVE:
            return False
        self._state = TrackState.REFUSING
        self._refused.append((time_s, position))
        first_s, first = self._refused[0]
        stays = first.can_reach(position, time_s - first_s, DRIVING)
        scattered = len(self._refused) >= _REFUSALS_TO_COMPARE and not stays
        return time_s - first_s < LONGEST_GLITCH_S and not scattered

    def follow(self, fix: Fix, position: Measurement, time_s: float, window_s: float) -> Fix:
        gap_s, self.time_s = time_s - self.time_s, time_s
        self._fixes += 1
        self._refused = []
        if self._fixes >= _FIXES_TO_CONFIRM:
            self._state = TrackState.CONFIRMED

        noise = _noise_of(position, fix)
        seen = self._scatter.share_seen(as_pair(position.value), noise.cov.trace(), gap_s)
        self._position.predict(gap_s)
        self._position.update(Measurement(noise.value, seen * noise.cov))
        frames_per_window = window_s / gap_s
        left_m2 = _noise_left(self._position.cov / seen, noise.cov, frames_per_window)
        heading_rad, heading_var_rad2 = self._follow_heading(fix, gap_s, frames_per_window)
        return replace(
            fix,
            position_m=as_pair(self._position.value),
            cov_m2=as_pairs(position.cov - noise.cov + left_m2 + self._offset_var_m2 * _EACH_AXIS),
            heading_rad=heading_rad,
            heading_var_rad2=heading_var_rad2,
        )

    def _follow_heading(
        self, fix: Fix, gap_s: float, frames_per_window: float
    ) -> tuple[float | None, float | None]:
        if self._heading is None or (heading := _heading(fix, self._heading.value.item())) is None:
            return None, None
        if not self._heading.estimate.can_reach(heading, gap_s, TURNING):
            self._heading = ConstantVelocity(heading, TURNING)
            return fix.heading_rad, fix.heading_var_rad2
        noise = _noise_of(heading, fix)
        self._heading.predict(gap_s)
        self._heading.update(noise)
        left_rad2 = _noise_left(self._heading.cov, noise.cov, frames_per_window)
        return wrapped(self._heading.value.item()), (heading.cov - noise.cov + left_rad2).item()


def _heading(fix: Fix, near_rad: float = 0.0) -> Measurement | None:
    """The fix's heading, unwrapped to lie within half a turn of `near_rad`."""
    if fix.heading_rad is None or fix.heading_var_rad2 is None:
        return None
    heading_rad = near_rad + math.remainder(fix.heading_rad - near_rad, math.tau)
    return Measurement(np.array([heading_rad]), np.array([[fix.heading_var_rad2]]))


def _noise_of(measured: Measurement, fix: Fix) -> Measurement:
    """The measurement with only the part of its covariance that averaging can remove."""
    return Measurement(measured.value, max(fix.noise_share, LEAST_NOISE_SHARE) * measured.cov)


def _noise_left(filtered: Floats, unfiltered: Floats, frames_per_window: float) -> Floats:
    """The filter takes each frame's noise to be new, but overlapping windows repeat theirs."""
    if frames_per_window <= 1:
        return filtered
    return filtered * min(frames_per_window, float(unfiltered.trace() / filtered.trace()))
