"""What systemd relies on: the unit, the notification socket, and state shared with sudo."""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.processes import need, vlpd, wait_until
from tests.support.rooms import give_map, grid_survey, robot_of, write_table
from tests.support.sites import write_site
from vlp_daemon.site.file import load_site

UNIT = Path(__file__).parents[2] / "systemd/vlpd.service"
SERVICE_UID = 54321


@pytest.mark.parametrize("unit", [UNIT, UNIT.with_stem("vlpd-web")], ids=lambda unit: unit.stem)
def test_the_units_exposure_is_at_most_two_and_a_half(unit):
    command = [need("systemd-analyze", "systemd"), "security", "--offline=true", unit]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", report)[1]) <= 2.5


class Manager:
    """systemd's end of the notification socket."""

    def __init__(self, link, address):
        self.environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}
        self._link = link
        link.bind(address.replace("@", "\0"))

    def wait_for(self, start, timeout_s=60):
        """Every message up to the first that starts so."""
        self._link.settimeout(timeout_s)
        messages = []
        while not messages or not messages[-1].startswith(start):
            assert len(messages) < 1000, f"no {start} among {set(messages)}"
            messages.append(self._link.recv(4096).decode())
        return messages


@pytest.fixture
def manager(request):
    # Not under tmp_path, which can be too long for a socket's name.
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link,
    ):
        yield Manager(link, f"{getattr(request, 'param', '')}{folder}/notify")


@pytest.mark.parametrize("manager", ["", "@"], ids=["path", "abstract"], indirect=True)
def test_it_is_ready_and_alive_with_no_board_broker_or_map(tmp_path, processes, manager):
    daemon = processes.start("run", "-c", write_site(tmp_path), env=manager.environment)
    assert manager.wait_for("READY=1") == ["READY=1"]
    assert "There is no map" in manager.wait_for("STATUS=")[-1]
    for _ in range(5):
        manager.wait_for("WATCHDOG=1")
    daemon.send_signal(signal.SIGTERM)
    manager.wait_for("STOPPING=1")
    assert daemon.wait(30) == 0


HANGS_ON_SIGUSR1 = """
import signal, threading
from vlp_daemon import cli, locator

def hang(*_):
    print("hanging", flush=True)
    threading.Event().wait()

signal.signal(signal.SIGUSR1, lambda *_: setattr(locator.Locator, "locate", hang))
cli.main()
"""


def test_the_watchdog_is_fed_while_locating_and_starves_if_the_solver_hangs(
    tmp_path, processes, manager
):
    site = give_map(write_site(tmp_path))
    program = [sys.executable, "-c", HANGS_ON_SIGUSR1]
    with robot_of(site):
        daemon = processes.start("run", "-c", site, program=program, env=manager.environment)
        manager.wait_for("STATUS=Locating")
        for _ in range(3):
            manager.wait_for("WATCHDOG=1")
        daemon.send_signal(signal.SIGUSR1)
        with pytest.raises(TimeoutError):
            manager.wait_for("nothing", timeout_s=1.5)
        wait_until(lambda: "hanging" in daemon.output)
    assert daemon.poll() is None


# The first round loads every module, since another user may be unable to read this Python.
AS_THE_SERVICE = """
import os, sys
from vlp_daemon import load_site
from vlp_daemon.site.state import open_map

site_file = load_site(sys.argv[1])
open_map(site_file)
os.setgid(int(sys.argv[2]))
os.setuid(int(sys.argv[2]))
in_use = open_map(site_file)
print(in_use.stored.survey_id, in_use.stale_warning)
"""


@pytest.fixture
def service_site(tmp_path):
    """A site file whose state folder belongs to another user, as the service's does."""
    if os.geteuid() != 0:
        pytest.skip("needs root, to give a folder to another user")
    with tempfile.TemporaryDirectory() as state:
        os.chown(state, SERVICE_UID, SERVICE_UID)
        yield write_site(tmp_path, site={"state_dir": state}, positioning={"model": "knn"})


def files_of_others(site):
    state = load_site(site).state_dir
    assert list(state.iterdir())
    return [path.name for path in state.iterdir() if path.stat().st_uid != SERVICE_UID]


def test_what_root_imports_and_fits_stays_usable_by_the_service(service_site, tmp_path):
    for per_side in (5, 6):
        survey = grid_survey(per_side)
        table = write_table(tmp_path / "survey.csv", survey.points_m, survey.rss)
        for command in (["survey", "import", table], ["fit"]):
            vlpd(*command, "-c", service_site, umask=0o077)
            assert files_of_others(service_site) == []
    reader = [sys.executable, "-c", AS_THE_SERVICE, service_site, str(SERVICE_UID)]
    assert subprocess.check_output(reader, text=True) == "2 None\n"


def test_a_calibration_by_root_that_is_killed_leaves_its_points_to_the_service(
    service_site, processes
):
    with robot_of(service_site, (0.5, 0.5)):
        walk = processes.start("calibrate", "-c", service_site, stdin=subprocess.PIPE, umask=0o077)
        walk.stdin.write(b"0.5 0.5\n")
        walk.stdin.flush()
        wait_until(lambda: "Stored point 1" in walk.output, lambda: walk.output + walk.log)
        walk.kill()
        walk.communicate()
    assert files_of_others(service_site) == []
