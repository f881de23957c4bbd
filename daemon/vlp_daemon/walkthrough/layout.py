"""The parts that every picture of the terminal front is made of. They are laid out for 80 x 24."""

import re
import textwrap
from collections.abc import Iterable
from typing import NamedTuple

_LEAST_WIDTH, _MOST_WIDTH, _MOST_HEIGHT = 40, 120, 40
_MESSAGE_LINES = 2


class Size(NamedTuple):
    width: int
    height: int


def usable(width: int, height: int) -> Size:
    """The part of a terminal that is drawn in."""
    return Size(min(max(width, _LEAST_WIDTH), _MOST_WIDTH), min(height, _MOST_HEIGHT))


def page(body: list[str], foot: list[str], height: int) -> list[str]:
    """The foot is always at the bottom, and never cut off."""
    rows = max(height - len(foot), 0)
    return (body + [""] * rows)[:rows] + foot


def foot(message: str, keys: Iterable[str], width: int) -> list[str]:
    lines = wrap(message, width)
    lines = [""] * (_MESSAGE_LINES - len(lines)) + lines
    return lines + [line for each in keys for line in legend(each, width)]


def wrap(text: str, width: int, bullet: str = "") -> list[str]:
    """A place such as (1.5, -2) is never cut in two."""
    joined = re.sub(r"(\(-?[\d.]+,) ", "\\1\0", text)
    wrapper = textwrap.TextWrapper(
        max(width, 10), bullet, " " * len(bullet), break_on_hyphens=False
    )
    return [line.replace("\0", " ") for line in wrapper.wrap(joined)]


def bullets(sentences: Iterable[str], width: int) -> list[str]:
    return [line for sentence in sentences for line in wrap(sentence, width, "- ")]


def legend(entries: str, width: int) -> list[str]:
    """Entries two spaces apart, in as few lines as hold them whole."""
    lines = [""]
    for entry in entries.split("  "):
        if lines[-1] and len(lines[-1]) + 2 + len(entry) > width:
            lines.append("")
        lines[-1] = f"{lines[-1]}  {entry}".lstrip()
    return lines
