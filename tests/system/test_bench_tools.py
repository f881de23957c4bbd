"""simulate, replay, record, monitor and watch, as real processes."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from tests.support.processes import refusal, vlpd, wait_until
from tests.support.rooms import robot_of, write_table
from tests.support.screen import Screen
from tests.support.sites import paper_room, write_site
from vlp_calibration.tables import read_survey
from vlp_daemon.mqtt import payloads
from vlp_daemon.site.file import load_site
from vlp_positioning.fix import Fix
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

RECORDING = Path(__file__).parents[1] / "fixtures" / "recording-v1.jsonl"
FREQUENCIES_HZ = (230, 370, 530, 810)
TUNED_LEDS = [
    led | {"frequency_hz": hz} for led, hz in zip(paper_room()["led"], FREQUENCIES_HZ, strict=True)
]
SAMPLING = {"format": "samples", "sample_rate_hz": 2000, "window_s": 0.2}


def printed(monitor):
    lines = monitor.output.splitlines(keepends=True)
    return [json.loads(line) for line in lines if line.endswith("\n")]


def readings(lines):
    return np.array([list(line["rss"].values()) for line in lines], dtype=float)


def replayed(processes, site, *arguments):
    """What `vlpd monitor --json` prints of a whole replay."""
    monitor = processes.start("monitor", "--json", "-c", site)
    vlpd("replay", "-c", site, *arguments)
    assert monitor.stop() == 0
    return printed(monitor)


def test_simulate_is_every_board_at_its_offset_in_its_format(tmp_path, processes):
    boards = [
        {"id": "front", "port": "front", "offset_m": [0.3, 0]},
        {"id": "left", "port": "left", "offset_m": [0, 0.3], "format": "text"},
        {"id": "adc", "port": "adc", **SAMPLING},
    ]
    site = write_site(tmp_path / "site", led=TUNED_LEDS, board=boards)
    simulate = processes.start("simulate", "-c", site, "--at", "1,0.5,1.5708", "--reflectance", 0.3)
    monitor = processes.start("monitor", "--json", "-c", site)

    def of_board(name):
        return readings([line for line in printed(monitor) if line["board"] == name])

    wait_until(lambda: all(len(of_board(board["id"])) >= 8 for board in boards))
    means = [of_board(board["id"]).mean(axis=0) for board in boards]
    truth = Room(paper_site(), 0.3).mean_rss([(1.0, 0.8), (0.7, 0.5), (1.0, 0.5)])
    np.testing.assert_allclose(means, truth, atol=2e-6)
    assert simulate.stop() == 0
    assert list(site.parent.iterdir()) == [site]


def test_simulate_prints_a_survey_that_imports(tmp_path):
    site = write_site(tmp_path, board=None)
    (tmp_path / "survey.csv").write_text(vlpd("simulate", "-c", site, "--survey", 5).stdout)
    survey = read_survey(tmp_path / "survey.csv", paper_site())
    assert sorted(set(survey.points_m[:, 0].round(6))) == [-2, -1, 0, 1, 2]
    np.testing.assert_allclose(survey.rss, Room(paper_site()).mean_rss(survey.points_m), atol=1e-6)


@pytest.mark.parametrize(
    ("changes", "arguments", "cause"),
    [
        ({"led": {"position_m": None}}, [], "L1, L2, L3, L4 have none. Add position_m"),
        ({}, ["--at", "9,0"], "outside the site"),
        ({}, ["--reflectance", "80"], "from 0 to 1"),
    ],
)
def test_simulate_refuses_what_it_cannot_simulate(tmp_path, changes, arguments, cause):
    assert cause in refusal("simulate", "-c", write_site(tmp_path, **changes), *arguments)


@pytest.mark.parametrize("stream_format", ["binary", "text"])
def test_replay_of_a_table_loses_no_frame_at_either_end(tmp_path, processes, stream_format):
    site = write_site(tmp_path, board={"format": stream_format})
    rss = np.arange(1.0, 8001).reshape(-1, 4)
    rss[7, 2] = np.nan
    table = write_table(tmp_path / "drive.csv", np.zeros((len(rss), 2)), rss)
    np.testing.assert_array_equal(readings(replayed(processes, site, table, "--rate", 1e5)), rss)
    assert not os.path.lexists(tmp_path / "board")


def test_replay_keeps_to_a_tables_own_times(tmp_path, processes):
    site = write_site(tmp_path)
    table = write_table(tmp_path / "t.csv", np.zeros((3, 2)), np.ones((3, 4)), [70, 70.1, 71.1])
    recorder = processes.start("record", "-c", site, "-o", tmp_path / "drive")
    vlpd("replay", "-c", site, table)
    assert recorder.stop() == 0
    assert "Saved 3 frames" in recorder.output
    _, opened, *_, last = map(json.loads, (tmp_path / "drive").read_text().splitlines())
    assert last["t"] - opened["t"] > 1.1


def test_replay_refuses_times_that_cannot_be_seconds(tmp_path):
    times_s = [0, 0.1, 0.2, 1e8]
    table = write_table(tmp_path / "t.csv", np.zeros((4, 2)), np.ones((4, 4)), times_s)
    assert "Give t in seconds" in refusal("replay", "-c", write_site(tmp_path), table)


def test_a_recording_plays_as_it_was_heard_through_a_lost_port_and_a_cut(tmp_path, processes):
    site = write_site(tmp_path, board={"format": "text"})
    (tmp_path / "drive").write_bytes(RECORDING.read_bytes() + b'{"t": 0.5, "bo')
    lines = replayed(processes, site, tmp_path / "drive")
    assert readings(lines).tolist() == [[1, 2, 3, 4], [5, 6, 7, 8], [9, 10, 11, 12]]


def test_two_boards_recorded_until_a_kill_are_both_replayed(tmp_path, processes):
    boards = [{"id": "a", "port": "a"}, {"id": "b", "port": "b", "offset_m": [0.5, 0]}]
    site, recording = write_site(tmp_path, board=boards), tmp_path / "drive"
    with robot_of(site, (0.0, 0.0)):
        recorder = processes.start("record", "-c", site, "-o", recording)
        wait_until(lambda: recording.exists() and recording.read_text().count('"board": 1') > 20)
        recorder.kill()
    lines = replayed(processes, site, recording, "--rate", 200)
    means = [readings([line for line in lines if line["board"] == b]).mean(axis=0) for b in "ab"]
    np.testing.assert_allclose(means, Room(paper_site()).mean_rss([(0, 0), (0.5, 0)]), atol=2e-6)


def test_raw_bytes_are_played_from_their_first_frame(tmp_path, processes):
    site, raw = write_site(tmp_path, board={"format": "text"}), tmp_path / "capture.log"
    raw.write_text("".join(f"{number} 2 3 4\r\n" for number in range(5000)))
    assert readings(replayed(processes, site, raw, "--raw"))[:, 0].tolist() == list(range(5000))
    raw.write_bytes(bytes(range(256)))
    assert "add --raw" in refusal("replay", "-c", site, raw)


@pytest.mark.parametrize(
    ("name", "remedy"), [("absent", "Check its name"), (".", "name of a file")]
)
def test_raw_bytes_that_cannot_be_read_are_refused_with_a_remedy(tmp_path, name, remedy):
    assert remedy in refusal("replay", "-c", write_site(tmp_path), "--raw", tmp_path / name)


@pytest.mark.parametrize("tracking", [True, False])
def test_replay_warns_that_a_tracker_takes_rows_without_times_for_a_drive(
    tmp_path, processes, tracking
):
    site = write_site(tmp_path, positioning={"tracking": tracking})
    table = write_table(tmp_path / "t.csv", 2 * np.eye(3, 2), np.ones((3, 4)))
    replay = processes.start("replay", "-c", site, table)
    replay.wait_for_log("Waiting for a reader")
    assert ("tracking = false" in replay.log) == tracking


def test_a_recording_in_another_format_than_the_sites_is_refused(tmp_path):
    assert "holds the format 'text'" in refusal("replay", "-c", write_site(tmp_path), RECORDING)


def test_record_replaces_no_file_and_leaves_no_empty_one(tmp_path):
    site = write_site(tmp_path)
    before = site.read_bytes()
    assert "never replaces a file" in refusal("record", "-c", site, "-o", site)
    assert "a folder that exists" in refusal("record", "-c", site, "-o", tmp_path / "no/drive")
    message = refusal("record", "-c", site, "-o", tmp_path / "drive", "--duration", 0.1)
    assert "No board sent anything" in message
    assert (list(tmp_path.iterdir()), site.read_bytes()) == ([site], before)


def test_the_real_capture_gives_its_amplitudes_and_shows_the_blocked_led(tmp_path, processes, data):
    site = write_site(tmp_path, data / "capture" / "site.toml")
    lines = replayed(processes, site, data / "capture" / "samples.txt", "--raw")
    time_s, rss = np.array([line["t"] for line in lines]), readings(lines)
    np.testing.assert_allclose(np.diff(time_s), 0.1, atol=1e-6)
    assert (time_s[0], time_s[-1]) == (0.5, 79.0)
    still = rss[(time_s >= 2.5) & (time_s <= 8.5)].mean(axis=0)
    np.testing.assert_allclose(still, [14.8, 16.8, 18.5, 27.7, 33.0, 18.3], rtol=0.03)
    before, blocked = rss[np.isclose(time_s, 35)][0], rss[(time_s > 36) & (time_s < 38.5)]
    assert blocked[:, 5].min() < 0.3 * before[5]


def test_monitor_draws_bars_and_says_when_the_board_is_gone(tmp_path):
    site = write_site(tmp_path, site={"name": "[red]hall"})
    with Screen("monitor", "-c", site) as screen:
        with robot_of(site, (-1.25, -1.25)) as robot:
            robot.shade("L4", 0.0)
            wait_until(lambda: screen.text.count("±") > 1)
            lines = screen.wait_for("weak").splitlines()
        screen.wait_for("Plug the board in")
    assert lines[0].startswith("[red]hall")
    bars = {line[:2]: line for line in lines}
    assert bars["L1"].count("█") > 2 * bars["L2"].count("█") > 0
    assert "weak" in bars["L4"]
    assert "±" in bars["L1"]


def test_monitor_prints_plain_lines_when_piped(tmp_path, processes):
    site = write_site(tmp_path)
    with robot_of(site):
        monitor = processes.start("monitor", "-c", site)
        wait_until(lambda: "no errors\n" in monitor.output)
    assert monitor.output.startswith("top: ")
    assert "\x1b" not in monitor.output


def test_watch_shows_poses_and_status_and_shrugs_off_other_messages(tmp_path, processes, mosquitto):
    site = write_site(tmp_path, broker=mosquitto)
    topic, robot = load_site(site).mqtt.topic, mosquitto.subscribe()
    fix = Fix("degraded", (1.0, 2.0), ((1e-4, 0), (0, 4e-4)), np.pi / 2, 0.01, 3, ("L2\x1b[2J",))
    pose = payloads.pose(fix, 0, 1000.0, "map", 0.0)
    robot.publish(topic("status"), payloads.status("no-map", "Fit one."), retain=True)
    piped = processes.start("watch", "-c", site)
    with Screen("watch", "-c", site) as screen:
        piped.wait_for_log("State no-map. Fit one.")
        screen.wait_for("State no-map. Fit one.")
        for message in (b"\xff", "[]", pose | {"x": float("nan")}, pose):
            robot.publish(topic("pose"), message)
        lines = screen.wait_for("↑").splitlines()
        assert "↑" not in screen.wait_for("No pose for")
    assert any(line.startswith(" 2 ┤") and "↑" in line for line in lines)
    assert wait_until(lambda: piped.output) == (
        "1000.000  fix degraded  x 1.000 m  y 2.000 m  within 4.9 cm (95%)  heading 90 deg  "
        "LEDs 3  rejected L2?[2J\n"
    )
