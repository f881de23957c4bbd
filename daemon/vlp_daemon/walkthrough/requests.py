"""What any front can ask of a calibration, and what it is answered."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from vlp_calibration.store import Receipt
from vlp_daemon.walkthrough.outcome import Outcome
from vlp_positioning.geometry import Pair

Do = Literal[
    "start",  # although the check of the board has found something
    "record",
    "cancel",  # the measurement under way
    "skip",
    "undo",
    "retake",
    "correct",
    "finish",
    "more",
    "check",
    "accept",
    "quit",
]


@dataclass(frozen=True)
class Answer:
    """`message` says what was done, or why not. `accepted` is the map that was put into use."""

    ok: bool
    message: str = ""
    findings: tuple[str, ...] = ()
    accepted: Outcome | None = None


@dataclass(frozen=True)
class Request:
    """`stops` count from 0. `force` accepts a map in spite of an objection.

    An `unattended` request has nobody to put a question to: `record` replaces an earlier reading
    and says so, and `finish` also accepts. `receipt` makes what is stored with the request's
    effect, so that a front can answer a repeat without carrying it out twice.
    """

    do: Do
    stops: tuple[int, ...] = ()
    place_m: Pair | None = None
    force: bool = False
    unattended: bool = False
    receipt: Callable[[Answer], Receipt] | None = None
