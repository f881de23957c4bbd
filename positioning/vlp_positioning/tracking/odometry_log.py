"""The last few seconds of odometry, read at the times of frames.

Places and directions on the floor are complex numbers, x + iy, so that a product is a rotation.
"""

import bisect
import cmath
import math
from itertools import pairwise
from typing import NamedTuple

from vlp_positioning.tracking.limits import DRIVING, TOP_SPEED_M_S, TURNING
from vlp_positioning.tracking.odometry import Odometry

LONGEST_SILENCE_S = 1.0  # Odometry at 5 Hz that is 0.5 s late, and has lost a message.
_SLOWEST_PERIOD_S = 0.25  # Samples further apart than at 5 Hz have others between them to come.
_FRESH_S = 0.07  # A robot strays some 2 mm from its course in this time, which no fix would show.
_MOST_SAMPLES = 1000  # 5 s at 200 Hz.
_VELOCITY_SPAN_S = 0.08  # Over less, jitter in the stamps would swamp the velocity.
_JUMP_MARGIN_M = 0.3  # Messages stamped on arrival can come 0.1 s of top speed apart at once.
_AT_ZERO = 1e-3  # In metres and radians: no robot drives back to its start as exactly as this,
_NEAR_ZERO = 0.05  # unless it was already this near.


class Waypoint(NamedTuple):
    """The odometry at one time. `tilt` is the level part of the robot's up axis, in its own frame.

    The variances are what interpolating or extrapolating has added. It is `guessed` while samples
    that are still on their way could change it much.
    """

    time_s: float
    place_m: complex
    heading_rad: float
    tilt: complex
    place_var_m2: float = 0.0
    heading_var_rad2: float = 0.0
    tilt_var_rad2: float = 0.0
    guessed: bool = False


class Motion(NamedTuple):
    """From one waypoint to another, in the robot's frame at the first. `forward_m` is signed, and
    `driven_m` is the path's length. For `lost_s` the odometry jumped, and told nothing."""

    shift_m: complex
    turn_rad: float
    forward_m: float
    driven_m: float
    duration_s: float
    lost_s: float


