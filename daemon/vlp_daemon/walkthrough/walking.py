"""The commands of a walk: its state machine joined to a board, the store and a clock."""

import time
from collections.abc import Callable, Sequence

from vlp_calibration.store import Receipt
from vlp_calibration.stored_walk import StoredWalk
from vlp_calibration.walk.ledger import Step
from vlp_calibration.walk.machine import Walk
from vlp_calibration.walk.plan import minutes_to_walk, plan_checks, plan_usual
from vlp_calibration.walk.sampler import RefusedError
from vlp_calibration.walk.wording import say_count, say_move, say_place
from vlp_daemon.boards.board import Boards
from vlp_daemon.site.file import SiteFile
from vlp_daemon.walkthrough.board_watch import BoardWatch
from vlp_daemon.walkthrough.dialogue import TICK_S, Command, Dialogue, Tally
from vlp_daemon.walkthrough.outcome import Outcome, Progress, fit_and_review
from vlp_daemon.walkthrough.requests import Answer, Do, Request
from vlp_daemon.walkthrough.states import State
from vlp_positioning.geometry import Pair

# More than a port's buffer holds, and yet an end if the board sends as fast as we read.
_MOST_BACKLOG_READS = 100
_UNDONE = {"record": "the reading", "skip": "the skip", "correct": "the correction"}


