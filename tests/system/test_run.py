"""The daemon as a process, between a pseudo-terminal and a real broker."""

import math
import signal
import socket
import sys
import time

import numpy as np
import pytest

from tests.support.processes import vlpd, wait_until
from tests.support.rooms import errors_m, give_map, grid_survey, play_in_step, robot_of, write_table
from tests.support.sites import write_site
from vlp_calibration.tables import read_table
from vlp_daemon.site.file import load_site
from vlp_protocol.formats import make_encoder
from vlp_simulation.board import SimulatedBoard

PLACE_M = (0.7, -0.4)
POSE_KEYS = [
    *("seq", "time", "frame", "fix", "x", "y", "z", "cov"),
    *("heading", "heading_var", "leds_used", "leds_rejected", "odom", "coasting"),
]


@pytest.fixture(scope="module")
def lobby_state(data, tmp_path_factory):
    folder, lobby = tmp_path_factory.mktemp("lobby"), data / "lobby"
    site = write_site(folder, lobby / "site.toml", positioning={"model": "knn"})
    vlpd("survey", "import", lobby / "survey-774.csv", "-c", site)
    vlpd("fit", "-c", site)
    return load_site(site).state_dir


@pytest.mark.parametrize("stream_format", ["binary", "text"])
def test_a_real_drive_becomes_poses(
    data, lobby_state, tmp_path, mosquitto, processes, stream_format
):
    changes = {"board": {"format": stream_format}, "positioning": {"model": "knn"}}
    state = {"state_dir": str(lobby_state)}
    site = write_site(tmp_path, data / "lobby/site.toml", mosquitto, site=state, **changes)
    site_file, subscriber = load_site(site), mosquitto.subscribe()
    drive = read_table(data / "lobby/drive.csv", site_file.site)
    with SimulatedBoard(site_file.boards[0].port, site_file.boards[0].stream) as board:
        daemon = processes.start("run", "-c", site)
        subscriber.wait_for_state("no-board")
        play_in_step(board, drive.rss, subscriber)
    assert daemon.stop() == 0
    subscriber.wait_for_state("offline")

    truth_m = drive.points_m
    seqs = [pose["seq"] for pose in subscriber.poses]
    wrong_m = np.full(len(truth_m), 1e6)
    wrong_m[seqs] = np.minimum(errors_m(subscriber.poses, truth_m[seqs]), 1e6)
    fixed, (median_m, p90_m) = np.mean(wrong_m < 1e6), np.percentile(wrong_m, [50, 90])
    print(f"{stream_format}: {fixed:.2%} fixed, median {median_m:.4f} m, 90th {p90_m:.4f} m")
    assert fixed >= 0.99
    assert median_m <= 0.13
    assert p90_m <= 0.28


def test_poses_keep_to_the_contract(tmp_path, mosquitto, processes):
    site = give_map(write_site(tmp_path, broker=mosquitto, site={"frame": "lights"}))
    subscriber = mosquitto.subscribe()
    with robot_of(site, PLACE_M):
        processes.start("run", "-c", site)
        poses = subscriber.wait_for_poses(50)
        status = subscriber.wait_for_state("locating")
        late = mosquitto.subscribe()
        late.wait_for_poses(1)

    assert all(list(pose) == POSE_KEYS for pose in poses)
    assert np.all(np.diff([pose["seq"] for pose in poses]) > 0)
    assert np.median(errors_m(poses, PLACE_M)) < 0.05
    last = poses[-1]
    assert (last["frame"], last["z"], last["heading"]) == ("lights", -0.65, None)
    assert last["leds_used"] + len(last["leds_rejected"]) == 4
    assert np.all(np.linalg.eigvalsh(last["cov"]) > 0)
    assert 0 < time.time() - last["time"] < 60
    assert (status["stale"], status["map"]["survey"]) == (False, 1)
    assert {message.qos for message in subscriber.messages} == {1}
    assert [message.topic for message in late.messages if message.retained] == ["vlp/rover/status"]


def test_it_starts_with_nothing_and_goes_on_as_each_part_comes(tmp_path, mosquitto, processes):
    site = write_site(tmp_path, broker=mosquitto)
    mosquitto.stop()
    daemon = processes.start("run", "-c", site)
    for missing in ("Cannot reach the broker", "board does not exist", "There is no map"):
        daemon.wait_for_log(missing)
    assert not (tmp_path / "state").exists()
    mosquitto.start()
    subscriber = mosquitto.subscribe()
    subscriber.wait_for_state("no-board", saying="There is no map")
    with robot_of(site, PLACE_M):
        subscriber.wait_for_state("no-map")
        assert subscriber.poses == []
        give_map(site)
        subscriber.wait_for_state("locating")
        assert np.median(errors_m(subscriber.wait_for_poses(10), PLACE_M)) < 0.05
    assert daemon.log.count("There is no map") == daemon.log.count("Cannot reach") == 1


