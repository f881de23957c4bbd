"""The site as plain data. The frame is right-handed, in metres, with z up."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from vlp_positioning.errors import InputError
from vlp_positioning.floor import FloorPlan, Outline

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Pair = tuple[float, float]
Triple = tuple[float, float, float]
Method = Literal["da-nls", "nls", "fingerprint"]

ROUNDING = 1e-6  # boards send 32-bit floats, so a reading at a limit may miss it by this fraction
_ON_EDGE_M = 1e-9  # a point on a slanted edge may be rounded to either side of it
_MOST_LATTICE_NODES = 250_000  # tried in the search for free places: a metre apart in any site


@dataclass(frozen=True)
class Led:
    """The ceiling lamps of one frequency, which point straight down and give one reading.

    A single lamp has `position_m`, and several have `positions_m`; `places_m` gives either.
    `power_w` and the Lambertian `order` are those of each lamp.
    One that is not `enabled` keeps its column in frames and surveys, and is otherwise ignored.
    """

    id: str
    position_m: Triple | None = None
    frequency_hz: float | None = None
    power_w: float | None = None
    order: float | None = None
    enabled: bool = True
    positions_m: tuple[Triple, ...] = ()

    def __post_init__(self) -> None:
        if self.position_m is not None and len(self.positions_m):
            raise InputError(f"{self.id} has both position_m and positions_m. Keep one of them.")
        places_m = tuple((x_m, y_m, z_m) for x_m, y_m, z_m in self.positions_m)
        if len(places_m) == 1:
            object.__setattr__(self, "position_m", places_m[0])
        object.__setattr__(self, "positions_m", places_m if len(places_m) > 1 else ())

    @property
    def places_m(self) -> tuple[Triple, ...]:
        """Where each of its lamps is. Empty if that is not given."""
        return self.positions_m if self.position_m is None else (self.position_m,)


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
    """The area searched, as (low, high) on each axis, with its lights and the receiver.

    The floor is all of that area, or the polygon `outline_m` within it. A `floor_plan` marks what
    is free of walls and furniture.
    """

    name: str
    x_m: tuple[float, float]
    y_m: tuple[float, float]
    receiver: Receiver
    leds: tuple[Led, ...]
    outline_m: tuple[Pair, ...] = ()
    floor_plan: FloorPlan | None = None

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
        """Shape (LEDs, 3), with NaN for an LED that has no lamp's place, or several."""
        return np.array([led.position_m or (np.nan,) * 3 for led in self.leds], dtype=float)

    @property
    def lamps_m(self) -> Floats:
        """Every lamp whose place is given, LED by LED, shape (lamps, 3)."""
        places_m = [place_m for led in self.leds for place_m in led.places_m]
        return np.array(places_m, dtype=float).reshape(-1, 3)

    @property
    def lamp_leds(self) -> NDArray[np.intp]:
        """For each row of `lamps_m`, its LED's column in a frame."""
        return np.repeat(np.arange(len(self.leds)), [len(led.places_m) for led in self.leds])

    @property
    def shares_frequencies(self) -> bool:
        return any(led.positions_m for led in self.leds)

    @cached_property
    def outline(self) -> Outline:
        """The floor's edge: `outline_m`, or else the area's rectangle."""
        (west, east), (south, north) = self.x_m, self.y_m
        rectangle_m = (west, south), (east, south), (east, north), (west, north)
        return Outline(np.array(self.outline_m if len(self.outline_m) else rectangle_m, float))

    def on_floor(self, points_m: Floats, margin_m: float = 0.0) -> Mask:
        """Whether each (x, y) point is at least `margin_m` inside the outline. Its edge counts."""
        return self.outline.depth_m(points_m) >= margin_m - _ON_EDGE_M

    def is_free(self, points_m: Floats, clearance_m: float = 0.0) -> Mask:
        """Whether a robot can stand at each point: on the floor, and in the plan's free space."""
        if self.floor_plan is None:
            return self.on_floor(points_m, clearance_m)
        free = self.floor_plan.is_free(points_m, clearance_m)
        free[free] = self.on_floor(points_m[free], clearance_m)
        return free

    @property
    def is_rectangle(self) -> bool:
        """Whether all of the area is floor, and nothing is known to stand on it."""
        return not len(self.outline_m) and self.floor_plan is None

    def free_lattice(
        self, count: int, clearance_m: float = 0.0, at_least_steps: float = 0.0
    ) -> tuple[Floats, float]:
        """About `count` free places on a square lattice, shape (places, 2), and their spacing.

        They keep `clearance_m` and `at_least_steps` of the spacing clear, where the floor allows.
        """
        low_m, size_m = self.outline.corners_m.min(axis=0), np.ptp(self.outline.corners_m, axis=0)
        finest_m = math.sqrt(size_m.prod() / max(_MOST_LATTICE_NODES, count))
        step_m = max(math.sqrt(self.outline.area_m2 / count), finest_m)
        while True:
            nodes = np.ceil(size_m / step_m).astype(int)
            first_m = low_m + (size_m - (nodes - 1) * step_m) / 2
            places_m = first_m + step_m * np.indices(nodes).reshape(2, -1).T
            free = self.is_free(places_m, max(clearance_m, at_least_steps * step_m))
            if free.sum() >= count / 2 or step_m == finest_m:
                break
            step_m = max(step_m * math.sqrt(max(free.sum() / count, 0.1)), finest_m)
        if free.any():
            return places_m[free], step_m
        if clearance_m or at_least_steps:
            return self.free_lattice(count)
        raise InputError("The site has no free floor. Check outline_m and floor_plan.")


@dataclass(frozen=True)
class Settings:
    """The `[positioning]` section of a site file."""

    method: Method = "da-nls"
    model: str = "auto"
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
