"""Starts vlpd by forking a process that has already imported its libraries.

Importing them is four fifths of a start, and the tests start hundreds of processes. Each fork is a
real process, which imports vlpd itself. Run as a script, this file is the server that forks.
"""

import gc
import importlib
import json
import os
import runpy
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

LIBRARIES = [
    *("numpy", "numpy.random", "paho.mqtt.client", "pydantic.main", "pydantic.type_adapter"),
    *("rich.console", "rich.progress", "serial", "sqlite3", "tomllib", "typer"),
    *("scipy.ndimage", "scipy.optimize", "scipy.sparse.linalg", "scipy.spatial"),
]
_LONGEST_REQUEST_BYTES = 1 << 18


class ForkServer:
    """It starts with its first use, and ends when this process does."""

    def __init__(self):
        self.process = self._link = None

    def start(self, command, stdout, stderr, cwd=None, umask=None):
        """`command` is Python with -m or -c. Its standard input is empty."""
        if self.process is None:
            self._link, its_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
            with its_end:
                server = [sys.executable, "-P", __file__, str(its_end.fileno())]
                null = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL}
                self.process = subprocess.Popen(server, pass_fds=[its_end.fileno()], **null)
        folder = Path(cwd or ".").absolute()
        request = [command[1:], str(folder), umask, dict(os.environ)]
        reports, its_reports = os.pipe()
        descriptors = [stdout.fileno(), stderr.fileno(), its_reports]
        socket.send_fds(self._link, [json.dumps(request).encode()], descriptors)
        os.close(its_reports)
        return Fork(command, os.fdopen(reports, "rb", buffering=0))

    def close(self):
        if self.process:
            self._link.close()
            self.process.wait()


class Fork:
    """The part of `subprocess.Popen` that tests use. `reports` gives the pid, then the status."""

    def __init__(self, command, reports):
        self.args, self._reports = command, reports
        self.pid, self.returncode = int(reports.readline()), None

    def poll(self, timeout_s=0):
        if self.returncode is None and select.select([self._reports], [], [], timeout_s)[0]:
            with self._reports:
                self.returncode = int(self._reports.readline())
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def communicate(self):
        """It has no pipes to empty."""
        self.wait()
        return None, None

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):  # It has ended, and the report is on its way.
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _serve():
    """Returns only in a fork, with its request."""
    reports_by_pid = {}

    def report_ends(*_):
        while reports_by_pid and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            with suppress(BrokenPipeError), os.fdopen(reports_by_pid.pop(ended[0]), "w") as reports:
                reports.write(f"{os.waitstatus_to_exitcode(ended[1])}\n")

    link = socket.socket(fileno=int(sys.argv[1]))
    wake_up, ring = socket.socketpair()
    ring.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(ring.fileno())
    while True:
        if wake_up in select.select([link, wake_up], [], [])[0]:
            wake_up.recv(1024)
            report_ends()
            continue
        request, descriptors, _, _ = socket.recv_fds(link, _LONGEST_REQUEST_BYTES, 3)
        if not request:
            sys.exit()
        stdout, stderr, reports = descriptors
        if (pid := os.fork()) == 0:
            break
        reports_by_pid[pid] = reports
        os.write(reports, b"%d\n" % pid)
        os.close(stdout)
        os.close(stderr)

    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
    for descriptor in (link.detach(), wake_up.detach(), ring.detach(), *descriptors):
        os.close(descriptor)
    for descriptor in reports_by_pid.values():
        os.close(descriptor)
    return json.loads(request)


def _become(arguments, folder, umask, environment):
    """What Python does between its start and the program's."""
    os.chdir(folder)
    if umask is not None:
        os.umask(umask)
    os.environ.clear()
    os.environ.update(environment)
    flag, program, *rest = arguments
    sys.argv = [flag, *rest]
    if flag == "-m":
        runpy.run_module(program, run_name="__main__", alter_sys=True)
    else:
        exec(program, {"__name__": "__main__"})


if __name__ == "__main__":
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()  # Else each fork's collector would copy the libraries' memory.
    _become(*_serve())
