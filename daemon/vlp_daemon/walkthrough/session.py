"""One run of the walk-through: the state machine with a board, the store and a clock."""

import time
from collections.abc import Callable, Sequence

from vlp_calibration.store import Receipt
from vlp_calibration.stored_walk import StoredWalk
from vlp_calibration.walk.ledger import Step
from vlp_calibration.walk.machine import Walk
from vlp_calibration.walk.plan import minutes_to_walk
from vlp_calibration.walk.sampler import RefusedError
from vlp_calibration.walk.wording import say_count, say_leds
from vlp_daemon.boards.board import Boards
from vlp_daemon.site.file import SiteFile
from vlp_daemon.site.state import install_map
from vlp_daemon.walkthrough.outcome import Outcome, fit_and_review
from vlp_positioning.errors import InputError
from vlp_positioning.geometry import Pair
from vlp_protocol.planner import find_flaws
from vlp_protocol.stream import StreamSpec

TICK_S = 0.05
_MOST_BACKLOG_READS = 100


class Session:
    """The survey is made with the first board's photodiode. It serves the other boards too.

    `carry` takes a simulated robot to a place, as a person would a real one.
    """

    def __init__(
        self,
        site_file: SiteFile,
        stored: StoredWalk,
        boards: Boards,
        carry: Callable[[Pair], None] | None = None,
    ) -> None:
        self.site_file = site_file
        self.stored = stored
        self.board = boards.each[0]
        self.walk = Walk(site_file.site, self.board.config.stream, stored.ledger)
        self.accepted: Outcome | None = None
        self.frames = 0
        self._boards = boards
        self._beating_leds = _beating_leds(self.board.config.stream)
        self._carry = carry
        self._carry_to(None)

    @property
    def practice(self) -> bool:
        return self._carry is not None

    @property
    def name(self) -> str:
        return "Practice" if self.practice else self.site_file.site.name

    def listen(self, timeout_s: float = TICK_S) -> bool:
        """Hands the walk the frames that have come. False if there were none."""
        readings = [reading for reading in self._boards.poll(timeout_s) if reading.board == 0]
        for reading in readings:
            self.walk.hear(reading.frame, reading.arrived_monotonic_s)
        self.frames += len(readings)
        return bool(readings)

    def record(self, place_m: Pair | None = None) -> None:
        # Frames that waited in the port's buffer are older than this request.
        for _ in range(_MOST_BACKLOG_READS):
            if not self.listen(0):
                break
        self.walk.record(time.monotonic(), place_m)
        self._carry_to(place_m)

    def measured(self) -> Step | None:
        """As `Walk.poll`, but a silent board is refused with its cause."""
        try:
            return self.walk.poll(time.monotonic())
        except RefusedError as refusal:
            raise RefusedError(self.board.problem or str(refusal)) from None

    def commit(self, steps: Sequence[Step], receipt: Receipt | None = None) -> None:
        self.stored.commit(steps, receipt)
        self._carry_to(None)

    def review(self, progress: Callable[[float], None] | None = None) -> Outcome:
        try:
            return fit_and_review(self.site_file, self.stored.ledger, progress)
        except InputError as error:
            raise RefusedError(str(error)) from None

    def accept(self, outcome: Outcome, receipt: Receipt | None = None) -> None:
        # The map first: after a crash in between, the walk is unfinished and is offered again.
        install_map(self.site_file, outcome.light_map, self.stored.secure(), outcome.survey)
        self.stored.accept(receipt)
        self.accepted = outcome

    def counts(self) -> tuple[int, int, int]:
        """How many points are recorded, skipped, and in the plan."""
        stops = self.stored.ledger.stops
        done = sum(stop.measurement is not None for stop in stops)
        return done, sum(stop.skipped for stop in stops), len(stops)

    def progress_in_words(self) -> str:
        done, skipped, planned = self.counts()
        words = f"{done} of {say_count(planned, 'point')} done"
        if skipped:
            words += f", {skipped} skipped"
        if waiting := [stop.place_m for stop in self.stored.ledger.stops if stop.waiting]:
            words += f", about {say_count(minutes_to_walk(waiting), 'minute')} to go"
        return words

    def instruction(self) -> str:
        """Which part of the robot belongs on the mark."""
        if self.practice:
            return "The simulated robot goes to each mark by itself: just record."
        config = self.board.config
        aside = " (not the robot's origin)" if any(config.offset_m) else ""
        return f"Put the photodiode of board {config.id}{aside} on the mark, and stand back."

    def board_trouble(self) -> str | None:
        """What the check of the board has found wrong, or that it is still waiting."""
        check = self.walk.board_check
        if self.board.problem:
            return self.board.problem
        if not check.done:
            return f"Checking that board {self.board.config.id} sends, and sees every LED."
        if unseen := check.unseen_leds:
            return f"Not seen so far: {say_leds(unseen)}. Check the lamp, unless it is far away."
        if self._beating_leds and not self.stored.ledger.measured():
            return (
                f"The readings of {say_leds(self._beating_leds)} may waver, since frequencies "
                "clash. Best run `vlpd doctor`, and change them before the survey."
            )
        return None

    def _carry_to(self, place_m: Pair | None) -> None:
        if self._carry and place_m:
            self._carry(place_m)
        elif self._carry and self.walk.target is not None:
            self._carry(self.stored.ledger.stops[self.walk.target].place_m)


def _beating_leds(stream: StreamSpec) -> list[str]:
    """A slow beat looks steady at its crest, so only the frequency plan can tell of it."""
    if stream.format != "samples" or stream.sample_rate_hz is None:
        return []
    plan_hz = {led: hz for led, hz in zip(stream.led_ids, stream.frequencies_hz, strict=True) if hz}
    flawed = {flaw.led for flaw in find_flaws(plan_hz, stream.sample_rate_hz, stream.window_s)}
    return [led for led in stream.led_ids if led in flawed]
