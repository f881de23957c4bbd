"""For walking a survey: a board that plays the light it is told, a terminal, and a robot."""

import fcntl
import itertools
import os
import select
import struct
import subprocess
import sys
import termios
import threading
import time
from contextlib import suppress
from pathlib import Path

import pyte

from tests.support.processes import VLPD, wait_until
from vlp_daemon.walkthrough.states import BUSY
from vlp_daemon.walkthrough.typed import parse_request
from vlp_simulation.board import SimulatedBoard

EXAMPLE_CLIENT = Path(__file__).parents[2] / "examples/survey_client.py"
#: Changes to the paper's room, so that a drive covers it in a few seconds.
SMALL_ROOM = {"site": {"x_m": [-1.5, 1.5], "y_m": [-1.5, 1.5]}}
#: `vlpd`, but content with less than a second of steady light, for tests that walk many points.
HASTY_VLPD = [
    sys.executable,
    "-c",
    "from vlp_calibration.walk import sampler; sampler.HOLD_S = 0.15;"
    "from vlp_daemon.cli import main; main()",
]


def settled(dialogue, *typed):
    """The dialogue, once it has answered this request and done what takes time."""
    if typed:
        dialogue.ask(parse_request(" ".join(typed)))
    while dialogue.state in BUSY:
        dialogue.advance()
    return dialogue


class PlayedBoard:
    """Sends `rss` over and over. It may be a function of the time, or None for silence."""

    def __init__(self, config, rss=None, rate_hz=50):
        self.rss = rss
        self.link = SimulatedBoard(config.port, config.stream)
        self._period_s = 1 / rate_hz
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._stream, daemon=True)

    def _stream(self):
        started_s = time.monotonic()
        while not self._stopping.wait(self._period_s):
            rss, time_s = self.rss, time.monotonic() - started_s
            if rss is not None:
                self.link.send(rss(time_s) if callable(rss) else rss, time_s)

    def __enter__(self):
        self.link.__enter__()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopping.set()
        self.link.__exit__()
        self._thread.join()


class Terminal:
    """A `vlpd` command on a pseudo-terminal, and the screen that it draws."""

    def __init__(self, *arguments, columns=80, lines=24, program=VLPD):
        self.screen = pyte.Screen(columns, lines)
        self._stream = pyte.ByteStream(self.screen)
        self.fd, child = os.openpty()
        fcntl.ioctl(child, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))
        size = {"COLUMNS": str(columns), "LINES": str(lines)}
        self.process = subprocess.Popen(
            [*program, *map(str, arguments)],
            stdin=child,
            stdout=child,
            stderr=child,
            env=os.environ | size | {"TERM": "xterm", "LC_ALL": "C.UTF-8"},
        )
        os.close(child)

    @property
    def text(self):
        with suppress(OSError):  # The command has ended.
            while select.select([self.fd], [], [], 0.02)[0]:
                self._stream.feed(os.read(self.fd, 65536))
        return "\n".join(line.rstrip() for line in self.screen.display)

    def wait_for(self, words):
        """The screen on which the words appeared."""
        return wait_until(
            lambda: words in (text := self.text) and text,
            lambda: f"{words!r} on the screen:\n{self.text}",
        )

    def press(self, keys):
        os.write(self.fd, keys.encode())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self.fd)


class RemoteRobot:
    """The other end of `vlpd calibrate --remote`."""

    COMMANDS = "vlp/rover/survey/command"

    def __init__(self, mosquitto):
        self.subscriber = mosquitto.subscribe()
        self._ids = itertools.count()

    @property
    def next(self):
        return [None, *self.subscriber.payloads("survey/next")][-1]

    @property
    def replies(self):
        return self.subscriber.payloads("survey/reply")

    def wait_until_calibrating(self):
        self.subscriber.wait_for_state("calibrating")
        return wait_until(lambda: self.next, "survey/next")

    def send(self, payload, retain=False):
        """The reply to any payload."""
        before = len(self.replies)
        self.subscriber.publish(self.COMMANDS, payload, retain)
        return wait_until(lambda: self.replies[before:], f"the reply to {payload}")[0]

    def ask(self, do, **fields):
        return self.send({"id": f"c{next(self._ids)}", "do": do} | fields)
