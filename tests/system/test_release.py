"""A site file, state folder and script that vlpd 0.1.0 made or ran, on today's processes.

The fixture came from `init --simulated --size 2.5x2 --leds 5`, two simulated surveys and two fits.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.doctor import examine
from tests.support.processes import vlpd
from tests.support.rooms import errors_m

RELEASE = Path(__file__).parents[1] / "fixtures/release-0.1.0"
MAP_ID, PREVIOUS_MAP_ID = "3116d2e0fc85", "a69c5ff67b6c"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "release")


def stored(folder):
    return {path.name: path.read_bytes() for path in (folder / "state").iterdir()}


def test_the_daemon_locates_on_its_map_and_does_not_call_it_stale(folder, mosquitto, processes):
    site, heard = folder / "site.toml", mosquitto.subscribe()
    site.write_text(site.read_text().replace("port = 1883", f"port = {mosquitto.port}"))
    processes.start("simulate", "--at", "0.8,1.3", "--rate", 100, cwd=folder)
    daemon = processes.start("run", cwd=folder)
    poses, status = heard.wait_for_poses(40), heard.wait_for_state("locating")
    assert np.median(errors_m(poses, (0.8, 1.3))) < 0.02
    assert sum(pose["fix"] == "good" for pose in poses) >= 32
    assert (status["stale"], status["map"]["id"], status["map"]["survey"]) == (False, MAP_ID, 2)
    assert "1,250 Hz" in daemon.log
    assert daemon.stop() == 0

    found = examine(site)
    assert (found["FAIL"], list(found["note"])) == ({}, ["flicker"])
    assert stored(folder) == stored(RELEASE)


def test_its_surveys_and_both_its_maps_serve_the_commands(folder):
    def median_m():
        done = vlpd("evaluate", "--json", "check.csv", cwd=folder)
        assert "stale" not in done.stderr
        return json.loads(done.stdout)["median_m"]

    assert vlpd("survey", "export", cwd=folder).stdout == (folder / "survey.csv").read_text()
    assert median_m() < 0.01
    assert stored(folder) == stored(RELEASE)
    assert PREVIOUS_MAP_ID in vlpd("fit", "--previous", cwd=folder).stdout
    vlpd("survey", "use", 1, cwd=folder)
    assert median_m() < 0.03
    assert "from survey 1" in vlpd("fit", cwd=folder).stdout


def test_its_script_runs_unchanged(folder):
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert max(json.loads(done.stdout).values()) < 0.03
