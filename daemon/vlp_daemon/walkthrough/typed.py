"""Requests as a person types them, at a terminal or on plain lines."""

import re

from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.walkthrough.requests import Do, Request

_NUMBER = re.compile(r"[-+]?(\d{1,9}([.,]\d*)?|[.,]\d+)")
_BY_LETTER: dict[str, Do] = {
    "": "record",
    "s": "skip",
    "u": "undo",
    "r": "retake",
    "c": "correct",
    "f": "finish",
    "m": "more",
    "k": "check",
    "a": "accept",
    "q": "quit",
}
_BY_WORD: dict[str, Do] = {do: do for do in _BY_LETTER.values()}
_ANY_WAY: dict[str, Do] = {**_BY_LETTER, **_BY_WORD, "y": "accept", "yes": "accept"}


def parse_request(line: str) -> Request:
    """A word or its letter, then numbers. Numbers alone record at that place."""
    word, *rest = line.lower().split(maxsplit=1) or [""]
    if word and not word[0].isalpha():
        word, rest = "record", [line]
    if word not in _ANY_WAY:
        raise RefusedError(f"Say one of: {', '.join(_BY_WORD)}.")
    do, numbers = _ANY_WAY[word], parse_numbers("".join(rest))
    match do, numbers:
        case "record" | "correct", [x_m, y_m]:
            return Request(do, place_m=(x_m, y_m))
        case "record", [_, *_]:
            raise RefusedError("Give x and y in metres, such as 1.5 0.75.")
        case "correct", [number, x_m, y_m]:
            return Request(do, _stops([number]), (x_m, y_m))
        case "skip" | "retake", _:
            return Request(do, _stops(numbers))
        case _:
            return Request(do)


def parse_numbers(text: str) -> list[float]:
    """Takes "1.5 2", "1.5,2", "(1.5, 2)" and, with decimal commas, "1,5 2"."""
    words = [word.rstrip(",") for word in re.sub(r"[();]", " ", text).split() if word != ","]
    if len(words) == 1 and words[0].count(",") <= 2:
        words = words[0].split(",")
    if not all(_NUMBER.fullmatch(word) for word in words):
        raise RefusedError("Give plain numbers with spaces between them, such as 1.5 0.75.")
    return [float(word.replace(",", ".")) for word in words]


def _stops(numbers: list[float]) -> tuple[int, ...]:
    if not all(number.is_integer() for number in numbers):
        raise RefusedError("Give the number of a point, such as 7.")
    return tuple(int(number) - 1 for number in numbers)
