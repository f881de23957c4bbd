"""The front for a terminal: single keys in, a live picture out."""

import os
import re
import select
import sys
import termios
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.terminal.display import Display
from vlp_daemon.walkthrough import screens
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.requests import Do, Request
from vlp_daemon.walkthrough.screens import Question
from vlp_daemon.walkthrough.states import BUSY, OVER, State
from vlp_daemon.walkthrough.typed import parse_request

# Often enough to look live, and seldom enough for a slow SSH link.
_REDRAW_S = 0.2
_LONGEST_ANSWER = 30
_ENTER, _ESCAPE, _BACKSPACES, _END = "\n", "\x1b", ("\x7f", "\b"), "\x04"
_KEY = re.compile(r"\x1b[\[O][0-9;]*.|\r\n|.", re.DOTALL)
_REVIEW_KEYS: dict[str, Do] = {"a": "accept", "m": "more", "k": "check", "u": "undo"}
_KEYS: dict[State, dict[str, Do]] = {
    State.CHECKING: {_ENTER: "start"},
    State.WALKING: {_ENTER: "record", " ": "record", "s": "skip", "u": "undo", "f": "finish"},
    State.MEASURING: {_ESCAPE: "cancel"},
    State.DRIVING: {"f": "finish"},
    State.COVERED: {"f": "finish", _ENTER: "finish"},
    State.STUCK: _REVIEW_KEYS,
    State.REVIEWING: _REVIEW_KEYS,
    State.CONFIRMING: _REVIEW_KEYS,
}


def run_at_terminal(dialogue: Dialogue, display: Display) -> None:
    with _single_keys(), display:
        _Terminal(dialogue, display).run()


class _Terminal:
    def __init__(self, dialogue: Dialogue, display: Display) -> None:
        self._dialogue = dialogue
        self._display = display
        self._question: Question | None = None
        self._drawn_s = 0.0

    def run(self) -> None:
        dialogue = self._dialogue
        while dialogue.state not in OVER:
            if dialogue.state is State.FITTING:
                self._fit()
                continue
            if time.monotonic() - self._drawn_s > _REDRAW_S:
                self._draw()
            self._advance()
            for key in _keys():
                self._press(key)
                self._drawn_s = 0.0

    def _advance(self) -> None:
        before = self._dialogue.state
        answer = self._dialogue.advance()
        if self._dialogue.state is before:
            return
        self._drawn_s = 0.0
        # The user stands back, or has both eyes on the robot.
        if (answer and answer.ok) or self._dialogue.state is State.COVERED:
            os.write(sys.stdout.fileno(), b"\a")

    def _fit(self) -> None:
        def show(share: float) -> None:
            if time.monotonic() - self._drawn_s > _REDRAW_S:
                self._display.show(screens.fitting(self._dialogue, share, *self._display.size))
                self._drawn_s = time.monotonic()

        show(0.0)
        self._dialogue.advance(show)
        # Keys pressed before the verdict was seen are no answer to it.
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        self._drawn_s = 0.0

    def _draw(self) -> None:
        now_s = self._drawn_s = time.monotonic()
        size = self._display.size
        self._display.show(screens.picture(self._dialogue, self._question, now_s, *size))

    def _press(self, key: str) -> None:
        dialogue = self._dialogue
        if key == _END or (key == "q" and not self._question):
            dialogue.ask(Request("quit"))
        elif self._question:
            self._type(self._question, key)
        elif do := _KEYS.get(dialogue.state, {}).get(key):
            if dialogue.offers(do):
                dialogue.ask(Request(do))
        elif dialogue.state not in {*BUSY, State.CHECKING} and dialogue.offers("retake"):
            self._question = _question(dialogue, key)

    def _type(self, question: Question, key: str) -> None:
        if key in (_ENTER, _ESCAPE):
            self._question = None
            if key == _ENTER and (question.typed or question.request == "retake"):
                try:
                    self._dialogue.ask(parse_request(f"{question.request} {question.typed}"))
                except RefusedError as refusal:
                    self._dialogue.refuse(str(refusal))
        elif key in _BACKSPACES:
            question.typed = question.typed[:-1]
        elif len(key) == 1 and key.isprintable() and len(question.typed) < _LONGEST_ANSWER:
            question.typed += key


def _question(dialogue: Dialogue, key: str) -> Question | None:
    """What a key has to ask before it can act."""
    if key == "r":
        suspects = dialogue.outcome and dialogue.outcome.assessment.suspects
        default = "those named" if suspects else "the last"
        return Question("retake", f"Retake which point? Its number, or Enter for {default}:")
    if key == "c" and dialogue.state is State.WALKING:
        return Question("correct", "Type X Y for this point, or N X Y for point N:")
    if key == "c":
        return Question("correct", "Type the point's number, then its true X Y:")
    if key == "s":
        return Question("skip", "Leave which point out of the map? Its number:")
    return None


def _keys() -> list[str]:
    """The keys pressed so far. An arrow's escape sequence is one key, and is not Esc."""
    if not select.select([sys.stdin], [], [], 0)[0]:
        return []
    try:
        typed = os.read(sys.stdin.fileno(), 1024).decode(errors="ignore") or _END
    except OSError:  # The terminal is gone.
        return [_END]
    return [_ENTER if key[0] == "\r" else key.lower() for key in _KEY.findall(typed)]


@contextmanager
def _single_keys() -> Iterator[None]:
    before = termios.tcgetattr(sys.stdin)
    tty.setcbreak(sys.stdin)
    try:
        yield
    finally:
        with suppress(termios.error):
            termios.tcsetattr(sys.stdin, termios.TCSAFLUSH, before)
