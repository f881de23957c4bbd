"""The front for piped input: a request on each line, and a line in answer."""

import os
import select
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.terminal.glyphs import printable
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.driving import DriveDialogue
from vlp_daemon.walkthrough.outcome import Progress
from vlp_daemon.walkthrough.requests import Answer, Request
from vlp_daemon.walkthrough.states import OVER, RECORDING_A_DRIVE, State
from vlp_daemon.walkthrough.typed import parse_request
from vlp_positioning.errors import InputError

BOARD_WAIT_S = 15.0
_LONGEST_LINE_BYTES = 1000
_COMMENT_EVERY_S = 5.0  # about a lane of a room


def run_by_lines(
    dialogue: Dialogue, progress_bar: Callable[[str], AbstractContextManager[Progress]]
) -> None:
    _greet(dialogue)
    lines = _Lines()
    drive = _DriveCommentary(dialogue) if isinstance(dialogue, DriveDialogue) else None

    def settle() -> None:
        while dialogue.state is State.MEASURING:
            _report(dialogue.advance())
        if dialogue.state is State.FITTING:
            with progress_bar("Making the map") as progress:
                answer = dialogue.advance(progress)
            _report(answer)
        _prompt(dialogue)

    while dialogue.state not in OVER:
        settle()
        while (line := lines.next()) is None:
            (drive or dialogue).listen()
        try:
            request = parse_request(line)
        except RefusedError as refusal:
            _report(dialogue.refuse(str(refusal)))
            continue
        if drive and dialogue.state in RECORDING_A_DRIVE:
            # A script cannot know how long a drive takes, so these wait for it to be enough.
            if request.do == "record":
                request = drive.finish_when_enough()
            elif (request.do == "accept" or lines.exhausted) and dialogue.answer.ok:
                dialogue.ask(drive.finish_when_enough())
                settle()
        _report(dialogue.ask(request))


class _DriveCommentary:
    """Tells how a drive goes, since there is no picture of it."""

    def __init__(self, dialogue: DriveDialogue) -> None:
        self._dialogue = dialogue
        self._state, self._said_s = dialogue.state, time.monotonic()
        self._progress = dialogue.progress_in_words()
        self._trouble: str | None = None

    def listen(self) -> None:
        dialogue = self._dialogue
        dialogue.listen()
        if dialogue.state not in RECORDING_A_DRIVE:
            return
        trouble, progress = dialogue.trouble(), dialogue.progress_in_words()
        if trouble and trouble != self._trouble:
            print(printable(trouble), file=sys.stderr)
        self._trouble = trouble
        due = progress != self._progress and time.monotonic() > self._said_s + _COMMENT_EVERY_S
        if due or dialogue.state is not self._state:
            advice, way = dialogue.directions()
            _say(f"{progress}. {advice} {way}." if way else f"{progress}. {advice}")
            self._state, self._progress, self._said_s = dialogue.state, progress, time.monotonic()

    def finish_when_enough(self) -> Request:
        """Gives up if nothing can be recorded, since nobody may be there to see why."""
        sound_s = time.monotonic()
        while self._dialogue.state is State.DRIVING:
            self.listen()
            if not (outage := self._dialogue.outage):
                sound_s = time.monotonic()
            elif time.monotonic() > max(sound_s, self._said_s) + BOARD_WAIT_S:
                raise InputError(outage)
        return Request("finish")


class _Lines:
    """Standard input, read without waiting, so that the board is listened to meanwhile."""

    def __init__(self) -> None:
        self._pending = b""
        self._ended = sys.stdin is None
        self.exhausted = False

    def next(self) -> str | None:
        """None if no whole line has come yet. The end of the input is "quit"."""
        if b"\n" not in self._pending and not self._ended:
            if select.select([sys.stdin], [], [], 0)[0]:
                data = os.read(sys.stdin.fileno(), _LONGEST_LINE_BYTES)
                self._pending, self._ended = self._pending + data, not data
            if len(self._pending) > 2 * _LONGEST_LINE_BYTES:
                raise InputError("Standard input is not lines of requests. Give one on each line.")
            return None
        if not self._pending:
            self.exhausted = True
            return "quit"
        line, _, self._pending = self._pending.partition(b"\n")
        return line.decode("utf-8-sig", errors="replace")


def _greet(dialogue: Dialogue) -> None:
    _say(f"{dialogue.name}: {dialogue.progress_in_words()}.")
    if dialogue.state is State.CHECKING:
        _check_board(dialogue)
        _say(dialogue.instruction())
        _say("An empty line records, and 'X Y' records at that place instead.")
        _say("Or say: skip, undo, retake [N], correct [N] X Y, finish, quit.")
    elif dialogue.state in RECORDING_A_DRIVE:
        _say(dialogue.instruction())
        _say("An empty line makes the map once the drive is enough.")


def _check_board(dialogue: Dialogue) -> None:
    deadline_s = time.monotonic() + BOARD_WAIT_S
    said = None
    while not dialogue.watch.check.done:
        trouble = dialogue.trouble()
        if time.monotonic() > deadline_s:
            problem = dialogue.watch.board.problem
            raise InputError(problem or "The board sends too few frames to go on.")
        if trouble and trouble != said:
            print(printable(said := trouble), file=sys.stderr)
        dialogue.listen()
    _say(dialogue.trouble() or "The board sends, and every LED is seen.")
    if dialogue.state is State.CHECKING:
        dialogue.ask(Request("start"))


def _report(answer: Answer | None) -> None:
    if answer and answer.message:
        _say(answer.message if answer.ok else f"Refused: {answer.message}")


def _prompt(dialogue: Dialogue) -> None:
    if dialogue.state is State.WALKING:
        _say("{}. {}.".format(*dialogue.directions()))
        return
    if (outcome := dialogue.outcome) and dialogue.answer.ok:
        for sentence in (outcome.verdict, *outcome.findings(), *outcome.suggestion()):
            _say(sentence)
    if dialogue.state in RECORDING_A_DRIVE:
        _say("The drive is being recorded. Say: finish, quit.")
    elif dialogue.offers("retake"):
        _say("Say: accept, retake [N], correct N X Y, skip N, more, check, undo, quit.")
    else:
        _say("Say: accept, more, quit.")


def _say(line: str) -> None:
    print(printable(line), flush=True)
