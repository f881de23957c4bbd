"""The front for piped input: a request on each line, and a line in answer."""

import os
import select
import sys
import time

from vlp_calibration.walk.wording import say_place
from vlp_daemon.terminal.glyphs import printable
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.session import Session
from vlp_positioning.errors import InputError

BOARD_WAIT_S = 15.0
_LONGEST_LINE_BYTES = 1000
_SHORT = {
    "": "record",
    "s": "skip",
    "u": "undo",
    "r": "retake",
    "c": "correct",
    "f": "finish",
    "m": "more",
    "k": "check",
    "a": "accept",
    "y": "accept",
    "yes": "accept",
    "q": "quit",
}


def walk_by_lines(session: Session) -> None:
    _say(f"{session.name}: {session.progress_in_words()}.")
    if session.walk.target is not None:
        _check_board(session)
        _say(session.instruction())
        _say("An empty line records, and 'X Y' records at that place instead.")
        _say("Or say: skip, undo, retake [N], correct [N] X Y, finish, quit.")
    dialogue, lines = Dialogue(session), _Lines()
    while not dialogue.over:
        _settle(dialogue)
        _prompt(dialogue)
        while (line := lines.next()) is None:
            session.listen()
        dialogue.ask(*_split(line))
        _report(dialogue)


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


def _check_board(session: Session) -> None:
    deadline_s = time.monotonic() + BOARD_WAIT_S
    said = None
    while not session.walk.board_check.done:
        trouble = session.board_trouble()
        if time.monotonic() > deadline_s:
            raise InputError(session.board.problem or "The board sends too few frames to go on.")
        if trouble and trouble != said:
            print(printable(said := trouble), file=sys.stderr)
        session.listen()
    _say(session.board_trouble() or "The board sends, and every LED is seen.")


def _split(line: str) -> tuple[str, str]:
    word, *rest = line.lower().split(maxsplit=1) or [""]
    if word and not word[0].isalpha():
        return "record", line
    return _SHORT.get(word, word), "".join(rest)


def _settle(dialogue: Dialogue) -> None:
    while dialogue.busy:
        dialogue.advance()
        _report(dialogue)


def _report(dialogue: Dialogue) -> None:
    if dialogue.message:
        _say(f"Refused: {dialogue.message}" if dialogue.refused else dialogue.message)
        dialogue.message = ""


def _prompt(dialogue: Dialogue) -> None:
    if dialogue.walking:
        _say("{}. {}.".format(*dialogue.directions()))
        return
    if (outcome := dialogue.outcome) and not dialogue.refused:
        for sentence in (outcome.review.verdict, *outcome.findings()):
            _say(sentence)
        if places_m := outcome.suggestions_m:
            _say(f"More points would help most at {', '.join(map(say_place, places_m))}.")
    _say("Say: accept, retake [N], correct N X Y, skip N, more, check, undo, quit.")


def _say(line: str) -> None:
    print(printable(line), flush=True)
