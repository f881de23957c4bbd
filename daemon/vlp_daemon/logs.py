"""Logging that suits the journal: a line per change, and repeats summarised."""

import logging
import os
import sys
from dataclasses import dataclass
from typing import TextIO

log = logging.getLogger("vlpd")

QUIET_S = 60.0
_SYSLOG_LEVELS = {logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}


def as_text(message: str) -> str:
    """Users' text in a message can neither steer a terminal nor start a line of its own."""
    return "".join(sign if sign.isprintable() else repr(sign)[1:-1] for sign in message)


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802 - logging's own name
        return as_text(super().formatMessage(record))


class _JournalFormatter(_TextFormatter):
    """The journal adds the time itself, and reads the level from a prefix."""

    def format(self, record: logging.LogRecord) -> str:
        return f"<{_SYSLOG_LEVELS.get(record.levelno, 7)}>{super().format(record)}"


def start_logging() -> None:
    handler = logging.StreamHandler()
    timed = _TextFormatter("%(asctime)s %(message)s", "%H:%M:%S")
    handler.setFormatter(_JournalFormatter() if is_the_journal(sys.stderr) else timed)
    log.handlers = [handler]
    log.setLevel(logging.INFO)


def is_the_journal(output: TextIO) -> bool:
    named = os.environ.get("JOURNAL_STREAM")
    if not named:
        return False
    stream = os.fstat(output.fileno())
    return named == f"{stream.st_dev}:{stream.st_ino}"


@dataclass
class _Said:
    level: int
    monotonic_s: float
    repeats: int = 0


class ChangeLog:
    """Logs a subject's state when it changes. A state that keeps returning is only counted."""

    def __init__(self) -> None:
        self._current: dict[str, str] = {}
        self._said: dict[tuple[str, str], _Said] = {}

    def note(
        self, subject: str, state: str | None, now_s: float, level: int = logging.INFO
    ) -> None:
        """`None` means that there is nothing to say about the subject now."""
        if self._current.get(subject) == state:
            return
        if state is None:
            del self._current[subject]
            return
        self._current[subject] = state
        said = self._said.setdefault((subject, state), _Said(level, now_s, repeats=-1))
        said.repeats += 1
        # One return is ordinary: a board unplugged and plugged in again.
        if said.repeats <= 1:
            log.log(level, "%s", state)

    def summarise(self, now_s: float) -> None:
        """Report what has been held back for `QUIET_S`, the state that holds now last."""
        due = [key for key, said in self._said.items() if now_s - said.monotonic_s >= QUIET_S]
        for subject, state in sorted(due, key=lambda key: self._current.get(key[0]) == key[1]):
            said = self._said.pop((subject, state))
            if said.repeats > 1:
                holds = "holds now" if self._current.get(subject) == state else "over now"
                log.log(said.level, "%s (%d more times; %s)", state, said.repeats - 1, holds)
                self._said[subject, state] = _Said(said.level, now_s, repeats=1)
