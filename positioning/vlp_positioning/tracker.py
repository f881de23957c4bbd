"""Smooths fixes over measurement time. It never predicts a pose for a frame that gave none."""

import math
from dataclasses import replace

import numpy as np

from vlp_positioning.fix import Fix, as_pair, as_pairs
from vlp_positioning.geometry import Floats

# Acceleration as white noise, in m²/s³ and rad²/s³, and the fastest an indoor robot goes.
_ACCELERATION = 0.3
_TURN_ACCELERATION = 1.0
_TOP_SPEED_M_S = 3.0
_TOP_TURN_RAD_S = 6.0

_SURPRISE = 11.0  # squared sigmas past which the robot is taken to have swerved
_JUMP_SIGMAS = 5.0
_LONGEST_GAP_S = 1.0
_LONGEST_REFUSAL_S = 0.4
_FIXES_TO_BELIEVE_A_JUMP = 4
_LEAST_NOISE_SHARE = 0.25


class _Motion:
    """A constant-velocity Kalman filter on one or two axes."""

    def __init__(self, value: Floats, noise: Floats, acceleration: float, top_speed: float) -> None:
        axes = self._axes = len(value)
        self._acceleration, self._top_speed = acceleration, top_speed
        self._state = np.concatenate([value, np.zeros(axes)])
        self._cov = np.eye(2 * axes) * (top_speed / 2) ** 2
        self._cov[:axes, :axes] = noise
        self._identity = np.eye(2 * axes)
        self._shift = np.eye(2 * axes, k=axes)
        patterns = [[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]
        self._blocks = np.stack([np.kron(block, np.eye(axes)) for block in patterns], axis=-1)

    @property
    def value(self) -> Floats:
        return self._state[: self._axes]

    @property
    def cov(self) -> Floats:
        return self._cov[: self._axes, : self._axes]

    def can_reach(self, value: Floats, cov: Floats, gap_s: float) -> bool:
        sd = math.sqrt(cov.trace() + self.cov.trace())
        return math.hypot(*(value - self.value)) <= self._top_speed * gap_s + _JUMP_SIGMAS * sd

    def update(self, value: Floats, noise: Floats, gap_s: float) -> None:
        axes = self._axes
        step = self._identity + gap_s * self._shift
        state = step @ self._state
        drift = self._blocks @ (gap_s**3 / 3, gap_s**2 / 2, gap_s)
        cov = step @ self._cov @ step.T + self._acceleration * drift
        miss = value - state[:axes]
        inverse = np.linalg.inv(cov[:axes, :axes] + noise)
        surprise = miss @ inverse @ miss
        if surprise > _SURPRISE:
            cov *= surprise / _SURPRISE * 2
            inverse = np.linalg.inv(cov[:axes, :axes] + noise)
        gain = cov[:, :axes] @ inverse
        self._state = state + gain @ miss
        cov -= gain @ cov[:axes]
        self._cov = (cov + cov.T) / 2


class Tracker:
    """`window_s` is the length of the board's demodulation window, if its windows overlap."""

    def __init__(self, window_s: float = 0.0) -> None:
        self._window_s = window_s
        self._position: _Motion | None = None
        self._heading: _Motion | None = None
        self._time_s = -math.inf
        self._refusals_s: list[float] = []

    def update(self, fix: Fix, time_s: float) -> Fix:
        """The fix, smoothed; or `none` for a jump that later fixes have yet to confirm."""
        if fix.position_m is None or fix.cov_m2 is None:
            return fix
        gap_s = time_s - self._time_s
        # With a heading the position is the robot's origin, and without it a photodiode's.
        same_point = (fix.heading_rad is None) == (self._heading is None)
        if self._position is None or not same_point or not 0 <= gap_s <= _LONGEST_GAP_S:
            return self._start(fix, time_s)
        position_m, cov_m2 = np.array(fix.position_m), np.array(fix.cov_m2)
        if not self._position.can_reach(position_m, cov_m2, gap_s):
            return self._refuse(fix, time_s)
        self._time_s, self._refusals_s = time_s, []

        # Frames from overlapping windows repeat one another, so each counts for less.
        repeats = max(self._window_s / max(gap_s, 1e-3), 1.0)
        weight = max(fix.noise_share, _LEAST_NOISE_SHARE)
        self._position.update(position_m, cov_m2 * (weight * repeats), gap_s)
        cov_m2 = (1 - fix.noise_share) * cov_m2 + fix.noise_share / weight * self._position.cov
        return replace(fix, position_m=as_pair(self._position.value), cov_m2=as_pairs(cov_m2))

    def _start(self, fix: Fix, time_s: float) -> Fix:
        position_m, cov_m2 = np.array(fix.position_m), np.array(fix.cov_m2)
        self._position = _Motion(position_m, cov_m2, _ACCELERATION, _TOP_SPEED_M_S)
        self._time_s, self._refusals_s = time_s, []
        return fix

    def _refuse(self, fix: Fix, time_s: float) -> Fix:
        self._refusals_s.append(time_s)
        lasted_s = time_s - self._refusals_s[0]
        if len(self._refusals_s) >= _FIXES_TO_BELIEVE_A_JUMP or lasted_s >= _LONGEST_REFUSAL_S:
            return self._start(fix, time_s)
        return Fix("none", leds_used=fix.leds_used, leds_rejected=fix.leds_rejected)
