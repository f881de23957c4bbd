"""What goes wrong around a running daemon. Each fault is named, and none makes an old pose new."""

import os
import random
import signal
import socket
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.processes import wait_until
from tests.support.rooms import errors_m, give_map, grid_survey, robot_of
from tests.support.sites import paper_room, write_site
from vlp_daemon.site.file import load_site
from vlp_protocol.formats import make_encoder
from vlp_simulation.board import SimulatedBoard

HERE_M, THERE_M = (0.7, -0.4), (-1.0, 1.0)
RSS = grid_survey().rss[20].tolist()


@pytest.fixture
def rig(request, tmp_path, mosquitto, processes):
    """A daemon that is locating a robot at 100 Hz."""
    board = {"format": getattr(request, "param", "binary")}
    site = write_site(tmp_path, broker=mosquitto, board=board, positioning={"tracking": False})
    subscriber = mosquitto.subscribe()
    with robot_of(give_map(site), HERE_M, rate_hz=100) as robot:
        daemon = processes.start("run", "-c", site)
        subscriber.wait_for_state("locating")
        yield SimpleNamespace(robot=robot, board=robot.boards[0], daemon=daemon, heard=subscriber)
        assert daemon.poll() is None, daemon.log


@pytest.fixture
def bare(tmp_path, mosquitto, processes):
    """Starts a daemon on a board that sends only what the test tells it to."""

    def start(**changes):
        site = give_map(write_site(tmp_path, broker=mosquitto, **changes))
        config = load_site(site).boards[0]
        heard = mosquitto.subscribe()
        board = SimulatedBoard(config.port, config.stream, greet=False)
        return board, processes.start("run", "-c", site), heard

    return start


def seconds_to_next_pose(heard):
    started_s = time.monotonic()
    heard.wait_for_poses(1)
    return time.monotonic() - started_s


def ages_s(heard):
    """How old each pose was when it reached the subscriber."""
    arrivals_s = [message.unix_s for message in heard.messages if message.topic.endswith("/pose")]
    return np.array(
        [at_s - pose["time"] for at_s, pose in zip(arrivals_s, heard.poses, strict=False)]
    )


def test_poses_stop_on_an_unplug_and_resume_within_two_seconds_of_the_replug(rig):
    rig.board.unplug()
    rig.heard.wait_for_state("no-board", saying="does not exist")
    rig.robot.move_to(THERE_M)
    before = len(rig.heard.poses)
    rig.board.plug()
    waited_s = seconds_to_next_pose(rig.heard)
    print(f"poses resumed {waited_s:.2f} s after the replug")
    assert waited_s < 2
    assert errors_m(rig.heard.poses[before:], THERE_M).max() < 0.3
    wait_until(lambda: rig.heard.status["errors"]["reopened"] == 1)


def test_a_silent_board_is_named_and_reopened(bare):
    board, daemon, heard = bare()
    with board:
        board.wait_for_reader()
        heard.wait_for_state("no-board", saying="silent")
        wait_until(lambda: board.has_reader() and board.openings == 2)
        wait_until(lambda: board.send(RSS, time.monotonic()) and heard.poses)
    assert daemon.log.count("open but silent") == 1


def test_a_board_reset_is_named_and_time_goes_on(rig):
    rig.heard.wait_for_poses(50)
    rig.board.reset()
    rig.heard.wait_for_state("locating", saying="restarted")
    rig.heard.wait_for_poses(20)
    assert np.all(np.diff([pose["time"] for pose in rig.heard.poses]) >= 0)
    assert 0 < np.median(ages_s(rig.heard)[-20:]) < 0.5


@pytest.mark.parametrize("rig", ["binary", "text"], indirect=True)
def test_line_noise_and_an_endless_line_are_named_and_pass(rig):
    rig.board.send_bytes(random.Random(0).randbytes(3000) + b"7" * 1_000_000)
    wait_until(lambda: rig.heard.status["errors"]["damaged"] > 0)
    rig.daemon.wait_for_log("damaged")
    assert np.median(errors_m(rig.heard.wait_for_poses(20), HERE_M)) < 0.06
    errors = errors_m(rig.heard.poses, HERE_M)
    assert errors[np.isfinite(errors)].max() < 0.3


TUNED = [led | {"frequency_hz": 1000 + 170 * n} for n, led in enumerate(paper_room()["led"])]


