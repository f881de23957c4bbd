"""What a check says."""

from enum import StrEnum
from typing import NamedTuple


class Grade(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAIL = "FAIL"


class Finding(NamedTuple):
    """The `words` of a failure end with its remedy. `details` are further lines, kept apart."""

    grade: Grade
    subject: str
    words: str
    details: tuple[str, ...] = ()


def ok(subject: str, words: str, *details: str) -> Finding:
    return Finding(Grade.OK, subject, words, details)


def note(subject: str, words: str, *details: str) -> Finding:
    return Finding(Grade.NOTE, subject, words, details)


def fail(subject: str, words: str, *details: str) -> Finding:
    return Finding(Grade.FAIL, subject, words, details)
