"""The walk-through as a state machine: requests, frames and the time in; steps out.

No method changes the ledger. The caller stores each step and only then applies it, so nothing is
acknowledged that is not on disk.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from vlp_calibration.walk.board_check import BoardCheck
from vlp_calibration.walk.ledger import SAME_PLACE_M, Ledger, Measurement, Step
from vlp_calibration.walk.plan import is_inside
from vlp_calibration.walk.sampler import RefusedError, Sampler, clearly_differ
from vlp_calibration.walk.wording import say_place
from vlp_positioning.geometry import Pair, Site
from vlp_protocol.frame import Frame
from vlp_protocol.stream import StreamSpec

#: A place this near to a planned point stands for it, whatever the order of the plan.
NEAR_M = 0.1


@dataclass(frozen=True)
class _Attempt:
    stop: int
    place_m: Pair
    sampler: Sampler


class Walk:
    """A walk with one photodiode. A request that cannot be met raises `RefusedError`."""

    def __init__(self, site: Site, stream: StreamSpec, ledger: Ledger) -> None:
        self.site = site
        self.ledger = ledger
        self.board_check = BoardCheck(site, ledger.survey(len(site.leds), site.receiver.height_m))
        self._stream = stream
        self._attempt: _Attempt | None = None
        self._retakes: list[int] = []

    @property
    def target(self) -> int | None:
        """The stop to measure next, or None when no point is left."""
        waiting = (index for index, stop in enumerate(self.ledger.stops) if stop.waiting)
        return self._retakes[0] if self._retakes else next(waiting, None)

    @property
    def retakes(self) -> tuple[int, ...]:
        """The stops that the user has asked to measure again."""
        return tuple(self._retakes)

    @property
    def measuring(self) -> bool:
        return self._attempt is not None

    @property
    def doubt(self) -> str | None:
        """Why the measurement under way is not done yet."""
        return self._attempt.sampler.doubt if self._attempt else None

    def hear(self, frame: Frame, arrived_s: float) -> None:
        """Takes every frame of the photodiode's board, whether measuring or not."""
        if self._attempt:
            self._attempt.sampler.hear(frame, arrived_s)
        self.board_check.hear(frame, arrived_s)

    def record(self, now_s: float, place_m: Pair | None = None) -> None:
        """Starts to measure at the target, or at the place where the photodiode really is."""
        if place_m is None:
            stop = self._need_target()
            place_m = self.ledger.stops[stop].place_m
        else:
            stop = self._stop_for(place_m)
        self._check_inside(place_m)
        self._attempt = _Attempt(stop, place_m, Sampler(self.site, self._stream, now_s))

    def poll(self, now_s: float) -> Step | None:
        """The step that ends the measurement under way, or None while there is none."""
        attempt, self._attempt = self._attempt, None
        if attempt is None:
            return None
        measurement = attempt.sampler.result(now_s)
        if measurement is None:
            self._attempt = attempt
            return None
        self._check_moved(attempt, measurement)
        if attempt.stop in self._retakes:
            self._retakes.remove(attempt.stop)
        return Step("record", attempt.stop, attempt.place_m, measurement)

    def contradiction(self, step: Step) -> str | None:
        """Words for a record that would replace other light: the mark of mistyped coordinates."""
        stops = self.ledger.stops
        before = stops[step.stop].measurement if step.stop < len(stops) else None
        if not (before and step.measurement and clearly_differ(before, step.measurement)):
            return None
        return (
            f"Point {step.stop + 1} was recorded at {say_place(step.place_m)} already, "
            "and the light was different."
        )

    def cancel(self) -> None:
        """Gives up the measurement under way."""
        self._attempt = None

    def skip(self, stop: int | None = None) -> Step:
        """Leaves the target, or another stop, out of the survey."""
        stop = self._need_target() if stop is None else self._need_stop(stop)
        self.keep(stop)
        return Step("skip", stop, self.ledger.stops[stop].place_m)

    def undo(self) -> Step:
        """Takes back the latest record, skip or correction."""
        undone = self.ledger.step_to_undo()
        if undone is None:
            raise RefusedError("There is nothing to undo.")
        self._retakes.clear()
        return Step("undo", undone.stop, undone.place_m)

    def retake(self, stops: Sequence[int]) -> None:
        """Goes back to these stops. Each keeps its measurement until a new one is accepted."""
        self._retakes = [self._need_stop(stop) for stop in dict.fromkeys(stops)]

    def keep(self, stop: int) -> None:
        """Gives up the retake of a stop."""
        if stop in self._retakes:
            self._retakes.remove(stop)

    def correct(self, stop: int, place_m: Pair) -> Step:
        """Moves a stop to where it really was, or will be, measured."""
        self._need_stop(stop)
        self._check_inside(place_m)
        other = self._measured_at(place_m)
        if other is not None and other != stop:
            raise RefusedError(f"Point {other + 1} is at {say_place(place_m)} already.")
        return Step("correct", stop, place_m)

    def _need_target(self) -> int:
        if self.target is None:
            raise RefusedError("No point is left.")
        return self.target

    def _need_stop(self, stop: int) -> int:
        if not 0 <= stop < len(self.ledger.stops):
            raise RefusedError(
                f"There is no point {stop + 1}: they run from 1 to {len(self.ledger.stops)}."
            )
        return stop

    def _check_inside(self, place_m: Pair) -> None:
        site = self.site
        if not is_inside(site, place_m):
            if is_inside(replace(site, outline_m=()), place_m):
                raise RefusedError(f"{say_place(place_m)} is outside the site's outline_m.")
            raise RefusedError(
                f"{say_place(place_m)} is outside the site, where x is {site.x_m[0]:g} to "
                f"{site.x_m[1]:g} and y {site.y_m[0]:g} to {site.y_m[1]:g}. Give metres."
            )

    def _stop_for(self, place_m: Pair) -> int:
        """The stop that a measurement here fills: an earlier one is retaken, not doubled."""
        if (again := self._measured_at(place_m)) is not None:
            return again
        stops = self.ledger.stops
        if self.target is None:
            return len(stops)
        waiting = [self.target, *(index for index, stop in enumerate(stops) if stop.waiting)]
        nearest = min(waiting, key=lambda index: math.dist(stops[index].place_m, place_m))
        return nearest if math.dist(stops[nearest].place_m, place_m) <= NEAR_M else self.target

    def _measured_at(self, place_m: Pair) -> int | None:
        for index, stop in enumerate(self.ledger.stops):
            if stop.measurement and math.dist(stop.place_m, place_m) < SAME_PLACE_M:
                return index
        return None

    def _check_moved(self, attempt: _Attempt, measurement: Measurement) -> None:
        last = self.ledger.last_recorded()
        if last is None or last == attempt.stop:
            return
        before = self.ledger.stops[last]
        assert before.measurement
        if attempt.sampler.within_noise(measurement, before.measurement):
            raise RefusedError(
                f"The robot was not moved: the light is the same as at point {last + 1}, "
                f"{say_place(before.place_m)}. Move it, or undo if that point was wrong."
            )