@pytest.mark.parametrize(
    ("site_format", "sent", "words"),
    [
        ("binary", None, "baud"),
        ("text", None, "baud"),
        ("binary", {"format": "text"}, 'Set format = "text"'),
        ("text", {"format": "binary"}, 'Set format = "binary"'),
        ("text", {"led_ids": tuple("ABC"), "frequencies_hz": (None,) * 3}, "number of LEDs"),
        ("binary", {"led_ids": tuple("ABC"), "frequencies_hz": (None,) * 3}, "number of LEDs"),
        ("binary", {"frequencies_hz": (500, 600, 700, 800)}, "frequenc"),
    ],
)
def test_a_stream_that_does_not_fit_is_named_once_and_never_located(bare, site_format, sent, words):
    board, daemon, heard = bare(board={"format": site_format}, led=TUNED)
    spec = replace(board.spec, **(sent or {}))
    encoder, noise = make_encoder(spec), random.Random(0)
    with board:
        board.wait_for_reader()
        for tick in range(150):
            frame = encoder.encode(RSS[: len(spec.led_ids)], tick / 10)
            board.send_bytes(frame if sent else noise.randbytes(60))
            time.sleep(0.005)
        heard.wait_for_state("no-board", saying=words)
        assert sum(words in line for line in daemon.log.splitlines()) == 1
    assert heard.poses == []


def test_a_dead_lamp_is_named_with_a_call_to_relearn_and_darkness_gives_no_fix(bare):
    board, _, heard = bare()

    def send_until(rss, state, saying):
        def reached():
            board.send(rss, time.monotonic())
            return heard.status.get("state") == state and saying in heard.status["detail"]

        wait_until(reached, lambda: f"{state}; it is {heard.status}")

    with board:
        send_until(RSS, "locating", "")
        send_until([*RSS[:3], 0.0], "locating", "run `vlpd relearn`")
        assert (heard.status["survey_due"], heard.status["leds_suspect"]) == (True, ["L4"])
        assert (heard.poses[-1]["fix"], heard.poses[-1]["leds_rejected"]) == ("degraded", ["L4"])
        send_until([0.0] * 4, "no-fix", "too little light")
        assert [heard.poses[-1][key] for key in ("fix", "x", "y", "cov")] == ["none", *[None] * 3]


def test_exchanged_ports_are_named_and_never_give_a_reversed_heading(bare):
    boards = [{"id": "front", "port": "a"}, {"id": "rear", "port": "b", "offset_m": [-0.4, 0]}]
    board, _, heard = bare(board=boards)
    with SimulatedBoard(board.port, replace(board.spec, board_id="rear")) as rear:
        wait_until(lambda: rear.send(RSS, time.monotonic()) and "Exchange" in str(heard.status))
    assert heard.poses == []


def test_poses_resume_within_three_seconds_of_the_brokers_return(rig, mosquitto):
    mosquitto.stop()
    rig.daemon.wait_for_log("Cannot reach the broker")
    rig.robot.move_to(THERE_M)
    time.sleep(1)
    mosquitto.start()
    heard = mosquitto.subscribe()
    waited_s = seconds_to_next_pose(heard)
    print(f"poses resumed {waited_s:.2f} s after the broker's return")
    assert waited_s < 3
    heard.wait_for_state("locating")
    assert errors_m(heard.poses, THERE_M).max() < 0.3


def test_a_broker_that_keeps_restarting_is_not_taken_for_a_namesake(rig, mosquitto):
    for _ in range(5):
        mosquitto.stop()
        mosquitto.start()
        assert seconds_to_next_pose(mosquitto.subscribe()) < 3
    assert "same name" not in rig.daemon.log


def test_at_most_five_stale_poses_follow_a_stall_of_the_broker(rig, mosquitto):
    mosquitto.stall()
    time.sleep(5)
    mosquitto.resume()
    rig.heard.wait_for_poses(100)
    stale = np.sum(ages_s(rig.heard) > 0.5)
    print(f"{stale} stale poses after a 5 s stall")
    assert stale <= 5
    assert "stalled" in rig.daemon.log
    wait_until(lambda: rig.heard.status["errors"]["broker_dropped"] > 400)


def test_a_server_that_is_no_broker_is_named(tmp_path, processes):
    with socket.create_server(("127.0.0.1", 0)) as server:
        site = write_site(tmp_path, mqtt={"port": server.getsockname()[1]})
        daemon = processes.start("run", "-c", site)
        server.settimeout(60)
        for _version in ("5", "3.1.1"):
            with server.accept()[0] as link:
                link.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n" + b"0" * 300)
        daemon.wait_for_log("Check that this port speaks MQTT")
        assert daemon.stop() == 0


