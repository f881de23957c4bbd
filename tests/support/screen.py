"""A `vlpd` command on an 80 × 24 terminal, seen as its user would see it."""

import os
import select
import subprocess
import termios

import pyte

from tests.support.processes import VLPD, wait_until

_SETTLE_S = 0.02


class Screen:
    def __init__(self, *arguments, env=None, **options):
        self.ever_shown = b""
        self._screen = pyte.Screen(80, 24)
        self._stream = pyte.ByteStream(self._screen)
        self._ours, self._theirs = os.openpty()
        termios.tcsetwinsize(self._theirs, (24, 80))
        terminal = {"TERM": "xterm", "LC_ALL": "C.UTF-8", "COLUMNS": "80", "LINES": "24"}
        self.process = subprocess.Popen(
            [*VLPD, *map(str, arguments)],
            env=(env or os.environ) | terminal,
            **dict.fromkeys(["stdin", "stdout", "stderr"], self._theirs),
            **options,
        )

    @property
    def text(self):
        """The screen once output pauses, so that no picture is caught half drawn."""
        while select.select([self._ours], [], [], _SETTLE_S)[0]:
            data = os.read(self._ours, 65536)
            self.ever_shown += data
            self._stream.feed(data)
        return "\n".join(line.rstrip() for line in self._screen.display)

    def wait_for(self, words):
        """The first screen that shows these words."""
        return wait_until(
            lambda: words in (text := self.text) and text, lambda: f"{words!r} in:\n{self.text}"
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._ours)
        os.close(self._theirs)
