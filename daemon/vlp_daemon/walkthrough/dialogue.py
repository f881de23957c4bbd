"""What a person can ask of the walk-through, and its answers. Keys and plain lines share it."""

import re
from collections.abc import Callable

from vlp_calibration.walk.plan import plan_checks, plan_usual
from vlp_calibration.walk.sampler import RefusedError
from vlp_calibration.walk.wording import say_count, say_move, say_place
from vlp_daemon.walkthrough.outcome import Outcome
from vlp_daemon.walkthrough.session import Session
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair

_NUMBER = re.compile(r"[-+]?(\d{1,9}([.,]\d*)?|[.,]\d+)")
_UNDONE = {"record": "the reading", "skip": "the skip", "correct": "the correction"}


class Dialogue:
    """`ask` takes a request, `advance` does what takes time, and both leave a `message`."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.walk = session.walk
        self.ledger = session.stored.ledger
        self.message = ""
        self.refused = False
        self.over = False
        #: The fitted map, while the user considers it.
        self.outcome: Outcome | None = None
        self._fit_due = self.walk.target is None
        self._warned = False
        self._requests: dict[str, Callable[[list[float]], str]] = {
            "record": self._record,
            "skip": self._skip,
            "undo": self._undo,
            "retake": self._retake,
            "correct": self._correct,
            "finish": self._finish,
            "more": self._more,
            "check": self._check,
            "accept": self._accept,
            "quit": self._quit,
        }

    @property
    def busy(self) -> bool:
        return self.walk.measuring or self._fit_due

    @property
    def walking(self) -> bool:
        return self.walk.target is not None and self.outcome is None

    def ask(self, request: str, numbers: str = "") -> None:
        if request not in self._requests:
            self.message, self.refused = f"Say one of: {', '.join(self._requests)}.", True
            return
        self._answer(lambda: self._requests[request](parse_numbers(numbers)))

    def advance(self, progress: Callable[[float], None] | None = None) -> None:
        """Listens to the board for a moment; stores a point when it is ready; fits when due."""
        self.session.listen()
        if self.walk.measuring:
            self._answer(self._store_point)
        elif self._fit_due:
            self._answer(lambda: self._fit(progress))

    def directions(self) -> tuple[str, str]:
        """The next point, and the way there from the last one."""
        target = self.walk.target
        assert target is not None
        stop, last = self.ledger.stops[target], self.ledger.last_recorded()
        name = "Retake point" if self.walk.retakes else "Check point" if stop.check else "Point"
        point = f"{name} {target + 1} of {len(self.ledger.stops)}: {say_place(stop.place_m)}"
        if last is None:
            return point, f"From the origin: {say_move((0, 0), stop.place_m) or 'stay there'}"
        move = say_move(self.ledger.stops[last].place_m, stop.place_m)
        return point, f"From point {last + 1}: {move}" if move else "Stay where you are"

    def _answer(self, act: Callable[[], str]) -> None:
        try:
            self.message, self.refused = act(), False
        # A full disk, too, may be put right while the walk waits.
        except (RefusedError, InputError) as refusal:
            self.message, self.refused = str(refusal), True

    def _changed(self) -> None:
        self.outcome, self._warned = None, False
        self._fit_due = self.walk.target is None

    def _record(self, numbers: list[float]) -> str:
        if not numbers and not self.walking:
            raise RefusedError("No point is waiting. Accept the map, or add more points.")
        self.session.record(_place(numbers) if numbers else None)
        return ""

    def _store_point(self) -> str:
        retakes = self.walk.retakes
        step = self.session.measured()
        if step is None:
            return ""
        if step.stop not in retakes and (contradiction := self.walk.contradiction(step)):
            raise RefusedError(
                f"{contradiction} Check the coordinates, or retake or correct that point."
            )
        self.session.commit([step])
        self._changed()
        return f"Stored point {step.stop + 1} at {say_place(step.place_m)}."

    def _skip(self, numbers: list[float]) -> str:
        target = self.walk.target
        if not numbers and target is not None and self.ledger.stops[target].measurement:
            self.walk.keep(target)
            self._changed()
            return f"Point {target + 1} keeps the reading it had."
        step = self.walk.skip(_stop(numbers) if numbers else None)
        self.session.commit([step])
        self._changed()
        return f"Skipped point {step.stop + 1}."

    def _undo(self, _numbers: list[float]) -> str:
        undone = self.ledger.step_to_undo()
        self.session.commit([self.walk.undo()])
        self._changed()
        assert undone
        return f"Undid {_UNDONE[undone.kind]} of point {undone.stop + 1}."

    def _retake(self, numbers: list[float]) -> str:
        last = self.ledger.last_recorded()
        if numbers:
            stops = [_stop([number]) for number in numbers]
        elif self.outcome and self.outcome.suspects:
            stops = list(self.outcome.suspects)
        elif last is not None:
            stops = [last]
        else:
            raise RefusedError("Give the number of the point to retake.")
        self.walk.retake(stops)
        self._changed()
        return "The old reading stays until a new one is stored. Skip to keep it."

    def _correct(self, numbers: list[float]) -> str:
        stop = _stop(numbers[:1]) if len(numbers) == 3 else self.walk.target
        if stop is None or len(numbers) not in (2, 3):
            raise RefusedError("Give x and y for the next point, or a point's number, x and y.")
        step = self.walk.correct(stop, _place(numbers[-2:]))
        self.session.commit([step])
        self._changed()
        kept = ", with the reading it had" if self.ledger.stops[stop].measurement else ""
        return f"Point {stop + 1} is now at {say_place(step.place_m)}{kept}."

    def _finish(self, _numbers: list[float]) -> str:
        self._fit_due = self.outcome is None
        return ""

    def _fit(self, progress: Callable[[float], None] | None) -> str:
        self._fit_due = False
        self.outcome = self.session.review(progress)
        return ""

    def _more(self, _numbers: list[float]) -> str:
        if self.walk.target is not None:
            self._changed()
            return "Back to the points that are left."
        if self.outcome:
            return self._extend(self.outcome.suggestions_m, check=False)
        return self._extend(plan_usual(self.walk.site), check=False)

    def _check(self, _numbers: list[float]) -> str:
        self._need_outcome()
        if self.walk.target is not None:
            raise RefusedError("Check points come last. Record or skip the points that are left.")
        taken_m = [stop.place_m for stop in self.ledger.stops]
        return self._extend(plan_checks(self.walk.site, taken_m), check=True)

    def _extend(self, places_m: list[Pair], check: bool) -> str:
        steps = self.walk.extend(places_m, check)
        if not steps:
            raise RefusedError("The survey is dense enough: there is no useful place left.")
        self.session.commit(steps)
        self._changed()
        return f"Added {say_count(len(steps), 'check point' if check else 'point')}."

    def _accept(self, _numbers: list[float]) -> str:
        outcome = self._need_outcome()
        doubt = "The set-up seems wrong." if outcome.review.wiring else outcome.objection
        if doubt and not self._warned:
            self._warned = True
            raise RefusedError(f"{doubt} Accept once more to use this map all the same.")
        self.session.accept(outcome)
        self.over = True
        return ""

    def _quit(self, _numbers: list[float]) -> str:
        self.over = True
        return ""

    def _need_outcome(self) -> Outcome:
        if self.outcome is None:
            raise RefusedError("There is no map yet. Record the points, or finish early.")
        return self.outcome


def parse_numbers(text: str) -> list[float]:
    """Takes "1.5 2", "1.5,2", "(1.5, 2)" and, with decimal commas, "1,5 2"."""
    words = [word.rstrip(",") for word in re.sub(r"[();]", " ", text).split() if word != ","]
    if len(words) == 1 and words[0].count(",") <= 2:
        words = words[0].split(",")
    if not all(_NUMBER.fullmatch(word) for word in words):
        raise RefusedError("Give plain numbers with spaces between them, such as 1.5 0.75.")
    return [float(word.replace(",", ".")) for word in words]


def _place(numbers: list[float]) -> Pair:
    if len(numbers) != 2:
        raise RefusedError("Give x and y in metres, such as 1.5 0.75.")
    return numbers[0], numbers[1]


def _stop(numbers: list[float]) -> int:
    if len(numbers) != 1 or not numbers[0].is_integer():
        raise RefusedError("Give the number of a point, such as 7.")
    return int(numbers[0]) - 1
