"""`vlpd calibrate` as a process, in the paper's room."""

import os
import re
import signal
import subprocess
import sys
import termios
from itertools import product

import numpy as np
import pytest

from tests.support.processes import refusal, vlpd, wait_until
from tests.support.sites import write_site
from tests.support.walks import EXAMPLE_CLIENT, HASTY_VLPD, PlayedBoard, RemoteRobot, Terminal
from vlp_calibration.fitting import fit
from vlp_calibration.store import SurveyStore
from vlp_calibration.tables import read_points
from vlp_calibration.walk.plan import plan_grid
from vlp_daemon.boards.board import Boards
from vlp_daemon.commands.calibrate import calibrate
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import install_map
from vlp_positioning.errors import InputError
from vlp_positioning.survey import Survey
from vlp_protocol.planner import propose_frequencies
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site

ROOM = Room(paper_site())


def light(x_m, y_m):
    return ROOM.mean_rss([(x_m, y_m)])[0]


def stored(site, survey_id=1):
    with SurveyStore(load_site(site).state_dir, read_only=True) as store:
        return store.load(survey_id)


def import_grid(site, noise=0.0):
    points_m = np.array(list(product(np.linspace(-2.2, 2.2, 6), repeat=2)))
    rss = ROOM.measure(points_m) * np.random.default_rng(0).lognormal(0, noise, (36, 4))
    with SurveyStore(load_site(site).state_dir) as store:
        store.add(paper_site(), Survey.of(points_m, rss), "grid")


@pytest.mark.parametrize("format", ["binary", "text", "samples"])
def test_plain_lines_record_a_point_with_the_first_board_in_any_format(tmp_path, format):
    sampling = {"sample_rate_hz": 4000, "window_s": 0.5} if format == "samples" else {}
    frequencies_hz = propose_frequencies(4, 4000, 0.5)
    site = write_site(
        tmp_path,
        led=[{"id": f"L{n}", "frequency_hz": hz} for n, hz in enumerate(frequencies_hz, 1)],
        receiver={"noise_sd": None},
        board=[
            {"id": name, "port": name, "format": format, "offset_m": [forward_m, 0.0]} | sampling
            for name, forward_m in [("front", 0.2), ("back", -0.2)]
        ],
    )
    front, back = load_site(site).boards
    with PlayedBoard(front, [80, 40, 20, 10]), PlayedBoard(back, [30, 30, 30, 30]):
        said = vlpd("calibrate", "-c", site, input="\ufeff1,5 -0,5\r\n").stdout
    assert "photodiode of board front (not the robot's origin)" in said
    assert "Stored point 1 at (1.5, -0.5)." in said and "not accepted" in said
    assert stored(site).rss[0] == pytest.approx([80, 40, 20, 10], rel=0.03)


def test_a_terminal_shows_the_walk_and_survives_an_unplugged_board_and_ctrl_c(tmp_path):
    site = write_site(tmp_path, site={"name": "[red]lab"})
    with (
        PlayedBoard(load_site(site).boards[0], light(-2.2, -2.2) * [1, 1, 0, 1]) as board,
        Terminal("calibrate", "-c", site) as terminal,
    ):
        terminal.wait_for("Not seen so far: L3")
        board.rss = light(-2.2, -2.2)
        terminal.wait_for("Point 1 of 25")
        terminal.press("\r")
        screen = terminal.wait_for("Stored point 1")
        assert "[red]lab: 1 of 25 points done, about 9 minutes to go" in screen
        assert "From point 1: 1.1 m along +x" in screen
        assert re.search("✓ +● +○", screen) and "L1 ████" in screen

        board.link.unplug()
        terminal.wait_for("Plug the board in")
        board.rss = light(-1.0, -2.1)
        board.link.plug()
        terminal.wait_for("Stored point 1")
        terminal.press("\x1b[Ac-1 -2.15\x7f\r\r")
        terminal.wait_for("Stored point 2 at (-1, -2.1)")
        terminal.press("s")
        terminal.wait_for("1 skipped")
        terminal.process.send_signal(signal.SIGINT)
        terminal.wait_for("not accepted")
        assert terminal.process.wait(30) == 0
        assert termios.tcgetattr(terminal.fd)[3] & termios.ECHO
    assert stored(site).points_m.tolist() == [[-2.2, -2.2], [-1.0, -2.1]]


