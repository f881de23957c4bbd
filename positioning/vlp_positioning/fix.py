"""One frame's estimate."""

from dataclasses import dataclass
from typing import Literal

from vlp_positioning.geometry import Floats, Pair

Quality = Literal["good", "degraded", "none"]


@dataclass(frozen=True)
class Fix:
    """Where a frame puts the robot. With quality `none` there is no position and no covariance.

    `noise_share` is the part of the covariance that is new in every frame, so that averaging
    removes it. The rest is the map's error, which stays for as long as the robot does. Apart
    from both, `offset_var_m2` was added on each axis for an `offset_m` that has no heading.

    With odometry, `coasting` says that the wheels alone carried the pose, and `odom` is the x, y
    and heading of the odometry's frame in the site.
    """

    quality: Quality
    position_m: Pair | None = None
    cov_m2: tuple[Pair, Pair] | None = None
    heading_rad: float | None = None
    heading_var_rad2: float | None = None
    leds_used: int = 0
    leds_rejected: tuple[str, ...] = ()
    noise_share: float = 0.0
    offset_var_m2: float = 0.0
    coasting: bool = False
    odom: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Prediction:
    """What the robot's own motion says of one photodiode, before its frame is solved.

    `normal` is the unit vector along which it looks, in the site's frame.
    """

    position_m: Pair
    cov_m2: tuple[Pair, Pair]
    normal: tuple[float, float, float] = (0.0, 0.0, 1.0)


def as_pair(vector: Floats) -> Pair:
    x, y = vector.tolist()
    return x, y


def as_pairs(cov: Floats) -> tuple[Pair, Pair]:
    """A 2 × 2 covariance as plain floats, exactly symmetric."""
    (xx, xy), (_, yy) = cov.tolist()
    return (xx, xy), (xy, yy)
