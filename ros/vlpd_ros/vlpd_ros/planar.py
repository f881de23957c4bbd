"""Poses in the plane, which also serve as transforms between frames."""

import cmath
import math
from typing import NamedTuple

Covariance = tuple[tuple[float, float], tuple[float, float]]


class Planar(NamedTuple):
    """A child frame in its parent's: the place in metres, as x + iy, and the turn about z."""

    place_m: complex
    yaw_rad: float

    def then(self, child: "Planar") -> "Planar":
        """A pose given in this frame, as seen from the parent."""
        yaw_rad = math.remainder(self.yaw_rad + child.yaw_rad, math.tau)
        return Planar(self.place_m + child.place_m * cmath.rect(1, self.yaw_rad), yaw_rad)

    def inverse(self) -> "Planar":
        return Planar(-self.place_m * cmath.rect(1, -self.yaw_rad), -self.yaw_rad)

    def turned(self, covariance_m2: Covariance) -> Covariance:
        """A covariance given in this frame, as seen from the parent."""
        (xx, xy), (_, yy) = covariance_m2
        # An ellipse is a circle plus a part that turns twice as fast as the frame.
        circle = (xx + yy) / 2
        rest = complex((xx - yy) / 2, xy) * cmath.rect(1, 2 * self.yaw_rad)
        return (circle + rest.real, rest.imag), (rest.imag, circle - rest.real)


def roll_pitch_yaw(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """The angles of Rz(yaw) Ry(pitch) Rx(roll), from a quaternion of any length."""
    forward_x, forward_y = w * w + x * x - y * y - z * z, 2 * (w * z + x * y)
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.atan2(2 * (w * y - x * z), math.hypot(forward_x, forward_y)),
        math.atan2(forward_y, forward_x),
    )
