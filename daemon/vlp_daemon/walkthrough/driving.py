"""The commands of a drive: it is recorded and stored as it comes, and solved when asked."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from vlp_calibration.drive import Coverage, Drive, checks, coverage, solve_drive
from vlp_calibration.legs import Leg, join_parts
from vlp_calibration.store import Receipt
from vlp_calibration.stored_drive import StoredDrive
from vlp_calibration.walk.board_check import BoardCheck
from vlp_calibration.walk.ledger import Ledger
from vlp_calibration.walk.sampler import RefusedError
from vlp_calibration.walk.wording import say_way
from vlp_daemon.site.file import SiteFile
from vlp_daemon.walkthrough.board_watch import BoardWatch
from vlp_daemon.walkthrough.dialogue import TICK_S, Dialogue, Tally
from vlp_daemon.walkthrough.outcome import Outcome, Progress, fit_and_review
from vlp_daemon.walkthrough.recorder import DriveRecorder
from vlp_daemon.walkthrough.requests import Answer, Request
from vlp_daemon.walkthrough.states import RECORDING_A_DRIVE, State
from vlp_positioning.errors import InputError

#: A kill loses this much and the write under way: together under two seconds, on an SD card too.
STORE_EVERY_S = 1.0
#: What the solver takes, less room for the frames that are on their way when recording stops.
MOST_FRAMES = checks.MOST_FRAMES * 99 // 100
_COVERAGE_SHARE = 0.1  # of the time, so that a long drive on a slow computer still takes keys
_FEWEST_LAMPS_FOR_A_FRAME = 3
_SOLVING_SHARE = 0.7  # of the progress bar; the fit has the rest


class DriveDialogue(Dialogue):
    def __init__(
        self, site_file: SiteFile, stored: StoredDrive, recorder: DriveRecorder, practice: bool
    ) -> None:
        site = site_file.site
        self.stored, self._recorder = stored, recorder
        self._unstored: list[Leg] = []
        self._store_trouble: str | None = None
        self._store_due_s = self._coverage_due_s = time.monotonic() + STORE_EVERY_S
        self.coverage: Coverage = coverage(site, self._drive(), stored.known)
        check = BoardCheck(site, Ledger().survey(len(site.leds), site.receiver.height_m))
        watch = BoardWatch(site, recorder.board, check)
        super().__init__(site_file, watch, practice, {"more": self._more})

    def listen(self) -> None:
        time.sleep(TICK_S)
        part = self._recorder.take(self.watch.check.hear)
        if self.state not in RECORDING_A_DRIVE or self.stored.frames >= MOST_FRAMES:
            self.stored.end_leg()
            return
        self._unstored.append(part)
        if time.monotonic() >= self._store_due_s:
            try:
                self._store()
                self._store_trouble = None
            except InputError as error:  # What is unstored waits for the disk to be put right.
                self._store_trouble = str(error)
            self._measure_coverage()

    def close(self) -> None:
        """Stores the last moments of a drive that is stopped."""
        with suppress(InputError):
            self._store()

    def tally(self) -> Tally:
        return Tally(round(100 * self.coverage.share), 0, 100, self.coverage.next_m)

    def progress_in_words(self) -> str:
        return (
            f"{self.coverage.length_m:.0f} m driven, {self.coverage.share:.0%} of the floor covered"
        )

    def instruction(self) -> str:
        if self.practice:
            return "The simulated robot drives by itself: just watch."
        site, stored = self.site_file.site, self.stored
        placed = sum(led.enabled and led.position_m is not None for led in site.leds)
        if placed < _FEWEST_LAMPS_FOR_A_FRAME and not (stored.legs or stored.start or stored.known):
            return "Begin at (0, 0), facing along +x. Or quit, and say where with --start."
        return "Drive in lanes about a metre apart, and keep your shadow off the photodiode."

    def directions(self) -> tuple[str, str]:
        covered = self.coverage
        if covered.next_m is None:
            return covered.advice, ""
        x_m, y_m = covered.next_m - covered.path_m[-1]
        turn_rad = math.atan2(y_m, x_m) - covered.heading_rad
        return covered.advice, f"From the robot: {say_way(math.hypot(x_m, y_m), turn_rad)}"

    def trouble(self) -> str | None:
        return self.outage or self.watch.trouble(begun=bool(self.stored.legs))

    @property
    def outage(self) -> str | None:
        """Why the drive may not be getting onto the disk."""
        if self.stored.frames >= MOST_FRAMES:
            return f"A drive holds at most {MOST_FRAMES:,} frames, so no more are recorded. Finish."
        return self._store_trouble or self._recorder.trouble

    def receipt(self, command_id: str) -> Receipt | None:
        return self.stored.receipt(command_id)

    @property
    def survey_id(self) -> int | None:
        return self.stored.survey_id

    def _collecting(self) -> State:
        return State.COVERED if self.coverage.enough else State.DRIVING

    def _fit(self, progress: Progress | None) -> Outcome:
        report = progress or (lambda _: None)
        self._store()
        if not self.stored.legs:
            raise RefusedError(f"Nothing is recorded yet. {self.trouble() or 'Drive the robot.'}")
        try:
            solved = solve_drive(
                self.site_file.site,
                self._drive(),
                lambda share: report(_SOLVING_SHARE * share),
                self.stored.known,
            )
        except InputError as error:
            raise RefusedError(str(error)) from None
        outcome = fit_and_review(
            self.site_file,
            self.stored.ledger_with(solved.survey),
            lambda share: report(_SOLVING_SHARE + (1 - _SOLVING_SHARE) * share),
        )
        return replace(outcome, warnings=solved.warnings, notes=solved.notes)

    def _secure(self, receipt: Receipt | None = None) -> int:
        return self.stored.secure(receipt)

    def _store_acceptance(self, outcome: Outcome, receipt: Receipt | None) -> None:
        self.stored.accept(outcome.ledger, outcome.notes, outcome.warnings, receipt)

    def _more(self, _request: Request) -> Answer:
        self._changed()
        return Answer(True, "Drive on: it is recorded again.")

    def _drive(self) -> Drive:
        return Drive(
            tuple(self.stored.legs), self.stored.start, self._recorder.board.config.offset_m
        )

    def _store(self) -> None:
        self._store_due_s = time.monotonic() + STORE_EVERY_S
        if self._unstored:
            self.stored.extend(join_parts(self._unstored))
            self._unstored = []

    def _measure_coverage(self) -> None:
        began_s = time.monotonic()
        if began_s >= self._coverage_due_s:
            self.coverage = coverage(self.site_file.site, self._drive(), self.stored.known)
            self._coverage_due_s = began_s + (time.monotonic() - began_s) / _COVERAGE_SHARE
            self.state = self._collecting()
