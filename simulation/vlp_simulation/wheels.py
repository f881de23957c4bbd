"""Odometry as wheels give it: the true motion, with steady errors, drift and slips from a seed."""

import math
import random
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from vlp_positioning.geometry import Floats, wrapped

#: x and y in metres, and the heading in radians.
Pose = tuple[float, float, float]


@dataclass(frozen=True)
class WheelErrors:
    """The defaults are those of a small robot on a hard floor, with wheels that never slip."""

    scale: float = 1.015  # metres reported for each metre driven
    turn_scale: float = 0.99  # radians reported for each radian turned
    pull_rad_m: float = 0.01  # the turn reported for each metre driven straight ahead
    drift_m: float = 0.005  # the standard deviation that a metre of driving adds to x and y
    drift_rad: float = 0.005  # likewise to the heading, for a metre driven or a radian turned
    slips_per_m: float = 0.0
    slip_m: float = 0.15  # a slip reports up to this much driving that did not happen
    slip_rad: float = 0.3  # and up to this much turning

    @classmethod
    def drawn(cls, seed: int, slips_per_m: float = 0.0) -> Self:
        """Another robot for each seed, with errors up to twice the defaults."""
        draw = random.Random(f"wheel errors {seed}").uniform
        return cls(draw(0.97, 1.03), draw(0.98, 1.02), draw(-0.02, 0.02), slips_per_m=slips_per_m)


USUAL = WheelErrors()
PERFECT = WheelErrors(1.0, 1.0, 0.0, 0.0, 0.0)


class Wheels:
    """Give it each true pose in turn. Its own pose begins at `start`, and stands while they do."""

    def __init__(
        self, errors: WheelErrors = USUAL, seed: int = 0, start: Pose = (0.0, 0.0, 0.0)
    ) -> None:
        self.errors = errors
        self.pose = start
        self.slips = 0
        self._random = random.Random(seed)
        self._truth: Pose | None = None

    def roll_to(self, truth: Pose) -> Pose:
        """The odometry after the robot has driven to `truth`."""
        before, self._truth = self._truth or truth, truth
        errors, gauss = self.errors, self._random.gauss
        turn_rad = wrapped(truth[2] - before[2])
        # In the robot's frame half way through the turn, which is exact for an arc.
        forward_m, left_m = _turned(
            truth[0] - before[0], truth[1] - before[1], -before[2] - turn_rad / 2
        )
        driven_m = math.hypot(forward_m, left_m)
        drift_m = errors.drift_m * math.sqrt(driven_m)
        drift_rad = errors.drift_rad * math.sqrt(driven_m + abs(turn_rad))
        self._advance(
            errors.scale * forward_m + gauss(0.0, drift_m),
            errors.scale * left_m + gauss(0.0, drift_m),
            errors.turn_scale * turn_rad + errors.pull_rad_m * forward_m + gauss(0.0, drift_rad),
        )
        if self._random.random() < errors.slips_per_m * driven_m:
            draw = self._random.uniform
            self.slip(errors.slip_m * draw(0.3, 1.0), errors.slip_rad * draw(-1.0, 1.0))
        return self.pose

    def slip(self, forward_m: float, turn_rad: float = 0.0) -> None:
        """The wheels report this motion, and the robot does not make it."""
        self.slips += 1
        self._advance(forward_m, 0.0, turn_rad)

    def carry(self) -> None:
        """The robot reaches its next true pose without turning a wheel."""
        self._truth = None

    def restart(self) -> None:
        """The odometry begins again from zero, as when its program is restarted."""
        self.pose = (0.0, 0.0, 0.0)

    def _advance(self, forward_m: float, left_m: float, turn_rad: float) -> None:
        x_m, y_m, heading_rad = self.pose
        dx_m, dy_m = _turned(forward_m, left_m, heading_rad + turn_rad / 2)
        self.pose = (x_m + dx_m, y_m + dy_m, wrapped(heading_rad + turn_rad))


def odometry_along(
    truth: ArrayLike, errors: WheelErrors = USUAL, seed: int = 0, start: Pose = (0.0, 0.0, 0.0)
) -> Floats:
    """The odometry at each of a drive's true poses. Both have shape (rows, 3): x, y, heading."""
    wheels = Wheels(errors, seed, start)
    poses = np.asarray(truth, dtype=float).tolist()
    return np.array([wheels.roll_to((x_m, y_m, heading_rad)) for x_m, y_m, heading_rad in poses])


def _turned(x_m: float, y_m: float, angle_rad: float) -> tuple[float, float]:
    cos, sin = math.cos(angle_rad), math.sin(angle_rad)
    return cos * x_m - sin * y_m, sin * x_m + cos * y_m
