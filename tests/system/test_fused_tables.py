"""locate and evaluate on tables with odometry, and what they say of tables that disappoint."""

import csv
import json
import math

import numpy as np
import pytest

from tests.support.fusing import Drive
from tests.support.processes import vlpd
from tests.support.rooms import give_map
from tests.support.sites import write_site
from tests.support.worlds import World
from vlp_simulation.paths import sweep
from vlp_simulation.rooms import paper_site

OFFSET_M = [0.3, 0.0]
DRIVE = Drive.along(sweep(paper_site(), 0.5, lanes=4, reach=0.7), 60, rate_hz=4)


@pytest.fixture(scope="module")
def rss():
    return World(paper_site()).read(DRIVE.photodiode_m(OFFSET_M))


@pytest.fixture
def site(tmp_path):
    return give_map(write_site(tmp_path, board={"offset_m": OFFSET_M}))


def write_drive(folder, rss, odometry=DRIVE.odometry):
    header = "x,y,heading,odom_x,odom_y,odom_heading,L1,L2,L3,L4"
    rows = np.hstack([DRIVE.truth, odometry, rss])
    np.savetxt(folder / "drive.csv", rows, "%.9g", ",", header=header, comments="")
    return folder / "drive.csv"


def test_locate_gives_the_robots_origin_and_heading_from_rows_with_no_times(site, tmp_path, rss):
    done = vlpd("locate", write_drive(tmp_path, rss), "-c", site)
    header, *rows = csv.reader(done.stdout.splitlines())
    assert header == ["x", "y", "fix", "cov_xx", "cov_xy", "cov_yy", "heading", "heading_var"]
    assert rows[0][-2:] == ["", ""]
    found = np.array([[*row[:2], *row[-2:]] for row in rows[8:]], dtype=float)
    assert np.median(np.hypot(*(found[:, :2] - DRIVE.truth[8:, :2]).T)) < 0.03
    assert np.median(np.cos(found[:, 2] - DRIVE.truth[8:, 2])) > math.cos(math.radians(1.5))
    assert (found[:, 3] > 0).all()
    assert done.stderr == ""


def test_evaluate_scores_the_heading_and_bridges_rows_without_odometry(site, tmp_path, rss):
    odometry = DRIVE.odometry.copy()
    odometry[9::10] = np.nan
    done = vlpd("evaluate", write_drive(tmp_path, rss, odometry), "--json", "-c", site)
    figures = json.loads(done.stdout)
    assert figures["median_m"] < 0.03
    assert figures["heading_median_rad"] < math.radians(1.5)


def test_evaluate_names_odometry_in_centimetres(site, tmp_path, rss):
    table = write_drive(tmp_path, rss, DRIVE.odometry * (100, 100, 1))
    assert vlpd("evaluate", table, "-c", site).stdout.count("seem to be in centimetres") == 1


def test_with_tracking_off_odometry_is_left_out_and_the_log_says_so(tmp_path, rss):
    site = give_map(write_site(tmp_path, positioning={"tracking": False}))
    done = vlpd("locate", write_drive(tmp_path, rss), "-c", site)
    assert done.stdout.startswith("x,y,fix,cov_xx,cov_xy,cov_yy\n")
    assert "odometry is not used. The site file has tracking = false" in done.stderr


def test_evaluate_sends_a_user_with_a_moved_lamp_to_relearn(site, tmp_path, rss):
    moved = rss.copy()
    moved[:, 0] = World(paper_site()).read(DRIVE.photodiode_m(OFFSET_M) - (0.0, 0.7))[:, 0]
    done = vlpd("evaluate", write_drive(tmp_path, moved), "--json", "-c", site)
    assert json.loads(done.stdout)["rows"] == len(rss)
    assert "vlpd relearn" in done.stderr