@pytest.mark.parametrize("rig", ["text"], indirect=True)
def test_frames_that_waited_while_the_daemon_was_frozen_are_not_passed_off_as_new(rig):
    rig.daemon.send_signal(signal.SIGSTOP)
    time.sleep(1)
    rig.robot.move_to(THERE_M)
    time.sleep(0.5)
    thawed_s = time.time()
    rig.daemon.send_signal(signal.SIGCONT)
    rig.heard.wait_for_poses(30)
    assert errors_m([p for p in rig.heard.poses if p["time"] > thawed_s], THERE_M).max() < 0.3


def test_frames_faster_than_the_solver_are_dropped_oldest_first(bare):
    board, daemon, heard = bare(board={"format": "text"})
    with board:
        board.wait_for_reader()
        heard.wait_for_state("no-board")
        line = board.encode(RSS, 0)
        board.send_bytes(b"\n" + line * 30_000)
        daemon.wait_for_log("faster than they are solved")
        wait_until(lambda: board.send(RSS, 0) and heard.poses[-1]["seq"] >= 30_000)
    assert len(heard.poses) < 20_000
    assert np.median(ages_s(heard)) < 0.5


# The real daemon, in which SIGUSR1 sets the wall clock back by an hour.
JUMPING_CLOCK = """
import signal, time
from vlp_daemon.cli import main
true_time = time.time
signal.signal(signal.SIGUSR1, lambda *_: setattr(time, "time", lambda: true_time() - 3600))
main()
"""


def test_a_wall_clock_that_jumps_is_named_and_disturbs_no_pose(tmp_path, mosquitto, processes):
    site = give_map(write_site(tmp_path, broker=mosquitto, mqtt={"ros": True}))
    heard = mosquitto.subscribe()
    with robot_of(site, HERE_M):
        daemon = processes.start("run", "-c", site, program=[sys.executable, "-c", JUMPING_CLOCK])
        heard.wait_for_poses(10)
        daemon.send_signal(signal.SIGUSR1)
        daemon.wait_for_log("wall clock jumped by -3600.0 s")
        poses = heard.wait_for_poses(20)
    assert poses[-1]["time"] == pytest.approx(time.time() - 3600, abs=30)
    assert errors_m(poses, HERE_M).max() < 0.1
    stamps = [tuple(each["header"]["stamp"].values()) for each in heard.payloads("ros/pose")]
    assert len(stamps) > 20
    assert stamps == sorted(set(stamps))


def test_a_truncated_map_is_refused_on_reload_and_at_start(rig, tmp_path, mosquitto, processes):
    os.truncate(tmp_path / "state/map.npz", 2000)
    rig.daemon.send_signal(signal.SIGHUP)
    rig.heard.wait_for_state("locating", saying="the old map stays in use")
    assert np.median(errors_m(rig.heard.wait_for_poses(20), HERE_M)) < 0.06

    changes = {"mqtt": {"robot": "second"}, "site": {"state_dir": str(tmp_path / "state")}}
    site = write_site(tmp_path / "second", broker=mosquitto, **changes)
    heard = mosquitto.subscribe("vlp/second/#")
    with robot_of(site):
        processes.start("run", "-c", site)
        heard.wait_for_state("no-map", saying="the map is damaged")


def test_a_second_daemon_on_the_port_is_told_who_holds_it(rig, tmp_path, processes):
    site = write_site(tmp_path / "second", board={"port": str(tmp_path / "board")})
    processes.start("run", "-c", site).wait_for_log("sudo systemctl stop vlpd")
    assert np.median(errors_m(rig.heard.wait_for_poses(20), HERE_M)) < 0.06


BUG_IN_A_CALLBACK = """
from vlp_daemon.mqtt.connection import Connection
from vlp_daemon.cli import main
Connection._on_publish = lambda *_: 1 / 0
main()
"""


def test_a_bug_that_ends_a_thread_ends_the_process(tmp_path, mosquitto, processes):
    site, heard = write_site(tmp_path, broker=mosquitto), mosquitto.subscribe()
    daemon = processes.start("run", "-c", site, program=[sys.executable, "-c", BUG_IN_A_CALLBACK])
    assert daemon.wait(60) == os.EX_SOFTWARE
    assert "ZeroDivisionError" in daemon.log
    heard.wait_for_state("offline")
