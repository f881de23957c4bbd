"""A drive as it was recorded: light and odometry, each with its own times."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vlp_positioning.geometry import Floats, Mask

#: x and y in metres, and the heading in radians.
Start = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Leg:
    """An unbroken recording on one clock. The next leg may have another clock and odometry frame.

    `rss` and `saturated` are (frames, LEDs). `odometry` is (poses, 3): x, y and heading.
    `attitude_rad` is (poses, 2): roll and pitch. NaN stands for what was not sent.
    """

    frame_times_s: Floats
    rss: Floats
    saturated: Mask
    odometry_times_s: Floats
    odometry: Floats
    attitude_rad: Floats


class Piece(NamedTuple):
    """The next part of the leg with this number. A drive is stored a piece at a time."""

    leg: int
    part: Leg


def join_parts(parts: Sequence[Leg]) -> Leg:
    """Parts that follow on from each other, as one leg."""
    columns = ([getattr(part, field.name) for part in parts] for field in fields(Leg))
    return Leg(*map(np.concatenate, columns))


def join_pieces(pieces: Iterable[Piece]) -> tuple[Leg, ...]:
    by_leg = groupby(pieces, key=lambda piece: piece.leg)
    return tuple(join_parts([piece.part for piece in same_leg]) for _, same_leg in by_leg)
