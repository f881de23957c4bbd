"""Says what a stream that cannot be decoded looks like, and what to do about it."""

import re
from enum import IntEnum

from vlp_protocol import packets
from vlp_protocol.stream import MAX_LEDS, Format

_LABEL = re.compile(rb"\b[A-Za-z]\w*[ \t]*[:=]")
_FIELD = re.compile(rb"[^\s,;]+")
_NUMBER = re.compile(rb"[-+]?(\d+(\.\d*)?(e[-+]?\d+)?|\.\d+|nan|inf|ovf)", re.IGNORECASE)
#: The share of a stream that must fit a description. The rest may be boot noise or a banner.
_MOST = 0.9


class Look(IntEnum):
    """What some bytes look like, from the vaguest finding to the surest."""

    GARBAGE = 0
    TEXT = 1
    SAMPLES = 2
    BINARY = 3


def look_at(data: bytes, expected: Format) -> Look:
    """Names another format only: bytes like the expected one did, after all, fail to decode."""
    has_packet = any(packets.unwrap(piece) for piece in data.split(packets.DELIMITER))
    look = Look.BINARY if has_packet else _look_at_characters(data)
    return Look.GARBAGE if look.name.lower() == expected else look


def _look_at_characters(data: bytes) -> Look:
    unlabelled, labels = _LABEL.subn(b" ", data)
    lines = [fields for line in unlabelled.splitlines() if (fields := _FIELD.findall(line))]
    fields = [field for line in lines for field in line]
    numbers = [field for field in fields if _NUMBER.fullmatch(field)]
    if sum(map(len, numbers)) <= _MOST * sum(map(len, fields)):
        return Look.GARBAGE
    if labels > len(numbers) / 2:
        return Look.TEXT
    one_a_line = len(lines) > _MOST * len(fields)
    endless = len(lines) == 1 or len(fields) > MAX_LEDS * len(lines)
    return Look.SAMPLES if one_a_line or endless else Look.TEXT


def describe(look: Look, expected: Format) -> str:
    """The cause and the remedy. The words hold no counts, so they last as long as the fault."""
    if look is Look.GARBAGE:
        return (
            "the board sends garbage, most likely from a wrong baud rate. Set baud in the site "
            "file to the firmware's. If it is right, check the wiring, that the port is the "
            "board's, and that its firmware prints only readings."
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
