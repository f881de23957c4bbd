"""Odometry through a real broker to the running daemon, and to the bench tools."""

import cmath
import json
import math
import time
from contextlib import contextmanager

import numpy as np
import pytest

from tests.support.doctor import examine
from tests.support.odometry import BAD_MESSAGES, OdometryLink
from tests.support.processes import vlpd, wait_until
from tests.support.rooms import errors_m, give_map, robot_of, write_table
from tests.support.sites import write_site
from vlp_daemon.site.file import load_site
from vlp_positioning.geometry import wrapped
from vlp_simulation.paths import lap
from vlp_simulation.room import Room
from vlp_simulation.rooms import paper_site
from vlp_simulation.wheels import Wheels, odometry_along

# Small and quick, so that a second of it holds both a metre and a bend.
LAP = lap(paper_site(), speed_m_s=1.2, reach=0.4)


@contextmanager
def driving(site, **faults):
    """A robot on its lap, and the link that carries its odometry at 50 Hz."""
    robot, wheels = robot_of(site, rate_hz=25), Wheels(start=(3.0, -2.0, 1.0))
    with OdometryLink(load_site(site), **faults) as link:
        robot.add_wheels(wheels, link.report, rate_hz=50)
        robot.drive(LAP)
        with robot:
            yield robot, link


def wait_for_pose(heard, condition):
    wait_until(lambda: heard.poses and condition(heard.poses[-1]), lambda: heard.poses[-1:])


def truth_of(robot, poses):
    """Shape (poses, 3): x, y and heading."""
    offset_s = time.time() - time.monotonic()
    return np.array([robot.place_at(pose["time"] - offset_s).pose for pose in poses])


def median_turn_deg(headings_rad, true_rad):
    return math.degrees(
        np.median([abs(wrapped(a - b)) for a, b in zip(headings_rad, true_rad, strict=True)])
    )


def assert_they_face_along(route, poses):
    """For a drive that is played at another time than it was made."""
    places = [route.at(time_s) for time_s in np.linspace(0, route.duration_s, 2000)]
    apart_m = np.array([errors_m(poses, place.position_m) for place in places])
    assert np.median(apart_m.min(axis=0)) < 0.04
    true_rad = [places[index].heading_rad for index in apart_m.argmin(axis=0)]
    assert median_turn_deg([pose["heading"] for pose in poses], true_rad) < 5


def test_late_shuffled_and_bad_messages_still_give_a_heading_and_the_odom_frame(
    tmp_path, mosquitto, processes
):
    site = give_map(write_site(tmp_path, broker=mosquitto, odometry={}, mqtt={"ros": True}))
    heard = mosquitto.subscribe()
    with driving(site, late_s=0.4, bad_share=0.05) as (robot, _):
        processes.start("run", "-c", site)
        wait_for_pose(heard, lambda pose: pose["odom"])
        poses = heard.wait_for_poses(50)
        status = heard.wait_for_state("locating", saying="A bad odometry message")
    assert status["errors"]["odom_bad"] > 0
    assert not [problem for problem in status["problems"] if problem.startswith("The odometry")]
    fused = [pose for pose in poses if pose["odom"]]
    assert len(fused) >= 45
    truth = truth_of(robot, fused)
    assert np.median(errors_m(fused, truth[:, :2])) < 0.05
    assert median_turn_deg([pose["heading"] for pose in fused], truth[:, 2]) < 6
    assert {each["pose"]["covariance"][35] for each in heard.payloads("ros/pose")} == {1e6}

    # A subscriber's own use of `odom`: applied to the newest odometry, it gives the pose.
    frame = fused[-1]["odom"]
    payloads = (each.payload for each in heard.messages if each.topic.endswith("/odom"))
    sound = [json.loads(payload) for payload in payloads if payload not in BAD_MESSAGES]
    sent = min(sound, key=lambda message: abs(message["time"] - fused[-1]["time"]))
    place_m = complex(frame["x"], frame["y"])
    place_m += cmath.rect(1, frame["heading"]) * complex(sent["x"], sent["y"])
    assert abs(place_m - complex(*truth_of(robot, [sent])[0, :2])) < 0.1


