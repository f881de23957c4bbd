"""Smooths fixes over measurement time. It never predicts a pose for a frame that gave none."""

import math
from dataclasses import replace

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.fix import Fix, as_pair, as_pairs
from vlp_positioning.geometry import Floats, Pair, wrapped

# A cruising robot's acceleration as white noise, in m²/s³ and rad²/s³, and its top speeds.
_ACCELERATION = 0.025
_TURN_ACCELERATION = 0.3
_TOP_SPEED_M_S = 3.0
_TOP_TURN_RAD_S = 6.0

# A swerve is a recent mean miss of so many squared sigmas. It frees the acceleration for a while.
_SWERVE = 7.0
_LAG_S = 0.15
_SWERVE_AGILITY = 12.0
_CALMING_S = 1.0

_JUMP_SIGMAS = 4.0
_LONGEST_GAP_S = 1.0
_LONGEST_REFUSAL_S = 0.45
_FIXES_TO_TRUST = 3
_SCATTERED_REFUSALS = 4
_LEAST_NOISE_SHARE = 0.25


class _Motion:
    """A constant-velocity Kalman filter on one or two axes."""

    def __init__(self, value: Floats, noise: Floats, acceleration: float, top_speed: float) -> None:
        axes = self._axes = len(value)
        self._top_speed = top_speed
        self._state = np.concatenate([value, np.zeros(axes)])
        self._cov = np.eye(2 * axes) * (top_speed / 2) ** 2
        self._cov[:axes, :axes] = noise
        self._lag, self._agility = np.zeros(axes), 1.0
        self._identity = np.eye(2 * axes)
        self._shift = np.eye(2 * axes, k=axes)
        place = np.diag(np.repeat([1.0, 0.0], axes))
        blocks = [place / 3, (self._shift + self._shift.T) / 2, self._identity - place]
        self._drift = acceleration * np.stack(blocks, axis=-1)

    @property
    def value(self) -> Floats:
        return self._state[: self._axes]

    def can_reach(self, value: Floats, cov: Floats, gap_s: float) -> bool:
        sd = math.sqrt((cov + self._cov[: self._axes, : self._axes]).trace())
        ahead = self.value + gap_s * self._state[self._axes :]
        apart = min(math.dist(value.tolist(), each.tolist()) for each in (self.value, ahead))
        return apart <= self._top_speed * gap_s + _JUMP_SIGMAS * sd

    def update(self, value: Floats, noise: Floats, gap_s: float, repeats: float) -> Floats:
        """Gives the covariance of the new `value`, for noise that `repeats` over so many frames."""
        axes = self._axes
        step = self._identity + gap_s * self._shift
        state = step.dot(self._state)
        cov = step.dot(self._cov).dot(step.T) + self._agility * self._drift.dot(
            (gap_s**3, gap_s**2, gap_s)
        )
        miss = value - state[:axes]
        inverse = _inverse(cov[:axes, :axes] + noise)
        keep = math.exp(-gap_s / _LAG_S)
        self._lag = keep * self._lag + math.sqrt(1 - keep * keep) * miss
        self._agility = 1 + (self._agility - 1) * math.exp(-gap_s / _CALMING_S)
        surprise = self._lag.dot(inverse).dot(self._lag)
        if surprise > _SWERVE:
            # The robot has turned or stopped, so the past says less than the filter thought.
            self._lag, self._agility = np.zeros(axes), _SWERVE_AGILITY
            cov *= 2 * surprise / _SWERVE
            inverse = _inverse(cov[:axes, :axes] + noise)
        gain = cov[:, :axes].dot(inverse)
        self._state = state + gain.dot(miss)
        cov -= gain.dot(cov[:axes])
        self._cov = (cov + cov.T) / 2
        smoothed: Floats = self._cov[:axes, :axes]
        if repeats > 1:
            smoothed = smoothed * min(repeats, float(noise.trace() / smoothed.trace()))
        return smoothed


def _inverse(matrix: Floats) -> Floats:
    """Of a 1 × 1 or 2 × 2 matrix, for which LAPACK's overhead is most of the time."""
    if len(matrix) == 1:
        return 1 / matrix
    (xx, xy), (_, yy) = matrix.tolist()
    return np.array(Ellipse(xx, xy, yy).inverse().rows())


