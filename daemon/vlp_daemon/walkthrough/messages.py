"""The payloads under vlp/<robot>/survey/, to and from the requests and answers of a dialogue."""

import json
import math
from contextlib import suppress
from typing import Annotated, Literal, NotRequired, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

# pydantic, which makes the JSON Schemas from these, needs this TypedDict on Python 3.11.
from typing_extensions import TypedDict

from vlp_calibration.store import Receipt
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon.walkthrough.dialogue import Dialogue
from vlp_daemon.walkthrough.driving import DriveDialogue
from vlp_daemon.walkthrough.requests import Answer, Request
from vlp_positioning.geometry import Pair, photodiode_place

LARGEST_COMMAND_BYTES = 4096
CommandId = Annotated[str, Field(min_length=1, max_length=200)] | int


class Next(TypedDict):
    """Where the first board's photodiode should go, in metres; null when no point is left.

    On a drive, `done` is the per cent of the floor covered, and `enough` says when to finish.
    """

    done: int
    skipped: int
    of: int
    x: float | None
    y: float | None
    enough: NotRequired[bool]
    advice: NotRequired[str]


class Reply(TypedDict):
    """The answer to a command. `id` is null if the command had none that could be read."""

    id: str | int | None
    ok: bool
    reason: NotRequired[str]
    median_m: NotRequired[float | None]
    verdict: NotRequired[str]
    findings: NotRequired[list[str]]


class _Named(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)

    id: CommandId


class Command(_Named):
    """A remote request. With `heading`, in radians, `x` and `y` are the robot's origin."""

    do: Literal["record", "skip", "undo", "finish"]
    x: float | None = None
    y: float | None = None
    heading: float | None = None
    force: bool = False

    @model_validator(mode="after")
    def _record_has_a_place(self) -> Self:
        if self.do == "record" and (self.x is None or self.y is None):
            raise ValueError("record needs x and y, in metres")
        return self


def parse_command(payload: bytes) -> Command:
    if len(payload) > LARGEST_COMMAND_BYTES:
        raise RefusedError(f"Malformed command: it is over {LARGEST_COMMAND_BYTES} bytes.")
    try:
        return Command.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        key = f"{first['loc'][0]}: " if first["loc"] else ""
        cause = first["msg"].removeprefix("Value error, ")
        raise RefusedError(f"Malformed command: {key}{cause}.") from None


def id_of(payload: bytes) -> str | int | None:
    """The id of a command that may be wrong in other ways."""
    with suppress(ValidationError):
        return _Named.model_validate_json(payload).id
    return None


def request_of(command: Command, offset_m: Pair) -> Request:
    def receipt(answer: Answer) -> Receipt:
        reply = reply_to(command.id, answer)
        return Receipt(json.dumps(command.id), _text_of(command), json.dumps(reply))

    place_m = None if command.x is None or command.y is None else (command.x, command.y)
    if place_m and command.heading is not None:
        place_m = photodiode_place(place_m, command.heading, offset_m)
    return Request(command.do, (), place_m, command.force, unattended=True, receipt=receipt)


def reply_to(command_id: str | int | None, answer: Answer) -> Reply:
    reply: Reply = {"id": command_id, "ok": answer.ok}
    if not answer.ok:
        reply["reason"] = answer.message
    if outcome := answer.accepted:
        reply["median_m"] = outcome.median_m if math.isfinite(outcome.median_m) else None
        reply["verdict"] = outcome.verdict
    if answer.findings or outcome:
        reply["findings"] = list(answer.findings)
    return reply


def earlier_reply(dialogue: Dialogue, command: Command) -> Reply | None:
    """The reply that this command got when it first came."""
    receipt = dialogue.receipt(json.dumps(command.id))
    if receipt and receipt.command != _text_of(command):
        raise RefusedError("That id belongs to another command. Give each its own.")
    return json.loads(receipt.reply) if receipt else None


def next_of(dialogue: Dialogue) -> Next:
    tally = dialogue.tally()
    x, y = tally.next_m or (None, None)
    news: Next = {"done": tally.done, "of": tally.of, "x": x, "y": y, "skipped": tally.skipped}
    if isinstance(dialogue, DriveDialogue):
        news["enough"], news["advice"] = dialogue.coverage.enough, dialogue.coverage.advice
    return news


def _text_of(command: Command) -> str:
    return command.model_dump_json(exclude={"id"}, exclude_defaults=True)