@pytest.mark.parametrize(
    ("ending", "exit_status"), [(signal.SIGTERM, 0), (signal.SIGINT, 0), (signal.SIGKILL, -9)]
)
def test_subscribers_see_offline_however_it_ends(
    tmp_path, mosquitto, processes, ending, exit_status
):
    subscriber = mosquitto.subscribe()
    daemon = processes.start("run", "-c", write_site(tmp_path, broker=mosquitto))
    running = subscriber.wait_for_state("no-board")
    daemon.send_signal(ending)
    assert daemon.wait(30) == exit_status
    assert subscriber.wait_for_state("offline").keys() == running.keys()
    assert mosquitto.subscribe().wait_for_state("offline")


def test_a_reload_takes_up_the_new_map_without_a_gap(tmp_path, mosquitto, processes):
    site = give_map(write_site(tmp_path, broker=mosquitto))
    shifted = grid_survey()
    table = write_table(tmp_path / "new.csv", shifted.points_m + np.array([0.2, 0]), shifted.rss)
    subscriber = mosquitto.subscribe()
    with robot_of(site, PLACE_M, rate_hz=20):
        daemon = processes.start("run", "-c", site)
        old_map = subscriber.wait_for_state("locating")["map"]
        vlpd("survey", "import", table, "-c", site)
        assert subscriber.wait_for_state("locating", saying="stale")["stale"]
        write_site(tmp_path, broker=mosquitto, positioning={"model": "knn"})
        vlpd("fit", "-c", site)
        first = len(subscriber.poses)
        daemon.send_signal(signal.SIGHUP)
        wait_until(lambda: subscriber.status["map"] != old_map)
        poses = subscriber.wait_for_poses(10)
    assert (subscriber.status["stale"], subscriber.status["map"]["model"]) == (False, "knn")
    assert np.median([pose["x"] for pose in poses]) > PLACE_M[0] + 0.1
    assert set(np.diff([pose["seq"] for pose in subscriber.poses[first - 1 :]])) == {1}


def test_two_boards_give_a_heading_and_one_alone_a_wider_covariance(tmp_path, mosquitto, processes):
    boards = [
        {"id": "front", "port": "front", "offset_m": [0.2, 0.0]},
        {"id": "rear", "port": "rear", "offset_m": [-0.2, 0.0], "format": "text"},
    ]
    site = give_map(write_site(tmp_path, broker=mosquitto, board=boards))
    subscriber = mosquitto.subscribe()
    with robot_of(site, PLACE_M, heading_rad=math.pi / 2) as robot:
        processes.start("run", "-c", site)
        wait_until(lambda: any(pose["heading"] for pose in subscriber.poses))
        both = [pose for pose in subscriber.wait_for_poses(40) if pose["heading"]]
        robot.boards[1].unplug()
        subscriber.wait_for_state("locating", saying="Board rear")
        wait_until(lambda: subscriber.poses[-1]["heading"] is None)
        alone = subscriber.wait_for_poses(20)

    assert np.median(errors_m(both, PLACE_M)) < 0.04
    assert np.median([pose["heading"] for pose in both]) == pytest.approx(math.pi / 2, abs=0.1)
    assert all(0 < pose["heading_var"] < 0.1 for pose in both)
    assert np.median(errors_m(alone, (PLACE_M[0], PLACE_M[1] + 0.2))) < 0.05
    assert all(pose["heading"] is None and pose["cov"][0][0] > 0.2**2 / 2 for pose in alone)


def test_a_board_may_be_a_pyserial_url(tmp_path, mosquitto, processes):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        site = give_map(write_site(tmp_path, broker=mosquitto, board={"port": url}))
        encoder, survey = make_encoder(load_site(site).boards[0].stream), grid_survey()
        subscriber = mosquitto.subscribe()
        processes.start("run", "-c", site)
        server.settimeout(60)
        with server.accept()[0] as link:

            def located():
                link.sendall(encoder.encode(survey.rss[20].tolist(), time.monotonic()))
                return subscriber.poses

            assert errors_m(wait_until(located), survey.points_m[20])[0] < 0.05


def test_the_daemon_loads_no_heavy_library_and_writes_nothing(tmp_path, mosquitto, processes):
    site = give_map(write_site(tmp_path, broker=mosquitto))
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "state").iterdir()}
    subscriber = mosquitto.subscribe()
    with robot_of(site):
        traced = [sys.executable, "-X", "importtime", "-m", "vlp_daemon"]
        daemon = processes.start("run", "-c", site, program=traced)
        subscriber.wait_for_poses(10)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in daemon.log.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"scipy", "sklearn", "matplotlib", "rich", "openpyxl", "vlp_simulation"}
    assert before == {path: path.stat().st_mtime_ns for path in (tmp_path / "state").iterdir()}
