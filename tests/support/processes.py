"""Runs the real `vlpd` command."""

import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

VLPD = [sys.executable, "-m", "vlp_daemon"]
#: A `ForkServer` while tests run. Benchmarks have none, since they measure a whole process.
forks = None
_LONGEST_S = 240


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


def _can_fork(command, options):
    """A test that sets the environment, or talks to the process, gets a new interpreter."""
    is_vlpd = command[:3] == VLPD or (
        command[:2] == [sys.executable, "-c"] and "vlp_daemon" in command[2]
    )
    return forks is not None and is_vlpd and set(options) <= {"cwd", "umask"}


def _run_forked(command, options):
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as log:
        process = forks.start(command, out, log, **options)
        try:
            process.wait(_LONGEST_S)
        finally:
            process.kill()
        out.seek(0)
        log.seek(0)
        return subprocess.CompletedProcess(command, process.returncode, out.read(), log.read())


def vlpd(*arguments, check=True, **options):
    """Run a command to its end. With `check`, it must succeed; it must never show a traceback."""
    command = [*VLPD, *map(str, arguments)]
    if _can_fork(command, options):
        done = _run_forked(command, options)
    else:
        options = {"capture_output": True, "text": True, "timeout": _LONGEST_S} | options
        done = subprocess.run(command, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def refusal(*arguments, **options):
    """The message of a command that must fail."""
    done = vlpd(*arguments, check=False, **options)
    assert done.returncode != 0, done.stdout
    return done.stderr


class Running:
    """A process whose output goes to files, to be read at any time."""

    def __init__(self, command, stem, **options):
        self._out, self._log = Path(f"{stem}.out"), Path(f"{stem}.log")
        with self._out.open("w") as out, self._log.open("w") as log:
            if _can_fork(command, options):
                self._process = forks.start(command, out, log, **options)
            else:
                options = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": log} | options
                self._process = subprocess.Popen(command, **options)

    def __getattr__(self, name):
        return getattr(self._process, name)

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
