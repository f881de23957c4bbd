"""The front for piped input: a request on each line, and a line in answer."""

import os
import select
import sys
import time

from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.terminal.glyphs import printable
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.requests import Answer, Request
from vlp_daemon.walkthrough.states import BUSY, OVER, State
from vlp_daemon.walkthrough.typed import parse_request
from vlp_positioning.errors import InputError

BOARD_WAIT_S = 15.0
_LONGEST_LINE_BYTES = 1000


def run_by_lines(dialogue: Dialogue) -> None:
    _say(f"{dialogue.name}: {dialogue.progress_in_words()}.")
    if dialogue.state is State.CHECKING:
        _check_board(dialogue)
        _say(dialogue.instruction())
        _say("An empty line records, and 'X Y' records at that place instead.")
        _say("Or say: skip, undo, retake [N], correct [N] X Y, finish, quit.")
    lines = _Lines()
    while dialogue.state not in OVER:
        while dialogue.state in BUSY:
            _report(dialogue.advance())
        _prompt(dialogue)
        while (line := lines.next()) is None:
            dialogue.listen()
        try:
            _report(dialogue.ask(parse_request(line)))
        except RefusedError as refusal:
            _report(dialogue.refuse(str(refusal)))


class _Lines:
    """Standard input, read without waiting, so that the board is listened to meanwhile."""

    def __init__(self) -> None:
        self._pending = b""
        self._ended = sys.stdin is None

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
            return "quit"
        line, _, self._pending = self._pending.partition(b"\n")
        return line.decode("utf-8-sig", errors="replace")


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
    _say("Say: accept, retake [N], correct N X Y, skip N, more, check, undo, quit.")


def _say(line: str) -> None:
    print(printable(line), flush=True)
