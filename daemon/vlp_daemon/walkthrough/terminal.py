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

from vlp_daemon.terminal.display import Display
from vlp_daemon.walkthrough import screens
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.screens import Question
from vlp_daemon.walkthrough.session import Session

# Often enough to look live, and seldom enough for a slow SSH link.
_REDRAW_S = 0.2
_LONGEST_ANSWER = 30
_ENTER, _ESCAPE, _BACKSPACES, _END = "\n", "\x1b", ("\x7f", "\b"), "\x04"
_KEY = re.compile(r"\x1b[\[O][0-9;]*.|\r\n|.", re.DOTALL)
_WALKING_KEYS = {_ENTER: "record", " ": "record", "s": "skip", "u": "undo", "f": "finish"}
_REVIEW_KEYS = {"a": "accept", "m": "more", "k": "check", "u": "undo"}


def walk_at_terminal(session: Session, display: Display) -> None:
    with _single_keys(), display:
        _Terminal(session, display).run()


class _Terminal:
    def __init__(self, session: Session, display: Display) -> None:
        self._session = session
        self._display = display
        self._dialogue = Dialogue(session)
        self._checking = self._dialogue.walking
        self._question: Question | None = None
        self._drawn_s = 0.0

    def run(self) -> None:
        dialogue = self._dialogue
        while not dialogue.over:
            if dialogue.busy and not dialogue.walk.measuring:
                self._fit()
            self._advance()
            self._checking = self._checking and bool(self._session.board_trouble())
            for key in _keys():
                self._press(key)
                self._drawn_s = 0.0
            if time.monotonic() - self._drawn_s > _REDRAW_S:
                self._draw()

    def _advance(self) -> None:
        was_measuring = self._dialogue.walk.measuring
        self._dialogue.advance()
        if was_measuring and not self._dialogue.walk.measuring:
            self._drawn_s = 0.0
            if not self._dialogue.refused:  # The user stands back, perhaps far from the screen.
                os.write(sys.stdout.fileno(), b"\a")

    def _fit(self) -> None:
        def show(share: float) -> None:
            self._display.show(screens.fitting(self._dialogue, share, *self._display.size))

        show(0.0)
        self._dialogue.advance(show)
        # Keys pressed before the verdict was seen are no answer to it.
        termios.tcflush(sys.stdin, termios.TCIFLUSH)
        self._drawn_s = 0.0

    def _draw(self) -> None:
        now_s = self._drawn_s = time.monotonic()
        if self._checking:
            lines = screens.checking(self._dialogue, now_s, *self._display.size)
        elif self._dialogue.walking:
            lines = screens.walking(self._dialogue, self._question, now_s, *self._display.size)
        else:
            lines = screens.reviewing(self._dialogue, self._question, *self._display.size)
        self._display.show(lines)

    def _press(self, key: str) -> None:
        dialogue = self._dialogue
        if key == _END or (key == "q" and not self._question):
            dialogue.ask("quit")
        elif self._question:
            self._type(self._question, key)
        elif self._checking:
            self._checking = not (key == _ENTER and self._session.walk.board_check.done)
        elif dialogue.busy:
            if key == _ESCAPE:
                dialogue.walk.cancel()
        elif request := (_WALKING_KEYS if dialogue.walking else _REVIEW_KEYS).get(key):
            dialogue.ask(request)
        else:
            self._question = screens.question(dialogue, key)

    def _type(self, question: Question, key: str) -> None:
        if key in (_ENTER, _ESCAPE):
            self._question = None
            if key == _ENTER and (question.typed or question.request == "retake"):
                self._dialogue.ask(question.request, question.typed)
        elif key in _BACKSPACES:
            question.typed = question.typed[:-1]
        elif len(key) == 1 and key.isprintable() and len(question.typed) < _LONGEST_ANSWER:
            question.typed += key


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
