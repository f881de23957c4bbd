"""Names odometry that is sent in the wrong unit, or with an axis the wrong way round."""

import cmath
import math
import statistics
from collections import deque
from enum import Enum

from vlp_positioning.tracking.odometry import Odometry

_HEADING_STEP_M = 0.05  # Long beside the rounding of a place, and short beside a bend.
_HEADING_MEMORY_M = 3.0  # A bend or two.
_EVIDENCE_M = 0.02  # Of misfit: as much as 0.1 m driven 27° askew.
_CLEARLY = 4.0  # One reading of the heading is preferred if another's misfit is so many times its.
_SPIN_SPAN_S = 0.2  # No robot makes a whole turn in this time,
_SPIN_RAD = 1.05 * math.tau  # and this is more than the step of a heading that wraps.
_SPINS_TO_BLAME = 2.5  # One stray message makes two.
_SPIN_MEMORY_M = 50.0  # Longer than a corridor, in which no turn renews the evidence.

_SHORTEST_CHORD_M = 0.15  # Longer than the shift of a fix when the robot turns on the spot.
_CHORD_SIGMAS = 5.0  # Gives a chord's length to about a quarter, and its direction to 15°.
_FEWEST_CHORDS = 5  # Enough for a median,
_MOST_CHORDS = 20  # and few enough to forget a mended fault.
_UNLIKE = 2.5  # A chord whose scale differs so many times from the last spans a slip or a restart.
_RIGHT_SCALES = 0.7, 1.4  # Wheels are never this wrong, and fusion learns what is within.
_ALIGNED = 0.9  # The mean resultant length of angles that spread by 26°.
_DECIDING_LEAD = 2.5  # In summed cosines. One stray chord, pointing backwards, makes 2.
_UNITS = {"centimetres": 100.0, "millimetres": 1000.0}

_STEEPEST_RAD = 0.35  # 20°, which is more than any ramp that a floor robot climbs.
_LEVEL_SAMPLES = 500  # Angles in degrees are often small too, so one steep one is long remembered.

_IGNORED = "Poses come from light alone until then."


class Misreading(Enum):
    """Ways to get a heading wrong. The value turns what was sent into radians, anticlockwise."""

    DEGREES = math.pi / 180
    CLOCKWISE = -1.0


_HEADING_PROBLEMS = {
    Misreading.DEGREES: f"The odometry's heading seems to be in degrees. Send radians. {_IGNORED}",
    Misreading.CLOCKWISE: (
        "The odometry's heading seems mirrored: it falls as the path turns left. "
        f"Send it anticlockwise from the x axis. {_IGNORED}"
    ),
}
_MIRRORED = (
    "The odometry is a mirror image of the path by light: one turns left where the other turns "
    "right. In the odometry and in the site alike, y must lie to the left of x. Correct the one "
    f"with the mirrored axis. {_IGNORED}"
)
_STANDING = (
    "The odometry stands still, while the light shows the robot moving. "
    "Unless it is being carried, check its encoders."
)
_STEEP = (
    "The odometry's roll or pitch is over 20°, so they may be in degrees. Send radians. "
    "The robot is taken to be level until then."
)


class TiltCheck:
    def __init__(self) -> None:
        self._since_steep = _LEVEL_SAMPLES

    @property
    def problem(self) -> str | None:
        return _STEEP if self._since_steep < _LEVEL_SAMPLES else None

    def add(self, odometry: Odometry) -> None:
        steep = math.hypot(odometry.roll_rad or 0.0, odometry.pitch_rad or 0.0) > _STEEPEST_RAD
        self._since_steep = 0 if steep else self._since_steep + 1


