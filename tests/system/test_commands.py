"""init, fit, locate and evaluate, as a user types them."""

import csv
import json
import shlex
import subprocess

import numpy as np
import pytest

from tests.support.processes import VLPD, need, refusal, vlpd
from tests.support.rooms import give_map, grid_survey, write_table
from tests.support.sites import paper_room, write_site
from vlp_daemon.commands.registry import COMMANDS
from vlp_daemon.site.file import load_site
from vlp_protocol.planner import find_flaws
from vlp_simulation.paths import lap
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

POINTS_M = np.random.default_rng(0).uniform(-2, 2, (40, 2))


@pytest.fixture
def site(tmp_path):
    return give_map(write_site(tmp_path))


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "check.csv", POINTS_M, Room(paper_site()).measure(POINTS_M))


def stored(folder):
    return {path.name: path.read_bytes() for path in (folder / "state").iterdir()}


def evaluation(table, site):
    return json.loads(vlpd("evaluate", table, "--json", "-c", site).stdout)


def test_help_lists_every_command():
    listed = [
        line.split()[0] for line in vlpd("--help").stdout.split("Commands:\n")[1].splitlines()
    ]
    assert set(listed) == set(COMMANDS)


def test_init_writes_a_site_file_with_a_flawless_frequency_plan(tmp_path):
    vlpd("init", "--format", "samples", "--leds", 6, "--size", "6x4.5", cwd=tmp_path)
    loaded = load_site(tmp_path / "site.toml")
    stream = loaded.boards[0].stream
    assert (len(stream.led_ids), loaded.site.y_m) == (6, (0, 4.5))
    plan_hz = dict(zip(stream.led_ids, stream.frequencies_hz, strict=True))
    assert find_flaws(plan_hz, stream.sample_rate_hz, stream.window_s) == []


def test_init_overwrites_nothing_and_writes_nothing_wrong(tmp_path):
    assert "without /" in refusal("init", "--robot", "a/b", cwd=tmp_path)
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "site.toml").write_text("mine")
    assert "exists already" in refusal("init", cwd=tmp_path)
    assert (tmp_path / "site.toml").read_text() == "mine"


def test_locate_prints_one_row_per_row_and_the_same_each_time(site, tmp_path):
    rss = Room(paper_site()).measure(POINTS_M)
    rss[3] = 0
    table = write_table(tmp_path / "rows.csv", POINTS_M, rss)
    printed = vlpd("locate", table, "-c", site).stdout
    header, *rows = csv.reader(printed.splitlines())
    assert header == ["x", "y", "fix", "cov_xx", "cov_xy", "cov_yy"]
    assert rows.pop(3) == ["", "", "none", "", "", ""]
    found_m = np.array([row[:2] for row in rows], dtype=float)
    assert np.median(np.hypot(*(found_m - np.delete(POINTS_M, 3, axis=0)).T)) < 0.04
    assert vlpd("locate", table, "-c", site).stdout == printed


def test_evaluate_gives_null_for_an_infinite_error(site, tmp_path):
    dark = write_table(tmp_path / "dark.csv", POINTS_M, np.zeros((40, 4)))
    nothing = dict.fromkeys(["median_m", "p90_m", "rmse_m", "coverage95"])
    assert evaluation(dark, site) == {"rows": 40, "fixes": 0, "good": 0} | nothing


def test_a_table_is_tracked_only_if_it_has_times(site, tmp_path):
    times_s = np.arange(200) / 20
    route = lap(paper_site())
    path_m = np.array([route.at(time_s).position_m for time_s in times_s])
    rss = Room(paper_site()).measure(path_m)
    untimed = evaluation(write_table(tmp_path / "a.csv", path_m, rss), site)
    timed_table = write_table(tmp_path / "b.csv", path_m, rss, times_s)
    assert evaluation(timed_table, site)["rmse_m"] < 0.9 * untimed["rmse_m"]
    write_site(tmp_path, positioning={"tracking": False})
    assert evaluation(timed_table, site)["rmse_m"] == pytest.approx(untimed["rmse_m"], rel=0.1)


def test_line_of_sight_needs_neither_survey_nor_fit(tmp_path):
    site = write_site(tmp_path, positioning={"method": "nls"})
    rss = Room(paper_site(), reflectance=0).measure(POINTS_M)
    assert evaluation(write_table(tmp_path / "a.csv", POINTS_M, rss), site)["median_m"] < 0.03


def test_without_survey_or_map_each_command_says_how_to_get_one(tmp_path, table):
    site = write_site(tmp_path)
    assert "vlpd survey import" in refusal("fit", "-c", site)
    assert "vlpd calibrate" in refusal("locate", table, "-c", site)
    assert not (tmp_path / "state").exists()


def test_a_stale_map_is_used_with_a_warning(site, table, tmp_path):
    write_site(tmp_path, positioning={"model": "knn"})
    done = vlpd("locate", table, "-c", site)
    assert "stale" in done.stderr
    assert len(done.stdout.splitlines()) == 41


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"led": paper_room()["led"][:3]}, "map is for LEDs"),
        ({"receiver": {"height_m": 0.0}}, "height_m = -0.65"),
        ({"receiver": {"hieght_m": 0.0}}, "Did you mean"),
    ],
)
def test_a_site_file_that_no_longer_fits_gets_one_message(site, table, tmp_path, change, words):
    before = stored(tmp_path)
    message = refusal("locate", table, "-c", write_site(tmp_path, **change))
    assert words in message
    assert len(message.splitlines()) == 1
    assert stored(tmp_path) == before


def test_the_previous_map_can_be_brought_back(site, table, tmp_path):
    first = evaluation(table, site)
    write_site(tmp_path, positioning={"model": "knn", "k": 1})
    assert str(site) in vlpd("fit", "-c", site).stdout
    assert evaluation(table, site) != first
    vlpd("fit", "--previous", "-c", site)
    assert evaluation(table, site) == first


# A small real disk, seen by this command alone. What it holds afterwards is copied back.
ON_A_SPOILED_DISK = """
mkdir disk && mount -t tmpfs -o size=4m none disk && cp -r site.toml state disk || exit 99
{spoil}
{command} -c disk/site.toml
status=$?
rm -r state && cp -r disk/state . && exit $status
"""
SPOILERS = {
    "space|full": "cat /dev/zero >disk/filler 2>/dev/null",
    "read-only": "mount -o remount,bind,ro disk",
}


@pytest.mark.parametrize("words", SPOILERS)
@pytest.mark.parametrize("command", [["fit"], ["survey", "import", "new.csv"]])
def test_a_full_or_read_only_disk_is_named_and_loses_nothing(site, tmp_path, words, command):
    survey = grid_survey(per_side=12)
    write_table(tmp_path / "new.csv", survey.points_m, survey.rss)
    write_site(tmp_path, positioning={"model": "knn"})
    before = stored(tmp_path)
    script = ON_A_SPOILED_DISK.format(spoil=SPOILERS[words], command=shlex.join(VLPD + command))
    private = [need("unshare", "util-linux"), "--map-root-user", "--mount", "sh", "-c", script]
    done = subprocess.run(private, cwd=tmp_path, capture_output=True, text=True)
    if done.returncode == 99 or done.stderr.startswith("unshare:"):
        pytest.skip("needs to mount a tmpfs in a namespace of its own")
    assert done.returncode == 1
    assert any(word in done.stderr.lower() for word in words.split("|")), done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert stored(tmp_path) == before