class Tracker:
    """`window_s` is the length of the board's demodulation window, if its windows overlap.

    Only a fix's noise is averaged down. The map's error stays in the covariance, however long the
    robot stands still.
    """

    def __init__(self, window_s: float = 0.0) -> None:
        self._window_s = window_s
        self._position: _Motion | None = None
        self._heading: _Motion | None = None
        self._offset_var_m2 = 0.0
        self._time_s = -math.inf
        self._fixes = 0
        self._refused: list[tuple[float, Pair]] = []

    def update(self, fix: Fix, time_s: float) -> Fix:
        """The fix, smoothed; or `none` for a jump that later fixes have yet to confirm."""
        if fix.position_m is None or fix.cov_m2 is None:
            return fix
        position_m = np.array(fix.position_m)
        offset_m2 = np.array(((fix.offset_var_m2, 0.0), (0.0, fix.offset_var_m2)))
        cov_m2 = np.array(fix.cov_m2) - offset_m2
        share = max(fix.noise_share, _LEAST_NOISE_SHARE)
        gap_s = time_s - self._time_s
        if self._position is None or not self._continues(fix, gap_s):
            return self._start(fix, share * cov_m2, time_s)

        # While a jump is refused, time passing must not make the same jump look like a drive.
        reach_s = self._refused[0][0] - self._time_s if self._refused else gap_s
        if not self._position.can_reach(position_m, cov_m2, reach_s):
            self._refused.append((time_s, fix.position_m))
            if self._is_worth_keeping(math.sqrt(2 * cov_m2.trace())):
                return Fix("none", leds_used=fix.leds_used, leds_rejected=fix.leds_rejected)
            return self._start(fix, share * cov_m2, time_s)
        self._time_s, self._refused = time_s, []
        self._fixes += 1

        repeats = self._window_s / max(gap_s, 1e-3)
        noise_m2 = self._position.update(position_m, share * cov_m2, gap_s, repeats)
        heading_rad, heading_var_rad2 = self._smooth_heading(fix, share, gap_s, repeats)
        return replace(
            fix,
            position_m=as_pair(self._position.value),
            cov_m2=as_pairs((1 - share) * cov_m2 + noise_m2 + offset_m2),
            heading_rad=heading_rad,
            heading_var_rad2=heading_var_rad2,
        )

    def _continues(self, fix: Fix, gap_s: float) -> bool:
        """When a board comes or goes, the position becomes that of another point of the robot."""
        return (
            0 <= gap_s <= _LONGEST_GAP_S
            and (fix.heading_rad is None) == (self._heading is None)
            and fix.offset_var_m2 == self._offset_var_m2
        )

    def _is_worth_keeping(self, sd_m: float) -> bool:
        """A track is not, if it has barely begun, if the jump has lasted, or if the fixes go on
        jumping, as they do when a table is replayed faster than it was driven."""
        (first_s, first_m), (last_s, last_m) = self._refused[0], self._refused[-1]
        reach_m = _TOP_SPEED_M_S * (last_s - first_s) + _JUMP_SIGMAS * sd_m
        scattered = (
            len(self._refused) >= _SCATTERED_REFUSALS and math.dist(first_m, last_m) > reach_m
        )
        lasted = last_s - first_s >= _LONGEST_REFUSAL_S
        return self._fixes >= _FIXES_TO_TRUST and not (scattered or lasted)

    def _start(self, fix: Fix, noise_m2: Floats, time_s: float) -> Fix:
        self._position = _Motion(np.array(fix.position_m), noise_m2, _ACCELERATION, _TOP_SPEED_M_S)
        self._start_heading(fix)
        self._offset_var_m2 = fix.offset_var_m2
        self._time_s, self._fixes, self._refused = time_s, 1, []
        return fix

    def _start_heading(self, fix: Fix) -> None:
        self._heading = None
        if fix.heading_rad is not None:
            heading, variance = np.array([fix.heading_rad]), np.array([[fix.heading_var_rad2]])
            self._heading = _Motion(heading, variance, _TURN_ACCELERATION, _TOP_TURN_RAD_S)

    def _smooth_heading(
        self, fix: Fix, share: float, gap_s: float, repeats: float
    ) -> tuple[float | None, float | None]:
        if self._heading is None or fix.heading_rad is None or fix.heading_var_rad2 is None:
            return None, None
        heading = self._heading.value + wrapped(fix.heading_rad - self._heading.value.item())
        variance = np.array([[fix.heading_var_rad2]])
        if not self._heading.can_reach(heading, variance, gap_s):
            self._start_heading(fix)
            return fix.heading_rad, fix.heading_var_rad2
        noise = self._heading.update(heading, share * variance, gap_s, repeats)
        return wrapped(self._heading.value.item()), ((1 - share) * variance + noise).item()
