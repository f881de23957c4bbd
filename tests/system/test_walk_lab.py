"""Whole surveys of a real room's light, through the real command, each killed half way."""

import json
import re

import numpy as np
import pytest

from tests.support.broker import Mosquitto
from tests.support.processes import Processes, need, vlpd
from tests.support.sites import write_site
from tests.support.walks import HASTY_VLPD, PlayedBoard, RemoteRobot, Terminal
from vlp_daemon.site.file import load_site
from vlp_daemon.site.state import survey_in_use


def lab_rows(data):
    rows = np.loadtxt(data / "lab/survey-25.csv", delimiter=",", skiprows=1).tolist()
    return {(x_m, y_m): rss for x_m, y_m, *rss in rows}


def walk_at_a_terminal(data, folder):
    site, rows = write_site(folder, data / "lab/site.toml"), lab_rows(data)
    points = ("--points", data / "lab/survey-25.csv")

    def record(terminal, number):
        screen = terminal.wait_for(f"Point {number} of 25: ")
        place = re.search(r"of 25: \((\S+), (\S+)\)", screen)
        board.rss = rows[float(place[1]), float(place[2])]
        terminal.press("\r")
        terminal.wait_for(f"{number} of 25 points done")

    with PlayedBoard(load_site(site).boards[0], rows[0.23, 0.21]) as board:
        with Terminal("calibrate", "-c", site, *points, program=HASTY_VLPD) as terminal:
            for number in range(1, 13):
                record(terminal, number)
            terminal.process.kill()
        with Terminal("calibrate", "-c", site, program=HASTY_VLPD) as terminal:
            for number in range(13, 26):
                record(terminal, number)
            terminal.wait_for("[a]ccept")
            assert survey_in_use(load_site(site)) == (None, None)
            terminal.press("a")
            terminal.wait_for("now in use")
            assert terminal.process.wait(30) == 0
    return site


def walk_remotely(data, folder):
    need("mosquitto")
    rows = lab_rows(data)
    with Mosquitto(folder) as mosquitto, Processes(folder) as processes:
        site, robot = write_site(folder, data / "lab/site.toml", mosquitto), RemoteRobot(mosquitto)
        command = ("calibrate", "-c", site, "--remote", "--points", data / "lab/survey-25.csv")

        def record(number):
            x_m, y_m = robot.next["x"], robot.next["y"]
            board.rss = rows[x_m, y_m]
            sent = {"id": f"p{number}", "do": "record", "x": x_m, "y": y_m}
            assert robot.send(sent) == {"id": f"p{number}", "ok": True}
            assert (robot.next["done"], robot.next["of"]) == (number, 25)
            return sent

        with PlayedBoard(load_site(site).boards[0]) as board:
            first = processes.start(*command, program=HASTY_VLPD)
            robot.wait_until_calibrating()
            sent = [record(number) for number in range(1, 13)]
            first.kill()
            robot.subscriber.wait_for_state("offline")

            second = processes.start(*command, program=HASTY_VLPD)
            robot.wait_until_calibrating()
            assert robot.send(sent[-1]) == {"id": "p12", "ok": True}
            for number in range(13, 26):
                record(number)
            assert (robot.next["x"], robot.next["y"]) == (None, None)
            assert 0 < robot.ask("finish")["median_m"] < 0.5
            assert second.wait(30) == 0
        robot.subscriber.wait_for_state("offline")
        assert robot.next is None
    return site


@pytest.mark.parametrize("walk", [walk_at_a_terminal, walk_remotely])
def test_a_walk_killed_half_way_keeps_every_point_and_maps_the_lab(data, tmp_path, walk):
    site = walk(data, tmp_path)
    _, survey = survey_in_use(load_site(site))
    stored = zip(map(tuple, survey.points_m.tolist()), survey.rss.tolist(), strict=True)
    assert dict(stored) == lab_rows(data) and len(survey) == 25
    score = json.loads(vlpd("evaluate", "-c", site, data / "lab/check.csv", "--json").stdout)
    print(f"median error {score['median_m']:.4f} m")
    assert score["median_m"] <= 0.08
