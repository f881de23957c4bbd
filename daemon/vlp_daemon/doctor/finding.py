"""What a check says."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAIL = "FAIL"


class Finding(NamedTuple):
    """The `words` of a failure end with its remedy. `details` are further lines, kept apart."""

    verdict: Verdict
    subject: str
    words: str
    details: tuple[str, ...] = ()


def ok(subject: str, words: str, *details: str) -> Finding:
    return Finding(Verdict.OK, subject, words, details)


def note(subject: str, words: str, *details: str) -> Finding:
    return Finding(Verdict.NOTE, subject, words, details)


def fail(subject: str, words: str, *details: str) -> Finding:
    return Finding(Verdict.FAIL, subject, words, details)
