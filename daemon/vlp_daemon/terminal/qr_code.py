"""A QR code as lines of text. It needs the `web` extra."""

import sys
from itertools import zip_longest

from vlp_daemon.terminal.glyphs import for_terminal

_BORDER = 2  # modules: half of what the standard asks, so that it fits 80 × 24
_BLOCKS = " ▀▄█"
_WHITE_ON_BLACK, _PLAIN = "\x1b[97;40m", "\x1b[0m"


def qr_code(text: str) -> list[str]:
    """Light modules are inked. A terminal is told the colours, since its own may be reversed."""
    import segno

    rows = [[not dark for dark in row] for row in segno.make_qr(text).matrix_iter(border=_BORDER)]
    if for_terminal(_BLOCKS) != _BLOCKS:  # Without Unicode, two coloured spaces are a module.
        spaces = ("\x1b[40m  ", "\x1b[107m  ") if sys.stdout.isatty() else ("  ", "##")
        lines = ["".join(spaces[light] for light in row) for row in rows]
    else:
        pairs = zip_longest(rows[::2], rows[1::2], fillvalue=[True] * len(rows))
        lines = [
            "".join(_BLOCKS[upper + 2 * lower] for upper, lower in zip(*pair, strict=True))
            for pair in pairs
        ]
    return [f"{_WHITE_ON_BLACK}{line}{_PLAIN}" for line in lines] if sys.stdout.isatty() else lines
