"""`vlpd calibrate --drive` as a process, in a small simulated room."""

import re
import subprocess
import sys

import numpy as np

from tests.support.processes import refusal, vlpd, wait_until
from tests.support.rooms import errors_m
from tests.support.sites import write_site
from tests.support.walks import EXAMPLE_CLIENT, SMALL_ROOM, Terminal
from vlp_calibration.store import SurveyStore
from vlp_daemon.site.file import load_site

SWEEP = ("--path", "sweep", "--speed", 1.5, "--rate", 30, "--odometry-rate", 30, "--slips", 0)


def stored_legs(site):
    site_file = load_site(site)
    with SurveyStore(site_file.state_dir, read_only=True) as store:
        return store.drive(1, site_file.site).legs


def test_a_drive_killed_half_way_goes_on_and_its_map_locates_the_robot(
    tmp_path, mosquitto, processes
):
    site = write_site(tmp_path, broker=mosquitto, **SMALL_ROOM)
    with Terminal("calibrate", "--drive", "-c", site) as terminal:
        terminal.wait_for("Plug the board in")
        robot = processes.start("simulate", "-c", site, *SWEEP)

        def shown_m():
            found = re.search(r"(\d+) m driven", terminal.text)
            return int(found[1]) if found else 0

        driven_m = wait_until(lambda: (metres := shown_m()) >= 5 and metres, lambda: terminal.text)
        terminal.wait_for("••••")
    (leg,) = stored_legs(site)
    assert np.linalg.norm(np.diff(leg.odometry[:, :2], axis=0), axis=1).sum() >= driven_m - 0.5

    robot.stop()  # The next one is elsewhere, and its odometry starts from zero again.
    robot = processes.start("simulate", "-c", site, *SWEEP, "--seed", 1)
    said = vlpd("calibrate", "--drive", "-c", site, input="accept\naccept\n").stdout
    assert int(re.match(r"paper: (\d+) m driven", said)[1]) >= driven_m
    assert "That is enough." in said and "Survey 1 (a drive) and its map are now in use" in said
    assert len(stored_legs(site)) == 2

    robot.stop()
    subscriber = mosquitto.subscribe("vlp/rover/pose")
    processes.start("simulate", "-c", site, "--at", "0.6,-0.4")
    processes.start("run", "-c", site)
    wait_until(lambda: len(subscriber.poses) >= 10, "poses")
    assert np.median(errors_m(subscriber.poses, (0.6, -0.4))) < 0.1


def test_the_example_client_leads_a_practice_drive(tmp_path, mosquitto, processes):
    site = write_site(tmp_path, broker=mosquitto, **SMALL_ROOM)
    process = processes.start("calibrate", "-c", site, "--drive", "--remote", "--practice")
    client = [sys.executable, EXAMPLE_CLIENT, "rover", "127.0.0.1", str(mosquitto.port)]
    said = subprocess.run(client, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "Driving to" in said and "Expect half of all fixes" in said and "wheels" in said
    assert process.wait(30) == 0 and "nothing was kept" in process.output
    assert not (tmp_path / "state").exists()


def test_a_drive_needs_a_broker_for_its_odometry(tmp_path):
    assert "[mqtt]" in refusal("calibrate", "--drive", "-c", write_site(tmp_path, mqtt=None))
    assert not (tmp_path / "state").exists()