def test_remote_commands_keep_to_the_contract(tmp_path, mosquitto, processes):
    site = write_site(tmp_path, broker=mosquitto, board={"offset_m": [0.2, 0.0]})
    robot = RemoteRobot(mosquitto)
    robot.subscriber.publish(robot.COMMANDS, {"id": "old", "do": "skip"}, retain=True)
    process = processes.start(
        "calibrate", "-c", site, "--remote", "--grid", "3x3", program=HASTY_VLPD
    )
    start = robot.wait_until_calibrating()
    assert start == {"done": 0, "skipped": 0, "of": 9, "x": -2.2, "y": -2.2}
    assert "retained" in wait_until(lambda: robot.replies)[0]["reason"]

    for payload in [b"\xff", "[]", {"do": "skip"}, {"id": "m", "do": "record", "x": 1}]:
        assert "Malformed" in robot.send(payload)["reason"]
    assert "retained" in robot.send({"id": "live", "do": "skip"}, retain=True)["reason"]
    assert "outside the site" in robot.ask("record", x=150, y=50)["reason"]
    assert "at least" in robot.ask("finish")["reason"]
    without_board = {"id": "early", "do": "record", "x": 1.0, "y": 1.0}
    assert "does not exist" in robot.send(without_board)["reason"]
    assert robot.next == start

    with PlayedBoard(load_site(site).boards[0], light(1.0, 0.7)):
        wait_until(lambda: robot.subscriber.status["frames"], "frames in the status")
        record = {"id": 7, "do": "record", "x": 1.0, "y": 0.5, "heading": np.pi / 2}
        assert robot.send(record) == robot.send(record) == {"id": 7, "ok": True}
        assert not robot.send(without_board)["ok"]
        assert "another command" in robot.send(record | {"x": 2.0})["reason"]
        assert "not moved" in robot.ask("record", x=2.0, y=0.5)["reason"]
    assert robot.ask("skip")["ok"] and robot.ask("skip")["ok"]
    assert robot.ask("undo", id="u")["ok"] and robot.ask("undo", id="u")["ok"]
    assert robot.next == {"done": 1, "skipped": 1, "of": 9, "x": 2.2, "y": -2.2}
    assert process.stop() == 0
    robot.subscriber.wait_for_state("offline")
    assert robot.next is None
    assert stored(site).points_m == pytest.approx(np.array([[1.0, 0.7]]))


def test_a_typed_slip_onto_a_measured_point_is_refused_and_a_retake_is_not(tmp_path):
    site = write_site(tmp_path)
    import_grid(site)
    with PlayedBoard(load_site(site).boards[0], light(-1.0, -2.2)):
        said = vlpd("calibrate", "-c", site, "--resume", 1, input="-2.2 -2.2\nretake 1\n\n").stdout
    assert "Refused: Point 1 was recorded at (-2.2, -2.2) already" in said
    assert said.count("Stored point 1") == 1


def test_a_robot_that_records_onto_a_measured_point_is_told_and_can_undo(
    tmp_path, mosquitto, processes
):
    site = write_site(tmp_path, broker=mosquitto)
    import_grid(site)
    robot = RemoteRobot(mosquitto)
    with PlayedBoard(load_site(site).boards[0], light(-1.32, -2.2)):
        processes.start("calibrate", "-c", site, "--remote", "--resume", 1, program=HASTY_VLPD)
        robot.wait_until_calibrating()
        wait_until(lambda: robot.subscriber.status["frames"], "frames in the status")
        assert "Point 1 was recorded at" in robot.ask("record", x=-2.2, y=-2.2)["findings"][0]
        assert robot.ask("undo")["ok"]
        assert robot.ask("record", id="same", x=-1.32, y=-2.2) == {"id": "same", "ok": True}
    assert stored(site, 2).rss[0].tolist() == stored(site, 1).rss[0].tolist()


