"""Boards as hobbyists build and program them, on the running daemon."""

import json
import math
import re
import socket
import threading
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.processes import wait_until
from tests.support.rooms import errors_m, give_map
from tests.support.sites import paper_room, write_site
from vlp_daemon.site.file import load_site
from vlp_simulation.board import SimulatedBoard
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

HERE_M = (0.7, -0.4)
ROOM = Room(paper_site())
LIGHT = ROOM.mean_rss(HERE_M)[0]
TWO_BOARDS = [
    {"id": "front", "port": "front", "offset_m": [0.2, 0.0]},
    {"id": "rear", "port": "rear", "offset_m": [-0.2, 0.0]},
]


@pytest.fixture
def start(tmp_path, mosquitto, processes):
    """Starts a daemon on boards that send only what the test tells them to."""

    def start(**changes):
        site = give_map(write_site(tmp_path, broker=mosquitto, **changes))
        configs = [config for config in load_site(site).boards if not config.is_url]
        boards = [stack.enter_context(SimulatedBoard(c.port, c.stream)) for c in configs]
        rig = SimpleNamespace(boards=boards, board=boards[0], heard=mosquitto.subscribe())
        rig.daemon = processes.start("run", "-c", site)
        assert all(board.wait_for_reader(60) for board in boards)
        return rig

    with ExitStack() as stack:
        yield start


def send_until(rig, send, condition):
    """Call `send` about fifty times a second until the condition holds."""

    def reached():
        send()
        time.sleep(0.01)
        return condition()

    wait_until(reached, lambda: f"the condition; the status is {rig.heard.status}")


def says(rig, words):
    return lambda: words in rig.heard.status.get("detail", "")


def row(separator=","):
    return separator.join(f"{rss:.6g}" for rss in ROOM.read(LIGHT))


def test_a_hung_adc_is_named_in_each_format_and_gives_no_good_pose_after_five_seconds(start):
    rig = start(board=[TWO_BOARDS[0], TWO_BOARDS[1] | {"format": "text"}])
    light = ROOM.mean_rss([(0.9, -0.4), (0.5, -0.4)])

    def send(frames):
        for board, rss in zip(rig.boards, frames, strict=True):
            board.send(rss, time.monotonic())

    def last_fix_is(quality):
        return lambda: [pose["fix"] for pose in rig.heard.poses[-1:]] == [quality]

    send_until(rig, lambda: send(ROOM.read(light)), last_fix_is("good"))
    last = ROOM.read(light)
    send(last)
    hung_s = time.time()
    send_until(rig, lambda: send(last), says(rig, "Board rear: it repeats the same readings"))
    send_until(rig, lambda: send(last), says(rig, "Board front: it repeats the same readings"))
    send_until(rig, lambda: send(last), last_fix_is("none"))
    assert max(pose["time"] for pose in rig.heard.poses if pose["fix"] == "good") < hung_s + 5
    send_until(rig, lambda: send(ROOM.read(light)), last_fix_is("good"))


def test_a_text_board_may_print_other_lines_tuples_and_json(start):
    rig, other = start(board={"format": "text"}), "ax=0.1 ay=0.2 az=9.8\n"
    rig.board.send_bytes(f"{row()}\n{3 * other}".encode())
    for line in (
        lambda: f"{row()}\n{other}",
        lambda: f"({row(', ')})\r\n",
        lambda: json.dumps({f"L{n}": rss for n, rss in enumerate(ROOM.read(LIGHT), 1)}) + "\n",
    ):
        enough = len(rig.heard.poses) + 15
        send_until(
            rig,
            lambda line=line: rig.board.send_bytes(line().encode()),
            lambda enough=enough: len(rig.heard.poses) >= enough,
        )
    assert np.percentile(errors_m(rig.heard.poses, HERE_M), 90) < 0.1
    errors = wait_until(lambda: (errors := rig.heard.status["errors"])["skipped"] > 15 and errors)
    assert (errors["refused"], errors["damaged"]) == (0, 0)


def driving(rig, burst, encode, frames=300, rate_hz=100):
    """Poses of a drive at 1 m/s, whose frames are sent `burst` at a time, and their truth."""
    along_m = np.arange(frames) / rate_hz - 1.5
    truth_m = np.column_stack([along_m, np.full(frames, 0.3)])
    rows, began_s = ROOM.measure(truth_m), time.monotonic()
    for end in range(burst, frames + 1, burst):
        time.sleep(max(began_s + end / rate_hz - time.monotonic(), 0))
        rig.board.send_bytes(b"".join(map(encode, rows[end - burst : end])))
    wait_until(lambda: rig.heard.status.get("frames") == frames)
    poses = [pose for pose in rig.heard.poses if pose["seq"] >= 3 * burst]
    return poses, truth_m[[pose["seq"] for pose in poses]]


@pytest.mark.parametrize("stream_format", ["text", "binary"])
def test_frames_in_bursts_without_a_running_clock_are_spread_and_tracked(start, stream_format):
    rig = start(board={"format": stream_format})
    poses, truth_m = driving(rig, burst=10, encode=lambda rss: rig.board.encode(rss, 0.0))
    fixed = [index for index, pose in enumerate(poses) if pose["fix"] != "none"]
    assert len(fixed) >= 0.95 * len(poses) > 0
    assert np.median(np.diff([pose["time"] for pose in poses])) == pytest.approx(0.01, rel=0.5)
    misses_m = np.array([(poses[i]["x"], poses[i]["y"]) for i in fixed]) - truth_m[fixed]
    weights = np.linalg.inv([poses[i]["cov"] for i in fixed])
    assert np.mean(np.einsum("ni,nij,nj->n", misses_m, weights, misses_m) < 5.99) >= 0.8
    assert ("clock" in rig.daemon.log) == (stream_format == "binary")


