"""An extended Kalman filter that is driven by odometry and corrected by fixes.

The state, with each pair of numbers read as x + iy:

    origin      the robot's origin in the site
    direction   scale × exp(i × heading): what one metre forward by the wheels is on the floor
    steering    the wheels' error in turning: per radian turned, per metre forward, per metre driven
    lever       for each board, from the origin to its photodiode, in the site's frame
    lean        for each board, its tilt on a level floor, in the site's frame
    map error   for each board, the part of a fix's error that stays while the robot does

A move adds direction × shift to the origin. A fix is origin + lever + the lean's shift + map error.
Both are linear in the state, so the filter needs no first guess of the heading: direction starts
at zero.
"""

import cmath
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from vlp_positioning.ellipse import Ellipse
from vlp_positioning.geometry import Floats
from vlp_positioning.tracking.odometry_log import Motion
from vlp_positioning.tracking.tilt import TiltShift

# What a robot is before anything has been learned, as standard deviations.
_SCALE_SD = 0.06  # A wheel's size taken from its catalogue, under load.
_STEERING_SD = (0.06, 0.03, 0.01)  # A track width; unequal wheels in rad/m; a gyro's bias in rad/m.
_MOUNT_SD_M = 0.06  # A mount placed by eye,
_LEAN_SD = 0.02  # and levelled by eye, to about a degree.
_SPACING_SD_M = 0.015  # Boards on one robot are placed better with respect to each other.
_NO_DIRECTION = 1e-9  # Too short to divide by.
_ANYWHERE_M2 = 100.0  # Wide beside any fix, yet not so wide as to cost the arithmetic its digits.

# Random walks, as the variance that a metre, a radian or a second adds. They are two to three times
# the standard deviations of a small robot on a hard floor, to allow for carpet.
_PLACE_M2_PER_M = 0.01**2
_PLACE_M2_PER_RAD = 0.002**2
_PLACE_M2_PER_S = 0.001**2  # So that even a standing robot does not coast for ever.
_TURN_RAD2_PER_M = 0.015**2
_TURN_RAD2_PER_RAD = 0.015**2
# What was learned fades over some tens of metres, as floors and loads change. It also keeps the
# same lap from being counted all day as new evidence.
_CALIBRATION_VAR_PER_M = 0.001**2
_LEAN_VAR_PER_M = 0.0005**2

_ORIGIN, _DIRECTION, _STEERING, _LEVERS = 0, 2, slice(4, 7), 7


class Mount(NamedTuple):
    """A photodiode's place on the robot and its tilt, each as forward + i × left."""

    place_m: complex
    lean: complex = 0j

    def towards(self, other: "Mount", share: float) -> "Mount":
        place_m, lean = self
        return Mount(
            place_m + share * (other.place_m - place_m), lean + share * (other.lean - lean)
        )


class Calibration(NamedTuple):
    """What is known of the robot wherever it is. `doubt` is the share of the mounts' first
    variance that is left."""

    mounts: tuple[Mount, ...]
    doubt: float = 1.0
    scale: float = 1.0
    steering: tuple[float, ...] = (0.0, 0.0, 0.0)


