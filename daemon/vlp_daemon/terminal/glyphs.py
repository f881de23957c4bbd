"""Text that any terminal can show."""

import codecs
import locale
import re
import sys
import textwrap
from typing import IO

# One character for one, so that pictures keep their shape.
_ASCII = str.maketrans(
    dict.fromkeys("┌┐└┘├┤┬┴┼", "+")
    | dict.fromkeys("─–—−", "-")
    | dict.fromkeys("▏▎▍", ".")
    | dict.fromkeys("▌▋▊▉█▒", "#")
    | dict.fromkeys("→↗↘▶", ">")
    | dict.fromkeys("←↖↙", "<")
    | dict(zip("│·░…●•○◎☼↑↓×✓✗±°²σ", "|...@ooO*^vx+x~o2s", strict=True))
)
_KEEP_TOGETHER = re.compile(r"`[^`]{,40}`|\S+ \S+ ± \S+|\d (?:Hz|cm)\b")
_NO_BREAK = "\N{NO-BREAK SPACE}"


def wrap(text: str, width: int) -> list[str]:
    """Lines that break no command, and no number from its unit."""
    glued = _KEEP_TOGETHER.sub(lambda found: found[0].replace(" ", _NO_BREAK), text)
    lines = textwrap.wrap(glued, max(width, 10), break_on_hyphens=False)
    return [line.replace(_NO_BREAK, " ") for line in lines]


def printable(text: str) -> str:
    """Somebody else's text, with nothing left in it that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def for_terminal(text: str, stream: IO[str] | None = None) -> str:
    """The text as it is on a UTF-8 terminal, and with look-alikes for our symbols on any other."""
    # In the C locale Python writes UTF-8 anyway, so the locale is asked too.
    for encoding in (getattr(stream or sys.stdout, "encoding", None), locale.getencoding()):
        if encoding and codecs.lookup(encoding).name != "utf-8":
            return text.translate(_ASCII).encode(encoding, "replace").decode(encoding)
    return text