@pytest.mark.parametrize(("offset_m", "spacing"), [(0.0, 0.4), (20.0, 0.4)], ids=["zero", "cm"])
def test_a_wrong_offset_is_named_with_the_measured_spacing(start, offset_m, spacing):
    offsets_m = [offset_m, 0], [-offset_m, 0]
    rig = start(board=[b | {"offset_m": m} for b, m in zip(TWO_BOARDS, offsets_m, strict=True)])
    light = ROOM.mean_rss([(0.9, -0.4), (0.5, -0.4)])

    def send():
        for board, rss in zip(rig.boards, ROOM.read(light), strict=True):
            board.send(rss, time.monotonic())

    send_until(rig, send, says(rig, "offset_m"))
    [problem] = [each for each in rig.heard.status["problems"] if "offset_m" in each]
    figures = [float(figure) for figure in re.findall(r"(\d+\.?\d*) m\b", problem)]
    assert any(abs(figure - spacing) < 0.05 for figure in figures), problem


def test_two_boards_out_of_step_keep_their_heading_with_an_led_missing(start):
    rig, period_s, skew_s = start(board=TWO_BOARDS, positioning={"tracking": False}), 0.1, 0.045
    times_s = [tick * period_s + board * skew_s for tick in range(25) for board in (0, 1)]
    # Across the direction of travel, the skew between the boards looks like a turn.
    places_m = [(t - 1.2, 0.3 + (-0.2 if i % 2 else 0.2)) for i, t in enumerate(times_s)]
    rows, began_s = ROOM.mean_rss(places_m) * [math.nan, 1, 1, 1], time.monotonic()
    for index, (time_s, rss) in enumerate(zip(times_s, rows, strict=True)):
        time.sleep(max(began_s + time_s - time.monotonic(), 0))
        rig.boards[index % 2].send(rss, time_s)
    headings_rad = [pose["heading"] for pose in rig.heard.poses[5:] if pose["heading"]]
    assert math.degrees(np.median(headings_rad)) == pytest.approx(90, abs=3)


def test_text_boards_that_name_themselves_show_exchanged_ports(start):
    rig = start(board=[board | {"format": "text"} for board in TWO_BOARDS])

    def send():
        for board, name in zip(rig.boards, ("rear", "front"), strict=True):
            board.send_bytes(f"board={name} {row()}\n".encode())

    send_until(rig, send, says(rig, "answers as board rear. Exchange their ports"))
    assert rig.heard.poses == []


def test_a_server_that_accepts_and_hangs_up_is_named_and_holds_up_no_other_board(start):
    def hang_up_on_all():
        with suppress(OSError):
            while True:
                server.accept()[0].close()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=hang_up_on_all, daemon=True).start()
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        rig = start(board=[TWO_BOARDS[0], {"id": "far", "port": url}])
        send_until(
            rig,
            lambda: rig.board.send(ROOM.read(LIGHT), time.monotonic()),
            lambda: len(rig.heard.poses) > 80 and says(rig, "accepts the connection and hangs")(),
        )
        server.shutdown(socket.SHUT_RDWR)
    arrivals_s = [each.unix_s for each in rig.heard.messages if each.topic.endswith("/pose")]
    delays_s = [
        at_s - pose["time"] for at_s, pose in zip(arrivals_s, rig.heard.poses, strict=False)
    ]
    # pyserial's close sleeps for 0.3 s, which would delay most poses, or drop them.
    assert np.percentile(delays_s, 70) < 0.1
    assert rig.daemon.log.count("accepts the connection and hangs up") == 1


def test_a_boards_id_stays_text_and_slow_flicker_is_warned_of(tmp_path, mosquitto, processes):
    board = {"id": "top\x1b[2J\nState locating"}
    site = write_site(tmp_path, broker=mosquitto, board=board, led={"frequency_hz": 430})
    heard, daemon = mosquitto.subscribe(), processes.start("run", "-c", site)
    status = heard.wait_for_state("no-board", saying="does not exist")
    assert status["detail"].isprintable()
    assert all(line.isprintable() and line[0].isdigit() for line in daemon.log.splitlines())
    assert "1,250 Hz" in daemon.log


def test_an_led_that_is_not_enabled_is_ignored(tmp_path, mosquitto, processes):
    leds = [*paper_room()["led"], {"id": "L5", "enabled": False}]
    site, heard = write_site(tmp_path, broker=mosquitto, led=leds), mosquitto.subscribe()
    give_map(site)
    processes.start("simulate", "-c", site, "--at", "0.7,-0.4", "--rate", 100)
    processes.start("run", "-c", site)
    poses = heard.wait_for_poses(30)
    assert np.median(errors_m(poses, HERE_M)) < 0.05
    good = [pose for pose in poses if pose["fix"] == "good"]
    assert len(good) > 20
    assert {(pose["leds_used"], *pose["leds_rejected"]) for pose in good} == {(4,)}