def test_the_pose_coasts_through_darkness_and_goes_on_by_light_when_odometry_stops(
    tmp_path, mosquitto, processes
):
    site = give_map(write_site(tmp_path, broker=mosquitto, odometry={"coast_m": 0.3}))
    heard = mosquitto.subscribe()

    def let_through(share):
        for led_id in paper_site().led_ids:
            robot.shade(led_id, share)

    with driving(site) as (robot, link):
        processes.start("run", "-c", site)
        wait_for_pose(heard, lambda pose: pose["odom"] and pose["heading_var"] < 0.03**2)
        let_through(0.0)
        wait_for_pose(heard, lambda pose: pose["coasting"])
        dark_s = time.time()
        heard.wait_for_state("locating", saying="coasts on odometry")
        wait_for_pose(heard, lambda pose: pose["fix"] == "none")
        dark = [pose for pose in heard.poses if pose["time"] > dark_s]
        let_through(1.0)
        wait_for_pose(heard, lambda pose: pose["fix"] == "good" and pose["odom"])
        link.mistake = "silence"
        heard.wait_for_state("locating", saying="No odometry arrives on vlp/rover/odom")
        alone = heard.wait_for_poses(10)

    assert {(pose["fix"], pose["coasting"]) for pose in dark} == {
        ("degraded", True),
        ("none", False),
    }
    coasted = [pose for pose in dark if pose["coasting"]]
    assert np.median(errors_m(coasted, truth_of(robot, coasted)[:, :2])) < 0.15
    assert {(pose["odom"], pose["heading"], pose["coasting"]) for pose in alone} == {
        (None, None, False)
    }
    assert np.median(errors_m(alone, truth_of(robot, alone)[:, :2])) < 0.08


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        ("silence", "No odometry arrives on robots/wheels"),
        ("clock off", "clock is off: its times are about 3600 s behind"),
        ("degrees", "in degrees. Send radians"),
        ("centimetres", "in centimetres. Send metres"),
        ("mirrored", "mirrored axis"),
    ],
)
def test_the_status_and_doctor_each_name_a_fault_of_the_odometry(
    tmp_path, mosquitto, processes, mistake, words
):
    """The daemon and the doctor have a board each, so that the doctor finds it by itself."""
    boards = [{"id": name, "port": str(tmp_path / f"{name}-port")} for name in ("run", "doctor")]
    shared = {"broker": mosquitto, "odometry": {"topic": "robots/wheels"}}
    daemons, doctors = (
        give_map(write_site(tmp_path / b["id"], board=[b], mqtt={"robot": b["id"]}, **shared))
        for b in boards
    )
    heard = mosquitto.subscribe("vlp/run/#")
    with driving(write_site(tmp_path, board=boards, **shared), mistake=mistake) as (robot, _):
        processes.start("run", "-c", daemons)
        failed = examine(doctors)["FAIL"]
        heard.wait_for_state("locating", saying=words)
        poses = heard.wait_for_poses(10)
    assert list(failed) == ["odometry"]
    assert words in failed["odometry"]
    assert np.median(errors_m(poses, truth_of(robot, poses)[:, :2])) < 0.08


def test_a_ros_message_is_fused_and_doctor_repeats_what_a_running_daemon_has_found(
    tmp_path, mosquitto, processes
):
    site = give_map(write_site(tmp_path, broker=mosquitto, odometry={}))
    heard = mosquitto.subscribe()
    with driving(site, mistake="as ROS") as (_, link):
        processes.start("run", "-c", site)
        wait_for_pose(heard, lambda pose: pose["odom"])
        link.mistake = "centimetres"
        heard.wait_for_state("locating", saying="centimetres")
        assert "in centimetres" in examine(site)["FAIL"]["odometry"]


def test_a_simulated_drive_is_recorded_and_replayed_with_its_odometry(
    tmp_path, mosquitto, processes
):
    site = give_map(write_site(tmp_path, broker=mosquitto, odometry={}))
    heard, recording = mosquitto.subscribe(), tmp_path / "drive.jsonl"
    simulate = processes.start("simulate", "-c", site, "--speed", 1.2, "--slips", 0)
    recorder = processes.start("record", "-c", site, "-o", recording)
    wait_until(lambda: recording.exists() and recording.read_text().count('"data"') > 50)
    assert (recorder.stop(), simulate.stop()) == (0, 0)
    assert "odometry messages" in recorder.output

    processes.start("run", "-c", site)
    vlpd("replay", "-c", site, recording)
    fused = [pose for pose in heard.poses if pose["odom"]]
    assert len(fused) >= 10
    assert_they_face_along(lap(paper_site()), fused)


def test_a_table_is_replayed_with_its_odometry(tmp_path, mosquitto, processes):
    site = give_map(write_site(tmp_path, broker=mosquitto, odometry={}))
    times_s = np.arange(50) / 20
    truth = np.array([LAP.at(time_s).pose for time_s in times_s])
    rss, odometry = Room(paper_site()).measure(truth[:, :2]), odometry_along(truth)
    table = write_table(tmp_path / "drive.csv", truth[:, :2], rss, times_s, odometry)
    heard = mosquitto.subscribe()
    processes.start("run", "-c", site)
    vlpd("replay", "-c", site, table)
    fused = [pose for pose in heard.poses if pose["odom"]]
    assert len(fused) >= 10
    assert_they_face_along(LAP, fused)