def test_a_far_worse_map_needs_force_and_a_repeated_finish_is_answered(
    tmp_path, mosquitto, processes
):
    site = write_site(tmp_path, broker=mosquitto, positioning={"model": "kappa"})
    import_grid(site)
    site_file, survey = load_site(site), stored(site)
    install_map(site_file, fit(site_file.site, survey, site_file.settings), 1, survey)
    import_grid(site, noise=0.4)
    good_map = (tmp_path / "state/map.npz").read_bytes()
    robot = RemoteRobot(mosquitto)
    process = processes.start("calibrate", "-c", site, "--remote", "--resume", 2)
    robot.wait_until_calibrating()
    assert robot.subscriber.status["map"]["survey"] == 1
    assert "twice as bad" in robot.ask("finish")["reason"]
    assert (tmp_path / "state/map.npz").read_bytes() == good_map

    finish = {"id": "end", "do": "finish", "force": True}
    reply = robot.send(finish)
    assert reply["ok"] and process.wait(30) == 0
    assert (tmp_path / "state/map.previous.npz").read_bytes() == good_map
    robot.subscriber.wait_for_state("offline")
    processes.start("calibrate", "-c", site, "--remote")
    robot.wait_until_calibrating()
    assert robot.send(finish) == reply


def test_the_example_client_walks_a_practice_room_and_no_state_is_made(
    tmp_path, mosquitto, processes
):
    site = write_site(tmp_path, broker=mosquitto)
    process = processes.start(
        "calibrate", "-c", site, "--remote", "--practice", "--grid", "3x3", program=HASTY_VLPD
    )
    client = [sys.executable, EXAMPLE_CLIENT, "rover", "127.0.0.1", str(mosquitto.port)]
    said = subprocess.run(client, capture_output=True, text=True, check=True, timeout=120).stdout
    assert said.count("Driving to") == 9 and "Expect half of all fixes" in said
    assert process.wait(30) == 0 and "nothing was kept" in process.output
    assert not (tmp_path / "state").exists()


def test_a_port_that_the_service_holds_is_answered_with_what_to_type(tmp_path):
    site = write_site(tmp_path)
    configs = load_site(site).boards
    with PlayedBoard(configs[0]), Boards(configs):
        assert "`sudo systemctl stop vlpd`" in refusal("calibrate", "-c", site)


def test_the_state_belongs_to_the_folders_owner_even_after_a_kill(tmp_path, processes):
    site, state = write_site(tmp_path), tmp_path / "state"
    state.mkdir()
    owner = os.geteuid() or 4321  # Only root can play `sudo`.
    os.chown(state, owner, -1)
    process = processes.start("calibrate", "-c", site, umask=0o077)
    process.wait_for_log("Plug the board in")
    process.kill()
    assert {path.stat().st_uid for path in state.iterdir()} == {owner}


def test_a_few_points_are_added_to_the_survey_in_use_in_one_step(tmp_path):
    site = write_site(tmp_path)
    import_grid(site)
    (tmp_path / "more.csv").write_text("x,y\n0,0\n")
    with PlayedBoard(load_site(site).boards[0], light(0.0, 0.0)):
        options = ("--add", "--points", tmp_path / "more.csv")
        said = vlpd("calibrate", "-c", site, *options, input="\naccept\n").stdout
    assert "Point 37 of 37: (0, 0)" in said and "Survey 2 (37 points) and its map are now" in said
    assert stored(site, 2).points_m.tolist() == [*stored(site).points_m.tolist(), [0.0, 0.0]]


def test_the_plan_is_printed_with_no_board_as_a_table_that_can_be_walked(tmp_path, capsys):
    site = write_site(tmp_path)
    calibrate(site, grid="4x3", print_plan=True)
    sheet = capsys.readouterr().out
    assert "12 points to do in about 5 minutes" in sheet and re.search("# .* 9 +10 +11 +12", sheet)
    assert not (tmp_path / "state").exists()
    (tmp_path / "plan.csv").write_text(sheet, encoding="utf-8")
    read_m = read_points(tmp_path / "plan.csv", paper_site())
    assert list(map(tuple, read_m.tolist())) == plan_grid(paper_site(), (4, 3))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"grid": "five"}, "as 5x5"),
        ({"grid": "5x5", "spacing": 1.0}, "only one of"),
        ({"grid": "5x5", "resume": 1}, "give --add too"),
        ({"grid": "5x5", "drive": True}, "no plan"),
        ({"start": "0,0,0"}, "with --drive"),
        ({"start": "1,2", "drive": True}, "X,Y,HEADING"),
        ({"add": True, "new": True}, "need a stored survey"),
        ({"add": True, "print_plan": True}, "no survey in use"),
    ],
)
def test_wrong_options_are_refused_before_anything_is_made(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        calibrate(write_site(tmp_path), **options)
    assert not (tmp_path / "state").exists()