class PoseFilter:
    """Methods replace the arrays and never write into them, so that a copy can share them."""

    def __init__(self, known: Calibration, map_correlation: Floats, near_m: complex) -> None:
        """`map_correlation` is (boards, boards): how alike the map's error is at their places."""
        boards = len(known.mounts)
        self._layout = layout = _Layout(boards, map_correlation)
        self._known = known
        self._state = np.zeros(layout.size)
        self._state[:2] = near_m.real, near_m.imag
        self._state[_STEERING] = known.steering
        self._cov = np.zeros((layout.size, layout.size))
        self._cov[_STEERING, _STEERING] = np.diag(np.square(_STEERING_SD))

        by_direction = np.zeros((layout.size, 2))
        by_direction[_pair(_DIRECTION)] = np.eye(2)
        for lever, lean, mount in zip(layout.levers, layout.leans, known.mounts, strict=True):
            by_direction[_pair(lever)] = _times(mount.place_m)
            by_direction[_pair(lean)] = _times(mount.lean)
        self._cov += by_direction @ by_direction.T
        levers_m2 = known.doubt * (
            _MOUNT_SD_M**2 + _SPACING_SD_M**2 * np.eye(boards) * (boards > 1)
        )
        self._cov[layout.all_levers, layout.all_levers] += np.kron(levers_m2, np.eye(2))
        self._cov += np.diag(known.doubt * _LEAN_SD**2 * layout.is_lean)

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def origin_m(self) -> complex:
        return self._read(_ORIGIN)

    @property
    def origin_cov_m2(self) -> Ellipse:
        entry = self._cov.item
        return Ellipse(entry(0, 0), entry(0, 1), entry(1, 1))

    @property
    def direction(self) -> complex:
        return self._read(_DIRECTION)

    @property
    def heading_var_rad2(self) -> float:
        direction = self.direction
        length = abs(direction)
        return (
            self._direction_var(1j * direction) / length**4 if length > _NO_DIRECTION else math.inf
        )

    def expected_fix(self, board: int, shift: TiltShift) -> tuple[complex, Ellipse]:
        """Where it would be if the map were right, and the covariance of that."""
        rows = self._layout.leaning(board, shift).photodiode
        return complex(*rows.dot(self._state).tolist()), _ellipse(rows.dot(self._cov).dot(rows.T))

    def mount(self, board: int) -> Mount:
        """It needs the heading."""
        layout, direction = self._layout, self.direction
        lever_m, lean = self._read(layout.levers[board]), self._read(layout.leans[board])
        return Mount(lever_m / direction, lean / direction)

    def mount_doubt(self, shift: TiltShift) -> tuple[float, float]:
        """The variance on one axis of what the first mount adds to a fix, and the share that this
        is of what it was before any was learned."""
        rows = self._layout.leaning(0, shift).mount
        var_m2 = float(np.vdot(rows.dot(self._cov), rows)) / 2
        lean_m2 = _LEAN_SD**2 * (abs(shift.by_x_m) ** 2 + abs(shift.by_y_m) ** 2) / 2
        return var_m2, var_m2 / (_MOUNT_SD_M**2 + lean_m2)

    def calibration(self, mounts: tuple[Mount, ...], shift: TiltShift) -> Calibration:
        """What has been learned, for a filter that starts afresh with these mounts."""
        # Twice the variance: whatever ended this filter may have misled it first.
        doubt = min(2 * self.mount_doubt(shift)[1], 1.0)
        steering = tuple(self._state[_STEERING].tolist())
        return Calibration(mounts, doubt, abs(self.direction), steering)

    def predict(self, motion: Motion) -> None:
        layout = self._layout
        state = self._state.tolist()
        causes = motion.turn_rad, motion.forward_m, motion.driven_m
        per_rad, per_forward_m, per_driven_m = state[_STEERING]
        error_rad = per_rad * causes[0] + per_forward_m * causes[1] + per_driven_m * causes[2]
        shift_m = motion.shift_m * cmath.rect(1, error_rad / 2)
        turn = cmath.rect(1, motion.turn_rad + error_rad)

        transition = layout.identity.copy()
        transition.put(layout.moving, _entries(shift_m) + _entries(turn) * len(layout.turning))
        self._state = transition.dot(self._state)
        # How the state would change with more of a turn, half of which comes before the shift.
        by_turn = layout.quarter_turn.dot(self._state)
        swing_m = 0.5j * shift_m * complex(state[_DIRECTION], state[_DIRECTION + 1])
        by_turn[:2] = swing_m.real, swing_m.imag
        by_turn = by_turn[:, None]
        transition[:, _STEERING] += by_turn * causes

        turned_rad = abs(motion.turn_rad)
        turn_var_rad2 = _TURN_RAD2_PER_M * motion.driven_m + _TURN_RAD2_PER_RAD * turned_rad
        cov = transition.dot(self._cov).dot(transition.T)
        cov += by_turn.dot(turn_var_rad2 * by_turn.T)
        cov += layout.random_walks.dot((motion.driven_m, turned_rad, motion.duration_s)).reshape(
            cov.shape
        )
        self._cov = cov

    def loosen(self, place_var_m2: float, heading_var_rad2: float) -> None:
        """Allows for a move and a turn that the odometry has not told."""
        by_turn = self._layout.quarter_turn.dot(self._state)[:, None]
        turning = by_turn.dot(heading_var_rad2 * by_turn.T)
        self._cov = self._cov + place_var_m2 * self._layout.on_origin + turning

    def forget_place(self) -> None:
        self.loosen(_ANYWHERE_M2, 0.0)

    def renew_map_error(self, kept: float, added_m2: Ellipse) -> None:
        """A step of a Gauss-Markov process: `kept` of the error stays, and new error is added."""
        fading = np.where(self._layout.is_map_error, kept, 1.0)
        self._state = self._state * fading
        cov = self._cov * fading * fading[:, None]
        cov += self._layout.map_error_noise.dot(added_m2).reshape(cov.shape)
        self._cov = cov

    def update(self, board: int, place_m: complex, noise_m2: Ellipse, shift: TiltShift) -> None:
        """Takes a board's fix, with the part of its covariance that is new in this frame."""
        rows = self._layout.leaning(board, shift).fix
        cross = rows.dot(self._cov)
        inverse = np.array(_ellipse(cross.dot(rows.T)).plus(noise_m2).inverse().rows())
        gain = cross.T.dot(inverse)
        self._state = self._state + gain.dot((place_m.real, place_m.imag) - rows.dot(self._state))
        cov = self._cov - gain.dot(cross)
        self._cov = (cov + cov.T) * 0.5

    def scale_sigmas(self) -> float:
        """How far the direction's length is from what the wheels' scale should be."""
        along = cmath.rect(1, cmath.phase(self.direction))
        sd = math.sqrt(self._direction_var(along) + _SCALE_SD**2)
        return abs(abs(self.direction) - self._known.scale) / sd

    def update_scale(self) -> None:
        """Takes in what is known of the scale, which is linear only once the heading is found."""
        length, along = abs(self.direction), cmath.rect(1, cmath.phase(self.direction))
        cross = self._cov[:, _pair(_DIRECTION)].dot((along.real, along.imag))
        variance = self._direction_var(along) + _SCALE_SD**2
        self._state = self._state + cross * (self._known.scale - length) / variance
        self._cov = self._cov - np.outer(cross, cross) / variance

    def _direction_var(self, along: complex) -> float:
        """The variance of the direction's dot product with this vector."""
        entry, x, y = self._cov.item, _DIRECTION, _DIRECTION + 1
        return Ellipse(entry(x, x), entry(x, y), entry(y, y)).square(along.real, along.imag)

    def _read(self, index: int) -> complex:
        return complex(self._state.item(index), self._state.item(index + 1))


