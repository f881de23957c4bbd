"""A survey as a list of steps that only grows, and where those steps leave it.

An undo or a retake is one more step, so no measurement is ever erased.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from vlp_positioning.survey import Survey

Place = tuple[float, float]
StepKind = Literal["import", "plan", "plan-check", "record", "skip", "correct", "undo"]
UNDOABLE = ("record", "skip", "correct")


@dataclass(frozen=True)
class Measurement:
    """Each LED's mean and one frame's spread, NaN where unknown, over so many frames."""

    rss: tuple[float, ...]
    rss_sd: tuple[float, ...]
    frames: int


@dataclass(frozen=True)
class Step:
    """One change to the stop of that index. The index after the last makes a new stop."""

    kind: StepKind
    stop: int
    place_m: Place
    measurement: Measurement | None = None


@dataclass(frozen=True)
class Stop:
    """A point of the walk: where it was measured, or else where it is planned.

    A check point is kept out of the fit.
    """

    place_m: Place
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

    def survey(self, led_count: int, check: bool = False) -> Survey:
        """The points to fit or, with `check`, the points kept out of the fit."""
        stops = [self.stops[index] for index in self.measured(check)]
        measurements = [stop.measurement for stop in stops if stop.measurement]
        return Survey(
            np.array([stop.place_m for stop in stops], dtype=float).reshape(-1, 2),
            np.array([each.rss for each in measurements], dtype=float).reshape(-1, led_count),
            np.array([each.rss_sd for each in measurements], dtype=float).reshape(-1, led_count),
            np.array([each.frames for each in measurements], dtype=np.int64),
        )


def steps_of(survey: Survey) -> list[Step]:
    """The steps that give a ready-made survey."""
    rows = zip(
        survey.points_m.tolist(),
        survey.rss.tolist(),
        survey.rss_sd.tolist(),
        survey.frames.tolist(),
        strict=True,
    )
    return [
        Step("import", index, (x_m, y_m), Measurement(tuple(rss), tuple(rss_sd), frames))
        for index, ((x_m, y_m), rss, rss_sd, frames) in enumerate(rows)
    ]


def _after(stop: Stop, step: Step) -> Stop:
    match step.kind:
        case "import" | "record":
            return replace(stop, place_m=step.place_m, skipped=False, measurement=step.measurement)
        case "skip":
            return replace(stop, skipped=True, measurement=None)
        case _:
            return replace(stop, place_m=step.place_m)
