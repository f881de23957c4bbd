"""Runs the real `vlpd` command."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

VLPD = [sys.executable, "-m", "vlp_daemon"]


def need(program, package=None):
    """The path of a program. Skips the test if it is not installed."""
    found = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    if not found:
        pytest.skip(f"needs {program}, from the Debian package {package or program}")
    return found


def wait_until(condition, what="the condition", timeout_s=60):
    """The first true value of `condition()`. `what` may be a function, called on failure."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise AssertionError(f"waited {timeout_s} s for {what() if callable(what) else what}")
        time.sleep(0.01)
    return value


def vlpd(*arguments, check=True, **options):
    """Run a command to its end. With `check`, it must succeed; it must never show a traceback."""
    command = [*VLPD, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def refusal(*arguments, **options):
    """The message of a command that must fail."""
    done = vlpd(*arguments, check=False, **options)
    assert done.returncode != 0, done.stdout
    return done.stderr


class Running(subprocess.Popen):
    """A process whose output goes to files, to be read at any time."""

    def __init__(self, command, stem, **options):
        self._out, self._log = Path(f"{stem}.out"), Path(f"{stem}.log")
        with self._out.open("w") as out, self._log.open("w") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": log} | options
            super().__init__(command, **options)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log, lambda: f"{text!r} in the log:\n{self.log}")

    def stop(self):
        """Send SIGTERM, and give the exit status."""
        self.send_signal(signal.SIGTERM)
        return self.wait(30)


class Processes:
    def __init__(self, folder):
        self._folder = folder
        self._started = []

    def start(self, *arguments, program=VLPD, **options):
        stem = self._folder / f"process-{len(self._started)}"
        self._started.append(Running([*program, *map(str, arguments)], stem, **options))
        return self._started[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._started:
            process.kill()
            process.wait()
