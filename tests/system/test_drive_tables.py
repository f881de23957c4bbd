"""Drives as tables, through the commands: `survey import` and `relearn`."""

import io
import json

import numpy as np

from tests.support import mapping_drives as drives
from tests.support.processes import refusal, vlpd
from tests.support.rooms import give_map, write_table
from tests.support.sites import write_site
from tests.support.worlds import cell_centres_m, office_site

SITE = office_site([(0.7, 0.8), (1.0, 2.8), (2.1, 1.7), (3.3, 0.7), (3.2, 2.7)], size_m=(4, 3.5))
ROOM = drives.LitRoom(SITE, walls_beyond_m=0.3)
LANES_M = drives.lanes_m(SITE, 0.8)


def site_file(folder, leds=SITE.leds, placed=True, height_m=0.0):
    sections = {
        "site": {"name": "office", "x_m": SITE.x_m, "y_m": SITE.y_m},
        "receiver": {"height_m": height_m},
        "led": [{"id": led.id, "position_m": led.position_m if placed else None} for led in leds],
        "positioning": {"model": "gp", "tracking": False},
    }
    return write_site(folder, sections)


def drive_table(path, made, odometry=True):
    leg = made.drive.legs[0]
    columns = dict(zip(made.room.site.led_ids, leg.rss.T, strict=True), t=leg.frame_times_s)
    if odometry:
        columns |= zip(["odom_x", "odom_y", "odom_heading"], leg.odometry.T, strict=True)
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.9g", ",", header=",".join(columns), comments="")
    return path


def evaluated(site, room):
    rss, truth_m = room.checks(100)
    checks = write_table(site.parent / "checks.csv", truth_m, rss)
    return json.loads(vlpd("evaluate", checks, "-c", site, "--json").stdout)


def test_a_refused_drive_stays_stored_and_with_its_start_it_is_solved(tmp_path):
    site = site_file(tmp_path, placed=False)
    made = drives.driven(ROOM, drives.lanes_m(SITE, 0.8, axis=1))
    table = drive_table(tmp_path / "drive.csv", made)
    message = refusal("survey", "import", table, "-c", site)
    assert "leaves the site" in message and "--start" in message and "as survey 1" in message

    start = ",".join(map(str, made.start))
    said = vlpd("survey", "import", table, "-c", site, "--start", start).stdout
    assert "The start holds the frame" in said and "The lamps are at: L1 (0." in said
    first, second = vlpd("survey", "list", "-c", site).stdout.splitlines()[1:]
    assert "unfinished" in first and "in use" in second
    exported = io.StringIO(vlpd("survey", "export", "-c", site).stdout)
    places_m = np.loadtxt(exported, delimiter=",", skiprows=1, usecols=(0, 1))
    assert np.hypot(*(places_m[[0, -1]] - made.places_m[[0, -1]]).T).max() < 0.2


def test_a_new_lamp_is_relearned_from_a_table_and_the_old_map_comes_back(tmp_path):
    site, points_m = site_file(tmp_path, SITE.leds[:4]), cell_centres_m(SITE, 5)
    table = drive_table(tmp_path / "drive.csv", drives.driven(ROOM, LANES_M), odometry=False)
    survey = write_table(tmp_path / "survey.csv", points_m, ROOM.read(points_m)[:, :4])
    vlpd("survey", "import", survey, "-c", site)
    old_map = vlpd("fit", "-c", site).stdout.split()[1]

    site_file(tmp_path)
    assert "vlpd relearn" in refusal("fit", "-c", site)
    assert "L5 was added, and is seen at (3." in vlpd("relearn", table, "-c", site).stdout
    result = evaluated(site, ROOM)
    assert result["median_m"] < 0.03 and result["good"] >= 80

    site_file(tmp_path, SITE.leds[:4])
    assert vlpd("fit", "--previous", "-c", site).stdout.split()[1] == old_map


def test_relearn_follows_a_live_drive_and_leaves_an_unchanged_map_alone(tmp_path, processes):
    site = write_site(tmp_path, mqtt=None)
    assert "no survey to mend" in refusal("relearn", "-c", site)
    before = (give_map(site).parent / "state" / "map.npz").read_bytes()
    processes.start("simulate", "-c", site, "--path", "sweep", "--speed", 3, "--odometry-rate", 0)
    said = vlpd("relearn", "-c", site, input="").stdout
    assert "of the site is covered" in said and "No lamp has changed." in said
    assert (tmp_path / "state" / "map.npz").read_bytes() == before