class _Rows(NamedTuple):
    """What to multiply the state by for a board's lever with its lean's shift; for the origin with
    those; and for all that and the map's error."""

    mount: Floats
    photodiode: Floats
    fix: Floats


class _Layout:
    """Where things are in the state, and the constant matrices, made once to keep a step quick."""

    def __init__(self, boards: int, map_correlation: Floats) -> None:
        first_lean, first_map_error, size = (_LEVERS + 2 * boards * n for n in (1, 2, 3))
        self.size, self.identity = size, np.eye(size)
        self.levers, self.all_levers = range(_LEVERS, first_lean, 2), slice(_LEVERS, first_lean)
        self.leans = range(first_lean, first_map_error, 2)
        self.is_map_error = np.arange(size) >= first_map_error
        self.is_lean = (np.arange(size) >= first_lean) & ~self.is_map_error
        places = np.arange(size * size).reshape(size, size)

        self.leaning = functools.lru_cache(2 * boards)(self._leaning)

        self.turning = [_DIRECTION, *self.levers, *self.leans]
        blocks = [(_ORIGIN, _DIRECTION), *((each, each) for each in self.turning)]
        self.moving = np.ravel([places[_pair(row), _pair(column)] for row, column in blocks])
        self.quarter_turn = np.zeros((size, size))
        for each in self.turning:
            self.quarter_turn[_pair(each), _pair(each)] = _times(1j)

        self.on_origin = np.diag(np.arange(size) < 2).astype(float)
        per_m = np.select(
            [np.arange(size) < _DIRECTION, self.is_lean, self.is_map_error],
            [_PLACE_M2_PER_M, _LEAN_VAR_PER_M, 0.0],
            _CALIBRATION_VAR_PER_M,
        )
        self.random_walks = _flat(
            np.diag(per_m),
            _PLACE_M2_PER_RAD * self.on_origin,
            _PLACE_M2_PER_S * self.on_origin,
        )
        xx, xy, yy = (Ellipse(*each).rows() for each in np.eye(3))
        self.map_error_noise = _flat(
            *(np.pad(np.kron(map_correlation, part), (first_map_error, 0)) for part in (xx, xy, yy))
        )

    def _leaning(self, board: int, shift: TiltShift) -> _Rows:
        lever, map_error = self.levers[board], self.leans[board] + 2 * len(self.leans)
        mount = self.identity[_pair(lever)].copy()
        mount[:, _pair(self.leans[board])] = np.real(shift), np.imag(shift)
        photodiode = mount + self.identity[_pair(_ORIGIN)]
        return _Rows(mount, photodiode, photodiode + self.identity[_pair(map_error)])


def _pair(index: int) -> slice:
    return slice(index, index + 2)


def _entries(factor: complex) -> list[float]:
    """Of the 2 × 2 matrix that multiplies a pair by a complex factor, row by row."""
    return [factor.real, -factor.imag, factor.imag, factor.real]


def _times(factor: complex) -> Floats:
    return np.reshape(_entries(factor), (2, 2))


def _flat(*matrices: Floats) -> Floats:
    """As columns, so that one product gives their weighted sum."""
    return np.column_stack([each.ravel() for each in matrices])


def _ellipse(cov: Floats) -> Ellipse:
    return Ellipse.of(cov.tolist())