class OdometryLog:
    """Takes samples in any order."""

    def __init__(self) -> None:
        self._times_s: list[float] = []
        self._samples: list[Waypoint] = []

    def add(self, odometry: Odometry) -> None:
        time_s, times_s = odometry.time_s, self._times_s
        roll_rad, pitch_rad = odometry.roll_rad or 0.0, odometry.pitch_rad or 0.0
        tilt = complex(math.cos(roll_rad) * math.sin(pitch_rad), -math.sin(roll_rad))
        sample = Waypoint(time_s, complex(odometry.x_m, odometry.y_m), odometry.heading_rad, tilt)
        index = bisect.bisect_right(times_s, time_s)
        if index and times_s[index - 1] == time_s:
            self._samples[index - 1] = sample
            return
        times_s.insert(index, time_s)
        self._samples.insert(index, sample)
        if len(times_s) > _MOST_SAMPLES:
            # Usually the oldest goes, but samples from a clock that ran ahead must not stay.
            farthest = 0 if time_s - times_s[0] >= times_s[-1] - time_s else -1
            del times_s[farthest], self._samples[farthest]

    def at(self, time_s: float) -> Waypoint | None:
        """None if the odometry has been silent for too long by then."""
        index = bisect.bisect_right(self._times_s, time_s)
        if index == 0 or time_s - self._times_s[index - 1] > LONGEST_SILENCE_S:
            return None
        before = self._samples[index - 1]
        if before.time_s == time_s:
            return before
        if index == len(self._samples):
            return self._extrapolated(before, time_s, guessed=time_s - before.time_s > _FRESH_S)
        after = self._samples[index]
        span_s = after.time_s - before.time_s
        if span_s > LONGEST_SILENCE_S or _jumps(before, after):
            return self._extrapolated(before, time_s, guessed=span_s > _SLOWEST_PERIOD_S)
        return _interpolated(before, after, time_s)

    def has_passed(self, time_s: float) -> bool:
        return bool(self._times_s) and self._times_s[-1] > time_s

    def motion(self, start: Waypoint, end: Waypoint) -> Motion:
        """Jumps on the way are left out, so odometry that restarts loses nothing but that step."""
        first = bisect.bisect_right(self._times_s, start.time_s)
        last = bisect.bisect_left(self._times_s, end.time_s, first)
        shift_m, turn_rad, forward_m, driven_m, lost_s = 0j, 0.0, 0.0, 0.0, 0.0
        for before, after in pairwise((start, *self._samples[first:last], end)):
            if _jumps(before, after):
                lost_s += after.time_s - before.time_s
                continue
            step_m = (after.place_m - before.place_m) * cmath.rect(1, -before.heading_rad)
            step_rad = _turn_rad(before, after)
            shift_m += step_m * cmath.rect(1, turn_rad)
            turn_rad += step_rad
            forward_m += (step_m * cmath.rect(1, -step_rad / 2)).real
            driven_m += abs(step_m)
        return Motion(shift_m, turn_rad, forward_m, driven_m, end.time_s - start.time_s, lost_s)

    def _extrapolated(self, newest: Waypoint, time_s: float, guessed: bool) -> Waypoint:
        """At constant velocity, with the error of a cruising robot's acceleration."""
        ahead_s = time_s - newest.time_s
        place_m, heading_rad = newest.place_m, newest.heading_rad
        earlier = self._last_by(newest.time_s - _VELOCITY_SPAN_S)
        if earlier.time_s < newest.time_s and not _jumps(earlier, newest):
            share = ahead_s / (newest.time_s - earlier.time_s)
            place_m += share * (place_m - earlier.place_m)
            heading_rad += share * _turn_rad(earlier, newest)
        return Waypoint(
            time_s,
            place_m,
            heading_rad,
            newest.tilt,
            DRIVING.acceleration_density * ahead_s**3 / 3,
            # Turns are short, so the one in hand may well have ended.
            TURNING.acceleration_density * ahead_s**3 / 3 + (heading_rad - newest.heading_rad) ** 2,
            # Rocking cannot be foretold, but it goes on about as much as it just did.
            abs(newest.tilt - self._last_by(newest.time_s - ahead_s).tilt) ** 2,
            guessed,
        )

    def _last_by(self, time_s: float) -> Waypoint:
        return self._samples[max(bisect.bisect_right(self._times_s, time_s) - 1, 0)]


def _interpolated(before: Waypoint, after: Waypoint, time_s: float) -> Waypoint:
    span_s = after.time_s - before.time_s
    share = (time_s - before.time_s) / span_s
    unseen_s3 = (share * (1 - share)) ** 2 * span_s**3 / 3  # White acceleration, tied at both ends.
    return Waypoint(
        time_s,
        before.place_m + share * (after.place_m - before.place_m),
        before.heading_rad + share * _turn_rad(before, after),
        before.tilt + share * (after.tilt - before.tilt),
        DRIVING.acceleration_density * unseen_s3,
        TURNING.acceleration_density * unseen_s3,
        guessed=span_s > _SLOWEST_PERIOD_S,
    )


def _turn_rad(before: Waypoint, after: Waypoint) -> float:
    return math.remainder(after.heading_rad - before.heading_rad, math.tau)


def _jumps(before: Waypoint, after: Waypoint) -> bool:
    """Whether the odometry moved faster than a robot can, or started again from zero."""
    reach_m = TOP_SPEED_M_S * (after.time_s - before.time_s) + _JUMP_MARGIN_M
    if abs(after.place_m - before.place_m) > reach_m:
        return True
    return _from_zero(after) < _AT_ZERO and _from_zero(before) > _NEAR_ZERO


def _from_zero(waypoint: Waypoint) -> float:
    return abs(waypoint.place_m) + abs(waypoint.heading_rad)
