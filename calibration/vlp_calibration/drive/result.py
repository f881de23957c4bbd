"""What a drive gives, in numbers and in sentences."""

import math
from dataclasses import dataclass
from enum import Enum

from vlp_positioning.geometry import Floats, Pair
from vlp_positioning.maps.beams import Beams
from vlp_positioning.survey import Survey


class Datum(Enum):
    """What holds the map's frame and scale."""

    SURVEY = "The survey that the drive is added to holds the frame and the scale."
    LAMPS = "The lamps' places in the site file hold the frame and the scale."
    ODOMETRY = "The odometry does not drift, so its poses are used as they are, in its own frame."
    START = "The start holds the frame, and the wheels hold the scale."

    @property
    def measured(self) -> bool:
        """Whether something other than the odometry holds them."""
        return self in (Datum.SURVEY, Datum.LAMPS)


@dataclass(frozen=True)
class WheelErrors:
    """What the wheels report for a metre driven, for a radian turned, and as a turn for a metre
    driven straight ahead. `scale` is None where nothing could check it."""

    scale: float | None
    turn_scale: float
    pull_rad_m: float
    slips: int

    def __str__(self) -> str:
        errors = [f"turns {self.turn_scale - 1:+z.1%}"]
        if self.scale is not None:
            errors.insert(0, f"distances {self.scale - 1:+z.1%}")
        slips = {0: "no slips", 1: "1 slip"}.get(self.slips, f"{self.slips} slips")
        pull = f"a pull of {math.degrees(self.pull_rad_m):+z.2f}° per metre"
        return f"The wheels' errors: {', '.join(errors)}, {pull}, and {slips}."


@dataclass(frozen=True, eq=False)
class SolvedDrive:
    """`survey` has the photodiode's places in the order driven, and `lamps` the enabled LEDs'.

    Frames are stamped `lag_s` later than the odometry; for a table with no times that is in rows.
    `offset_m` is where the photodiode seems to be. `notes` say all this in sentences, and
    `warnings` give reasons to doubt the map.
    """

    survey: Survey
    lamps: Beams
    wheels: WheelErrors
    lag_s: float
    offset_m: Pair
    datum: Datum
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def path_m(self) -> Floats:
        return self.survey.points_m
