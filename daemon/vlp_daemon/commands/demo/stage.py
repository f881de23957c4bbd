"""What the demo sets up, and takes down again: a site, a broker and the daemon."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Self

from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.web.address import LOOPBACK
from vlp_positioning.errors import InputError

_STOP_S = 5.0
_SITE = """\
site = {{ name = "demo", x_m = [0, 7], y_m = [0, 4] }}
receiver = {{ height_m = 0.2 }}
led = [{leds}]
board = [{{ id = "top", port = "top", offset_m = [0.1, 0] }}]
odometry = {{}}
mqtt = {{ host = "{host}", port = {port}, robot = "demo" }}
"""
_LED_PLACES_M = list(product((1.5, 3.5, 5.5), (1.2, 2.8), (2.6,)))

# `vlpd run`, which also stops when its standard input closes: even `kill -9` leaves no daemon.
_TETHERED_VLPD = """\
import os, signal, threading
from vlp_daemon.cli import main

def stop_with_the_demo():
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)

threading.Thread(target=stop_with_the_demo, daemon=True).start()
main()
"""


@contextmanager
def site_with_broker() -> Iterator[SiteFile]:
    """A site file in a temporary folder, and the broker that it names."""
    with folder_and_broker() as (folder, port):
        path = folder / "site.toml"
        path.write_text(_SITE.format(leds=leds_as_toml(_LED_PLACES_M), host=LOOPBACK, port=port))
        yield load_site(path)


def leds_as_toml(places_m: Iterable[Sequence[float]]) -> str:
    return ", ".join(
        f'{{ id = "L{number}", position_m = {list(place_m)} }}'
        for number, place_m in enumerate(places_m, start=1)
    )


@contextmanager
def folder_and_broker() -> Iterator[tuple[Path, int]]:
    """A temporary folder, and the port of a broker on loopback."""
    try:
        from iotcore import Broker
    except ImportError:
        raise InputError(
            "The demo needs its embedded broker, which is not installed. "
            'In your clone of vlpd, run `pip install ".[demo]"`, or `make demo`.'
        ) from None
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="vlpd-demo-") as folder, Broker(port, listen=LOOPBACK):
        yield Path(folder), port


class Daemon:
    """`vlpd run` in a process of its own, for the length of a `with` block."""

    def __init__(self, site_file: SiteFile) -> None:
        self._site_path = site_file.path
        self._log_path = site_file.path.with_suffix(".log")

    def __enter__(self) -> Self:
        command = [sys.executable, "-P", "-c", _TETHERED_VLPD, "run", "-c", str(self._site_path)]
        with self._log_path.open("w") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.communicate(timeout=_STOP_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    @property
    def running(self) -> bool:
        return self._process.poll() is None

    def failure(self, what: str) -> InputError:
        log = self._log_path.read_text(errors="replace")
        return InputError(f"The demo's daemon {what}. Its log says:\n{log}")
