"""Lines that are redrawn in place on a terminal."""

import re
from collections.abc import Iterable, Mapping
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.text import Text

from vlp_daemon.terminal.glyphs import for_terminal, printable

_COLOURS = {
    "[┌┐└┘┤┬─│░▒·]+": "bright_black",
    "[▏▎▍▌▋▊▉█]+": "cyan",
    "☼": "yellow",
    "✓": "bold green",
    "✗": "bold red",
}


class Display:
    """Redraws inside a `with` block, and leaves the last picture on the screen.

    `colours` maps regular expressions to rich styles. The lines themselves are never markup.
    `live` is false where standard output is no terminal: print plain lines then.
    """

    def __init__(self, colours: Mapping[str, str] | None = None) -> None:
        self._console = Console()
        self._colours = {**_COLOURS, **(colours or {})}
        self.live = self._console.file.isatty() and not self._console.is_dumb_terminal
        self._live = Live(console=self._console, auto_refresh=False, vertical_overflow="crop")

    def __enter__(self) -> Self:
        if self.live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    @property
    def size(self) -> tuple[int, int]:
        """The columns and lines to draw in. One line is kept for the prompt that follows."""
        return self._console.width, self._console.height - 1

    def show(self, lines: Iterable[str]) -> None:
        """Replace the picture. What does not fit is cut off."""
        picture = Text("\n", no_wrap=True, overflow="crop").join(map(self._paint, lines))
        self._live.update(picture, refresh=True)

    def say(self, line: str = "") -> None:
        """Print a line that stays."""
        self._console.print(self._paint(line), soft_wrap=True)

    def _paint(self, line: str) -> Text:
        line = printable(line)
        text = Text(for_terminal(line, self._console.file))
        for pattern, style in self._colours.items():
            for match in re.finditer(pattern, line):
                text.stylize(style, *match.span())
        return text
