"""Says what a stream that cannot be decoded looks like, and what to do about it."""

import re
from enum import IntEnum

from vlp_protocol import packets
from vlp_protocol.stream import MAX_LEDS, Format

_PRINTABLE = bytes(range(0x20, 0x7F)) + b"\t\r\n"
_LABEL = re.compile(rb"\b[A-Za-z]\w*[ \t]*[:=]")
_FIELD = re.compile(rb"[^\s,;]+")
_NUMBER = re.compile(rb"[-+]?(\d+(\.\d*)?(e[-+]?\d+)?|\.\d+|nan|inf|ovf)", re.IGNORECASE)
#: The share of a stream that must fit a description. The rest may be boot noise or a banner.
_MOST = 0.9


class Look(IntEnum):
    """What some bytes look like, from the vaguest finding to the surest."""

    GARBAGE = 0
    WORDS = 1
    TEXT = 2
    SAMPLES = 3
    BINARY = 4


def look_at(data: bytes, expected: Format) -> Look:
    """Names another format only: bytes like the expected one did, after all, fail to decode."""
    if any(packets.unwrap(piece) for piece in data.split(packets.DELIMITER)):
        return Look.GARBAGE if expected == "binary" else Look.BINARY
    if len(data.translate(None, _PRINTABLE)) > (1 - _MOST) * len(data):
        return Look.GARBAGE
    look = _look_at_printable(data)
    return Look.WORDS if look.name.lower() == expected else look


def _look_at_printable(data: bytes) -> Look:
    unlabelled, labels = _LABEL.subn(b" ", data)
    lines = [fields for line in unlabelled.splitlines() if (fields := _FIELD.findall(line))]
    fields = [field for line in lines for field in line]
    numbers = sum(1 for field in fields if _NUMBER.fullmatch(field))
    if numbers <= _MOST * len(fields):
        return Look.WORDS
    if labels > numbers / 2:
        return Look.TEXT
    one_a_line = len(lines) > _MOST * len(fields)
    endless = len(lines) == 1 or len(fields) > MAX_LEDS * len(lines)
    return Look.SAMPLES if one_a_line or endless else Look.TEXT


def describe(look: Look, expected: Format) -> str:
    """The cause and the remedy. The words hold no counts, so they last as long as the fault."""
    if look is Look.GARBAGE:
        return (
            "the board sends garbage, most likely from a wrong baud rate. "
            "Set baud in the site file to the firmware's; if it is right, check the wiring."
        )
    if look is Look.WORDS:
        return (
            f'the board sends garbage: readable characters, but not the "{expected}" format. '
            "Check that the port is the board's, and that its firmware prints only readings."
        )
    found = look.name.lower()
    return (
        f'wrong format: the board seems to send "{found}", but the site file says "{expected}". '
        f'Set format = "{found}" for this board.'
    )


def wrong_led_count(sent: int, expected: int) -> str:
    return (
        f"wrong number of LEDs: the board sends {sent}, but the site file lists {expected}. "
        "Give the firmware and the site file the same LEDs, in the same order."
    )
