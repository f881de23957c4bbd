"""A survey as a list of steps that only grows, and where those steps leave it.

An undo or a retake is one more step, so no measurement is ever erased.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from vlp_positioning.geometry import Pair
from vlp_positioning.survey import Survey

StepKind = Literal["import", "plan", "plan-check", "record", "skip", "correct", "undo"]
UNDOABLE = ("record", "skip", "correct")
#: Heights this near are the same height: a ruler held to a robot cannot tell them apart.
HEIGHT_TOLERANCE_M = 0.02
#: Places nearer than this are one place: a tape measure cannot tell them apart.
SAME_PLACE_M = 0.01
#: What made the user skip a point, such as a table, is likely to reach this far from it.
OBSTACLE_M = 0.5


@dataclass(frozen=True)
class Measurement:
    """Each LED's mean and one frame's spread, NaN where unknown, over so many frames.

    The rest is as in a `Survey`: the photodiode's height, and how a solved place was found.
    """

    rss: tuple[float, ...]
    rss_sd: tuple[float, ...]
    frames: int
    height_m: float
    place_sd_m: float = 0.0
    located: bool = False


@dataclass(frozen=True)
class Step:
    """One change to the stop of that index. The index after the last makes a new stop.

    An import with no measurement is a stop that the survey it was copied from had skipped.
    """

    kind: StepKind
    stop: int
    place_m: Pair
    measurement: Measurement | None = None


@dataclass(frozen=True)
class Stop:
    """A point of the walk: where it was measured, or else where it is planned.

    A check point is kept out of the fit.
    """

    place_m: Pair
    check: bool = False
    skipped: bool = False
    measurement: Measurement | None = None

    @property
    def waiting(self) -> bool:
        return self.measurement is None and not self.skipped


class Ledger:
    """The stops that a list of steps leads to."""

    def __init__(self, steps: Iterable[Step] = ()) -> None:
        self.steps: list[Step] = []
        self.stops: list[Stop] = []
        self._undoable: list[tuple[Step, Stop]] = []
        for step in steps:
            self.apply(step)

    def apply(self, step: Step) -> None:
        self.steps.append(step)
        if step.kind == "undo":
            undone, before = self._undoable.pop()
            self.stops[undone.stop] = before
            return
        if step.stop == len(self.stops):
            # A point off the plan leaves nothing to walk to if it is undone.
            unplanned = step.kind == "record"
            self.stops.append(Stop(step.place_m, step.kind == "plan-check", skipped=unplanned))
        if step.kind in UNDOABLE:
            self._undoable.append((step, self.stops[step.stop]))
        self.stops[step.stop] = _after(self.stops[step.stop], step)

    def step_to_undo(self) -> Step | None:
        return self._undoable[-1][0] if self._undoable else None

    def last_recorded(self) -> int | None:
        """The stop measured most recently, of those that still hold a measurement."""
        for step, _ in reversed(self._undoable):
            if step.kind == "record" and self.stops[step.stop].measurement:
                return step.stop
        return None

    def measured(self, check: bool = False) -> list[int]:
        """The stops behind the rows of `survey`, in its order."""
        return [i for i, stop in enumerate(self.stops) if stop.measurement and stop.check == check]

    def survey(self, led_count: int, height_m: float, check: bool = False) -> Survey:
        """The points to fit or, with `check`, the points kept out of the fit.

        It has no `heights_m` if every point was taken at `height_m`.
        """
        stops = [self.stops[index] for index in self.measured(check)]
        measurements = [stop.measurement for stop in stops if stop.measurement]
        heights_m = np.array([each.height_m for each in measurements], dtype=float)
        place_sd_m = np.array([each.place_sd_m for each in measurements], dtype=float)
        located = np.array([each.located for each in measurements], dtype=bool)
        same_height = (np.round(np.abs(heights_m - height_m), 9) <= HEIGHT_TOLERANCE_M).all()
        return Survey(
            np.array([stop.place_m for stop in stops], dtype=float).reshape(-1, 2),
            np.array([each.rss for each in measurements], dtype=float).reshape(-1, led_count),
            np.array([each.rss_sd for each in measurements], dtype=float).reshape(-1, led_count),
            np.array([each.frames for each in measurements], dtype=np.int64),
            heights_m=None if same_height else heights_m,
            place_sd_m=place_sd_m if place_sd_m.any() else None,
            located=located if located.any() else None,
        )

    def skipped_m(self) -> list[Pair]:
        return [stop.place_m for stop in self.stops if stop.skipped]

    def is_clear(self, place_m: Pair) -> bool:
        """Whether a point may be proposed here: not where one had to be skipped."""
        return all(math.dist(place_m, skipped_m) > OBSTACLE_M for skipped_m in self.skipped_m())

    def has_had(self, place_m: Pair) -> bool:
        """Whether a stop is here, or was before it was moved."""
        return any(math.dist(place_m, step.place_m) <= SAME_PLACE_M for step in self.steps)

    def steps_to_plan(self, places_m: Iterable[Pair], check: bool = False) -> list[Step]:
        """More stops, where there is none yet: for the fit or, with `check`, to test it."""
        taken_m = np.array([stop.place_m for stop in self.stops]).reshape(-1, 2)
        fresh_m = [
            place_m
            for place_m in dict.fromkeys(places_m)
            if (np.hypot(*(taken_m - place_m).T) > SAME_PLACE_M).all()
        ]
        return [
            Step("plan-check" if check else "plan", stop, place_m)
            for stop, place_m in enumerate(fresh_m, len(self.stops))
        ]

    def copy(self) -> "Ledger":
        """The same stops under the same numbers, with nothing to undo."""
        steps = []
        for index, stop in enumerate(self.stops):
            if stop.check or stop.waiting:
                steps.append(Step("plan-check" if stop.check else "plan", index, stop.place_m))
            if not stop.waiting:
                steps.append(Step("import", index, stop.place_m, stop.measurement))
        return Ledger(steps)


def steps_of(survey: Survey, height_m: float, first_stop: int = 0) -> list[Step]:
    """The steps that give a ready-made survey, taken at `height_m` unless it says otherwise."""
    count = len(survey)
    measurements = map(
        Measurement,
        map(tuple, survey.rss.tolist()),
        map(tuple, survey.rss_sd.tolist()),
        survey.frames.tolist(),
        [height_m] * count if survey.heights_m is None else survey.heights_m.tolist(),
        [0.0] * count if survey.place_sd_m is None else survey.place_sd_m.tolist(),
        [False] * count if survey.located is None else survey.located.tolist(),
    )
    rows = zip(survey.points_m.tolist(), measurements, strict=True)
    return [
        Step("import", stop, (x_m, y_m), measurement)
        for stop, ((x_m, y_m), measurement) in enumerate(rows, first_stop)
    ]


def _after(stop: Stop, step: Step) -> Stop:
    match step.kind:
        case "import" | "record":
            skipped = step.measurement is None
            return Stop(step.place_m, stop.check, skipped, step.measurement)
        case "skip":
            return replace(stop, skipped=True, measurement=None)
        case _:
            return replace(stop, place_m=step.place_m)