class WalkDialogue(Dialogue):
    """`carry` takes a simulated robot to a place, as a person would a real one."""

    def __init__(
        self,
        site_file: SiteFile,
        stored: StoredWalk,
        boards: Boards,
        carry: Callable[[Pair], None] | None = None,
    ) -> None:
        self.ledger = stored.ledger
        self.walk = Walk(site_file.site, boards.each[0].config.stream, stored.ledger)
        self._stored, self._boards, self._carry = stored, boards, carry
        commands: dict[Do, Command] = {
            "start": self._start,
            "record": self._record,
            "cancel": self._cancel,
            "skip": self._skip,
            "undo": self._undo,
            "retake": self._retake,
            "correct": self._correct,
            "more": self._more,
            "check": self._check,
        }
        watch = BoardWatch(site_file.site, boards.each[0], self.walk.board_check)
        super().__init__(site_file, watch, carry is not None, commands)
        if self.state is State.WALKING:
            self.state = State.FITTING if stored.is_plain_copy else State.CHECKING
        self._carry_to(self.tally().next_m)

    def advance(self, progress: Progress | None = None) -> Answer | None:
        if self.state is not State.MEASURING:
            return super().advance(progress)
        self.listen()
        return self._carry_out(self._store_point)

    def listen(self) -> None:
        self._hear(TICK_S)
        if self.state is State.CHECKING and not self.trouble():
            self.state, self.answer = State.WALKING, Answer(True)

    def tally(self) -> Tally:
        stops, target = self.ledger.stops, self.walk.target
        done = sum(stop.measurement is not None for stop in stops)
        next_m = None if target is None else stops[target].place_m
        return Tally(done, sum(stop.skipped for stop in stops), len(stops), next_m)

    def progress_in_words(self) -> str:
        tally = self.tally()
        words = f"{tally.done} of {say_count(tally.of, 'point')} done"
        if tally.skipped:
            words += f", {tally.skipped} skipped"
        if waiting := [stop.place_m for stop in self.ledger.stops if stop.waiting]:
            words += f", about {say_count(minutes_to_walk(waiting), 'minute')} to go"
        return words

    def instruction(self) -> str:
        if self.practice:
            return "The simulated robot goes to each mark by itself: just record."
        config = self.watch.board.config
        aside = " (not the robot's origin)" if any(config.offset_m) else ""
        return f"Put the photodiode of board {config.id}{aside} on the mark, and stand back."

    def directions(self) -> tuple[str, str]:
        target = self.walk.target
        if self.state is State.MEASURING and target is None:
            return "A point off the plan", "Stay where you are"
        assert target is not None
        stop, last = self.ledger.stops[target], self.ledger.last_recorded()
        name = "Retake point" if self.walk.retakes else "Check point" if stop.check else "Point"
        point = f"{name} {target + 1} of {len(self.ledger.stops)}: {say_place(stop.place_m)}"
        if last is None:
            return point, f"From the origin: {say_move((0, 0), stop.place_m) or 'stay there'}"
        move = say_move(self.ledger.stops[last].place_m, stop.place_m)
        return point, f"From point {last + 1}: {move}" if move else "Stay where you are"

    def trouble(self) -> str | None:
        return self.watch.trouble(begun=bool(self.ledger.measured()))

    def receipt(self, command_id: str) -> Receipt | None:
        return self._stored.receipt(command_id)

    @property
    def survey_id(self) -> int | None:
        return self._stored.survey_id

    def _collecting(self) -> State | None:
        return None if self.walk.target is None else State.WALKING

    def _fit(self, progress: Progress | None) -> Outcome:
        return fit_and_review(self.site_file, self.ledger, progress)

    def _secure(self, receipt: Receipt | None = None) -> int:
        return self._stored.commit([], receipt)

    def _store_acceptance(self, outcome: Outcome, receipt: Receipt | None) -> None:
        self._stored.accept(receipt)

    def _hear(self, timeout_s: float) -> bool:
        """False if no frame had come."""
        frames = [each for each in self._boards.poll(timeout_s) if each.board == 0]
        for each in frames:
            self.walk.hear(each.frame, each.arrived_monotonic_s)
        return bool(frames)

    def _carry_to(self, place_m: Pair | None) -> None:
        if self._carry and place_m:
            self._carry(place_m)

    def _commit(self, steps: Sequence[Step], message: str, *findings: str) -> Answer:
        answer = Answer(True, message, findings)
        receipt = self._receipt_for(answer)
        if steps or receipt:
            self._stored.commit(steps, receipt)
        self._changed()
        self._carry_to(self.tally().next_m)
        return answer

    def _start(self, _request: Request) -> Answer:
        if not self.watch.check.done:
            raise RefusedError("The board has not sent enough frames yet.")
        return self._commit([], "")

    def _record(self, request: Request) -> None:
        if request.place_m is None and (self.outcome or self.walk.target is None):
            raise RefusedError("No point is waiting. Accept the map, or add more points.")
        # Frames that waited in the port's buffer are older than this request.
        for _ in range(_MOST_BACKLOG_READS):
            if not self._hear(0):
                break
        self.walk.record(time.monotonic(), request.place_m)
        self._carry_to(request.place_m or self.tally().next_m)
        self.state = State.MEASURING

    def _store_point(self) -> Answer | None:
        retakes = self.walk.retakes
        try:
            step = self.walk.poll(time.monotonic())
        except RefusedError as refusal:
            raise RefusedError(self.watch.board.problem or str(refusal)) from None
        finally:
            if not self.walk.measuring:
                self._rest()
        if step is None:
            return None
        stored = f"Stored point {step.stop + 1} at {say_place(step.place_m)}."
        contradiction = None if step.stop in retakes else self.walk.contradiction(step)
        if not contradiction:
            return self._commit([step], stored)
        if self._request.unattended:  # A robot has no other way to retake a point.
            remedy = "This reading replaces that one. If the place was wrong, send undo."
            return self._commit([step], stored, f"{contradiction} {remedy}")
        remedy = "Check the coordinates, or retake or correct that point."
        raise RefusedError(f"{contradiction} {remedy}")

    def _cancel(self, _request: Request) -> Answer:
        self.walk.cancel()
        self._rest()
        return Answer(True)

    def _skip(self, request: Request) -> Answer:
        target = self.walk.target
        if len(request.stops) > 1:
            raise RefusedError("Give the number of one point, such as 7.")
        if not request.stops and target is not None and self.ledger.stops[target].measurement:
            self.walk.keep(target)
            return self._commit([], f"Point {target + 1} keeps the reading it had.")
        step = self.walk.skip(*request.stops)
        return self._commit([step], f"Skipped point {step.stop + 1}.")

    def _undo(self, _request: Request) -> Answer:
        undone, step = self.ledger.step_to_undo(), self.walk.undo()
        assert undone
        return self._commit([step], f"Undid {_UNDONE[undone.kind]} of point {undone.stop + 1}.")

    def _retake(self, request: Request) -> Answer:
        stops = list(request.stops or (self.outcome.assessment.suspects if self.outcome else ()))
        if not stops and (last := self.ledger.last_recorded()) is not None:
            stops = [last]
        if not stops:
            raise RefusedError("Give the number of the point to retake.")
        self.walk.retake(stops)
        return self._commit([], "The old reading stays until a new one is stored. Skip to keep it.")

    def _correct(self, request: Request) -> Answer:
        stop = request.stops[0] if request.stops else self.walk.target
        if stop is None or request.place_m is None:
            raise RefusedError("Give x and y for the next point, or a point's number, x and y.")
        step = self.walk.correct(stop, request.place_m)
        kept = ", with the reading it had" if self.ledger.stops[stop].measurement else ""
        return self._commit([step], f"Point {stop + 1} is now at {say_place(step.place_m)}{kept}.")

    def _more(self, _request: Request) -> Answer:
        if self.walk.target is not None:
            return self._commit([], "Back to the points that are left.")
        if self.outcome:
            return self._extend(self.outcome.assessment.review.suggestions_m, check=False)
        return self._extend(plan_usual(self.walk.site), check=False)

    def _check(self, _request: Request) -> Answer:
        if self.walk.target is not None:
            raise RefusedError("Check points come last. Record or skip the points that are left.")
        return self._extend(plan_checks(self.walk.site, self.ledger), check=True)

    def _extend(self, places_m: Sequence[Pair], check: bool) -> Answer:
        steps = self.ledger.steps_to_plan(filter(self.ledger.is_clear, places_m), check)
        if not steps:
            raise RefusedError("The survey is dense enough: there is no useful place left.")
        added = say_count(len(steps), "check point" if check else "point")
        return self._commit(steps, f"Added {added}.")