class HeadingCheck:
    """Holds the odometry's heading against its own path, since light sees only the path.

    Most robots drive forwards or backwards. If a misreading explains the path, and neither the
    heading as sent nor a straight line does, the heading was sent that way. A robot that can move
    sideways fits no reading, and is caught only by turns that are impossible in radians.
    """

    def __init__(self) -> None:
        self._newest_s = -math.inf
        self._stepped: Odometry | None = None
        self._spun: Odometry | None = None
        self._spins = 0.0
        self._driven_m = self._misfit_m = 0.0
        self._courses_m = 0j
        self._misfits_m = dict.fromkeys(Misreading, 0.0)
        self._unrefuted = set(Misreading)
        self._verdict: Misreading | None = None

    @property
    def problem(self) -> str | None:
        if self._spins > _SPINS_TO_BLAME:
            return _HEADING_PROBLEMS[Misreading.DEGREES]
        return _HEADING_PROBLEMS[self._verdict] if self._verdict else None

    def doubt_rad2(self, heading_rad: float) -> float:
        """Until the first bend, a wrong heading looks like a robot that slides along a line. This
        is the square of the error that the heading may have for that reason."""
        for misreading in self._unrefuted:
            if _CLEARLY * self._misfits_m[misreading] < self._misfit_m:
                return min(abs(heading_rad * (1 - misreading.value)), math.pi) ** 2
        return 0.0

    def add(self, odometry: Odometry) -> None:
        if odometry.time_s <= self._newest_s:
            return
        self._newest_s = odometry.time_s
        spun, stepped = self._spun or odometry, self._stepped or odometry
        if spun is odometry or odometry.time_s - spun.time_s >= _SPIN_SPAN_S:
            self._spun = odometry
            self._spins += abs(odometry.heading_rad - spun.heading_rad) > _SPIN_RAD
        step_m = complex(odometry.x_m - stepped.x_m, odometry.y_m - stepped.y_m)
        if stepped is odometry or abs(step_m) >= _HEADING_STEP_M:
            self._stepped = odometry
            self._weigh(step_m, odometry.heading_rad)
            self._judge()

    def _weigh(self, step_m: complex, heading_rad: float) -> None:
        """A misfit is the distance driven, times the squared sine of the angle to the heading."""
        course_rad = cmath.phase(step_m)
        length_m = min(abs(step_m), 2 * _HEADING_STEP_M)  # So that a jump counts for little.
        kept = math.exp(-length_m / _HEADING_MEMORY_M)
        self._spins *= math.exp(-length_m / _SPIN_MEMORY_M)
        self._driven_m = kept * self._driven_m + length_m
        self._courses_m = kept * self._courses_m + cmath.rect(length_m, 2 * course_rad)
        self._misfit_m = kept * self._misfit_m + length_m * math.sin(course_rad - heading_rad) ** 2
        for misreading, misfit_m in self._misfits_m.items():
            askew = math.sin(course_rad - misreading.value * heading_rad)
            self._misfits_m[misreading] = kept * misfit_m + length_m * askew**2

    def _judge(self) -> None:
        straight_m = (self._driven_m - abs(self._courses_m)) / 2  # The best straight line's misfit.
        for misreading, misfit_m in self._misfits_m.items():
            if min(self._misfit_m, straight_m) > max(_CLEARLY * misfit_m, _EVIDENCE_M):
                self._verdict = misreading
            elif misfit_m > max(self._misfit_m / 2, _EVIDENCE_M):
                self._unrefuted.discard(misreading)
                if self._verdict is misreading:
                    self._verdict = None
        if self._misfits_m[Misreading.DEGREES] > max(_CLEARLY * self._misfit_m, _EVIDENCE_M):
            self._spins = 0.0


class PathCheck:
    """Holds the odometry's path against the light's, chord by chord. A finding stands until later
    chords show the opposite."""

    def __init__(self) -> None:
        self._start: tuple[complex, complex, float] | None = None
        self._chords: deque[tuple[complex, complex]] = deque(maxlen=_MOST_CHORDS)
        self._wrong_scale: str | None = None
        self._mirrored = False
        self._chords_standing = 0

    @property
    def suspicion(self) -> str | None:
        """Unlike a problem, this may be no fault."""
        return _STANDING if self._chords_standing >= _MOST_CHORDS else None

    @property
    def problem(self) -> str | None:
        return self._wrong_scale or (_MIRRORED if self._mirrored else None)

    def add(self, by_light_m: complex, by_wheels_m: complex, var_m2: float) -> None:
        """Where each puts the robot at one time, and the light's variance on one axis."""
        from_light_m, from_wheels_m, from_var_m2 = self._start or (
            by_light_m,
            by_wheels_m,
            math.inf,
        )
        chord_m = abs(by_light_m - from_light_m)
        if chord_m > max(_SHORTEST_CHORD_M, _CHORD_SIGMAS * math.sqrt(max(var_m2, from_var_m2))):
            self._add_chord(by_light_m - from_light_m, by_wheels_m - from_wheels_m)
        elif var_m2 * _UNLIKE**2 > from_var_m2:
            return  # The chord goes on, unless this is a far better fix to start it from.
        self._start = by_light_m, by_wheels_m, var_m2

    def _add_chord(self, light_m: complex, wheels_m: complex) -> None:
        scale = abs(wheels_m / light_m)
        self._chords_standing = 0 if scale else self._chords_standing + 1
        if self._chords and not 1 / _UNLIKE < scale / _scale(self._chords[-1]) < _UNLIKE:
            self._chords.clear()
        if scale > 0:
            self._chords.append((light_m, wheels_m))
        if len(self._chords) >= _FEWEST_CHORDS:
            self._judge()

    def _judge(self) -> None:
        low, high = _RIGHT_SCALES
        lower, median, upper = statistics.quantiles(map(_scale, self._chords), method="inclusive")
        if low < median < high:
            self._wrong_scale = None
        elif lower > high or upper < low:
            self._wrong_scale = self._wrong_scale or _scale_problem(median)

        direct = _alignment([wheels / light for light, wheels in self._chords])
        mirrored = _alignment([wheels * light for light, wheels in self._chords])
        lead = len(self._chords) * abs(direct - mirrored)
        if max(direct, mirrored) > _ALIGNED and lead > _DECIDING_LEAD:
            self._mirrored = mirrored > direct


def _scale(chord: tuple[complex, complex]) -> float:
    light_m, wheels_m = chord
    return abs(wheels_m / light_m)


def _alignment(ratios: list[complex]) -> float:
    return abs(sum(each / abs(each) for each in ratios)) / len(ratios)


def _scale_problem(scale: float) -> str:
    for unit, per_metre in _UNITS.items():
        if 1 / _UNLIKE < scale / per_metre < _UNLIKE:
            return f"The odometry's x and y seem to be in {unit}. Send metres. {_IGNORED}"
    return (
        f"The odometry reports {scale:.2g} times the distance that the light shows. "
        f"Check the wheels' size, and send metres. {_IGNORED}"
    )
