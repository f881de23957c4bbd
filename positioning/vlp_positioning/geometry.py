"""The site as plain data. The frame is right-handed, in metres, with z up."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Pair = tuple[float, float]
Method = Literal["da-nls", "nls", "fingerprint"]
Model = Literal["auto", "knn", "svr", "kappa", "gp"]

ROUNDING = 1e-6  # boards send 32-bit floats, so a reading at a limit may miss it by this fraction


@dataclass(frozen=True)
class Led:
    """A ceiling light that points straight down. `order` is its Lambertian order.

    One that is not `enabled` keeps its column in frames and surveys, and is otherwise ignored.
    """

    id: str
    position_m: tuple[float, float, float] | None = None
    frequency_hz: float | None = None
    power_w: float | None = None
    order: float | None = None
    enabled: bool = True


@dataclass(frozen=True)
class Receiver:
    """A photodiode that points straight up. `floor`, `ceiling` and `noise_sd` are in RSS units."""

    height_m: float
    floor: float | None = None
    ceiling: float | None = None
    noise_sd: float | None = None
    area_cm2: float | None = None
    fov_deg: float | None = None
    refractive_index: float | None = None


@dataclass(frozen=True)
class Site:
    """The area searched, as (low, high) on each axis, with its lights and the receiver."""

    name: str
    x_m: tuple[float, float]
    y_m: tuple[float, float]
    receiver: Receiver
    leds: tuple[Led, ...]

    @property
    def led_ids(self) -> tuple[str, ...]:
        return tuple(led.id for led in self.leds)

    @property
    def enabled(self) -> Mask:
        """Which columns of a frame or a survey are used."""
        return np.array([led.enabled for led in self.leds], dtype=bool)

    def without_disabled(self) -> Self:
        return replace(self, leds=tuple(led for led in self.leds if led.enabled))

    @property
    def low_m(self) -> Floats:
        """The corner with the least x and y."""
        return np.array([self.x_m[0], self.y_m[0]], dtype=float)

    @property
    def high_m(self) -> Floats:
        """The corner with the greatest x and y."""
        return np.array([self.x_m[1], self.y_m[1]], dtype=float)

    @property
    def led_positions_m(self) -> Floats:
        """Shape (LEDs, 3), with NaN for an LED whose position is not given."""
        return np.array([led.position_m or (np.nan,) * 3 for led in self.leds], dtype=float)


@dataclass(frozen=True)
class Settings:
    """The `[positioning]` section of a site file."""

    method: Method = "da-nls"
    model: Model = "auto"
    k: int = 3
    tracking: bool = True


def wrapped(angle_rad: float) -> float:
    """The same direction, in (-π, π]."""
    return math.pi - (math.pi - angle_rad) % math.tau


def photodiode_place(
    origin_m: tuple[float, float], heading_rad: float, offset_m: tuple[float, float]
) -> tuple[float, float]:
    """Where a photodiode mounted (forward, left) of the robot's origin is."""
    (x_m, y_m), (forward_m, left_m) = origin_m, offset_m
    cos, sin = math.cos(heading_rad), math.sin(heading_rad)
    return x_m + cos * forward_m - sin * left_m, y_m + sin * forward_m + cos * left_m
