"""Simulated board and wheels → Mosquitto → `vlpd run` → the node, as colcon builds it → ROS.

test_under_rclpy.py runs this file, in a network namespace.
"""

import json
import math
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support.processes import wait_until
from tests.support.rooms import give_map, robot_of
from tests.support.sites import write_site
from vlp_simulation.paths import lap
from vlp_simulation.wheels import Wheels
from vlpd_ros.planar import Planar

ROOT = Path(__file__).parents[2]
ROS = ROOT / ".venv-ros"
SITE_IN_MAP = Planar(3 - 1j, 2.0)
OK, WARN, ERROR = range(3)


def planar(pose):
    return Planar(complex(pose[0], pose[1]), pose[2])


class Ros:
    """The built package, and the robot's other nodes."""

    def __init__(self, folder, processes, broker):
        assert [name for _, name in socket.if_nameindex()] == ["lo"]
        build = [ROS / "bin/colcon", "build", "--merge-install", "--base-paths", ROOT / "ros"]
        subprocess.run([*build, "--event-handlers", "console_direct-"], cwd=folder, check=True)
        self._installed = folder / "install"
        assert (self._installed / "share/vlpd_ros/launch/vlpd.launch.py").exists()
        self._env = os.environ | {
            "PYTHONPATH": str(next(self._installed.glob("lib/python*/site-packages"))),
            "ROS_HOME": str(folder),
            # Shared memory would reach past the namespace.
            "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
        }
        self._processes, self._broker = processes, broker
        robot = [ROS / "bin/python", Path(__file__).with_name("robot.py")]
        self._robot = processes.start(program=robot, env=self._env, stdin=subprocess.PIPE)

    def run(self, executable, *parameters):
        parameters = ["host:=127.0.0.1", f"port:={self._broker.port}", *parameters]
        arguments = [word for parameter in parameters for word in ("-p", parameter)]
        program = [self._installed / "lib/vlpd_ros" / executable]
        return self._processes.start("--ros-args", *arguments, program=program, env=self._env)

    def publish(self, topic, unix_s, pose):
        fields = {"topic": topic, "time": unix_s, "pose": [pose.place_m.real, pose.place_m.imag]}
        fields["pose"].append(pose.yaw_rad)
        os.write(self._robot.stdin.fileno(), json.dumps(fields).encode() + b"\n")

    def heard(self, topic, since_s):
        lines = self._robot.output.split("\n")[:-1]
        messages = [json.loads(line) for line in lines if f'"topic": "{topic}"' in line]
        return [message for message in messages if message["time"] > since_s]

    def wait_for(self, topic, condition):
        """The messages from now on, once they meet the condition."""
        since_s = time.time()

        def met():
            time.sleep(0.1)
            return (heard := self.heard(topic, since_s)) and condition(heard) and heard

        return wait_until(met, lambda: f"{topic}: {self.heard('diagnostics', 0)[-1:]}")

    def wait_for_health(self, level, saying):
        self.wait_for(
            "diagnostics", lambda all: all[-1]["level"] == level and saying in all[-1]["message"]
        )


class Rover:
    """Publishes its odometry. While `has_amcl`, a perfect localiser publishes map → odom too."""

    def __init__(self, site, ros):
        self.body = robot_of(site, rate_hz=25)
        self.body.add_wheels(Wheels(seed=1, start=(5.0, -3.0, 1.0)), self._report, rate_hz=30)
        self.has_amcl = False
        self.odometry = {}
        self._ros = ros
        self._epoch_s = time.time() - time.monotonic()

    def miss(self, found, unix_s):
        """How far a pose in the map is from the truth, in metres and radians."""
        place_m, yaw_rad = self._truth(unix_s).inverse().then(found)
        return abs(place_m), abs(yaw_rad)

    def _truth(self, unix_s):
        return SITE_IN_MAP.then(planar(self.body.place_at(unix_s - self._epoch_s).pose))

    def _report(self, monotonic_s, pose):
        unix_s = monotonic_s + self._epoch_s
        self.odometry[unix_s] = planar(pose)
        self._ros.publish("odom", unix_s, planar(pose))
        if self.has_amcl:
            self._ros.publish("tf", unix_s, self._truth(unix_s).then(planar(pose).inverse()))


def test_a_robot_is_aligned_with_its_map_and_then_localised(tmp_path, mosquitto, processes):
    site = give_map(write_site(tmp_path, broker=mosquitto, odometry={}))
    daemon = processes.start("run", "-c", site)
    ros = Ros(tmp_path, processes, mosquitto)
    nameless = ros.run("node")
    rover = Rover(site, ros)
    route = lap(rover.body.room.site, speed_m_s=0.9, reach=0.6)
    with rover.body:
        rover.body.drive(route)
        alignment = aligned_by_a_short_drive(ros, rover)

        # A daemon that starts under a standing robot has no heading.
        daemon.stop()
        rover.body.move_to(route.at(0).position_m, route.at(0).heading_rad)
        daemon = processes.start("run", "-c", site)
        node = ros.run("node", "robot:=rover", *alignment)
        ros.wait_for_health(WARN, "Drive a metre")
        check_that_an_initial_pose_stands_in(ros, rover)

        rover.body.drive(route)
        circular = ros.run("align", "robot:=rover")
        ros.wait_for_health(OK, "good")
        check_pose_and_transform(ros, rover)
        assert circular.wait(30) == 1
        assert "aligned with itself" in circular.log

        daemon.stop()
        ros.wait_for_health(ERROR, "vlpd has stopped")
        stopped_s = time.time() + 0.3
        ros.wait_for_health(ERROR, "vlpd has stopped")
        assert not ros.heard("tf", stopped_s)

    node.send_signal(signal.SIGINT)
    assert (node.wait(30), nameless.wait(30)) == (0, 1)
    assert "Set the parameter robot" in nameless.log
    assert "Traceback" not in node.log + nameless.log + circular.log


def aligned_by_a_short_drive(ros, rover):
    rover.has_amcl = True
    align = ros.run("align", "robot:=rover")
    assert align.wait(60) == 0, align.log
    rover.has_amcl = False
    found = planar([float(word.partition(":=")[2]) for word in align.output.split()])
    print("alignment", abs(found.place_m - SITE_IN_MAP.place_m), found.yaw_rad - 2)
    assert abs(found.place_m - SITE_IN_MAP.place_m) < 0.08
    assert found.yaw_rad == pytest.approx(SITE_IN_MAP.yaw_rad, abs=math.radians(3))
    return align.output.split()


def check_that_an_initial_pose_stands_in(ros, rover):
    assert not ros.heard("tf", time.time())
    given = Planar(1 + 2j, 0.5)

    def offer():
        ros.publish("initialpose", time.time(), given)
        time.sleep(0.1)
        return ros.heard("tf", time.time())

    odom = planar(wait_until(offer, "map → odom")[-1]["pose"])
    assert odom.then(list(rover.odometry.values())[-1]) == pytest.approx(given, abs=1e-6)


def check_pose_and_transform(ros, rover):
    since_s = time.time()
    poses = ros.wait_for("pose", lambda heard: len(heard) >= 50)
    assert {pose["frame"] for pose in poses} == {"map"}
    assert (np.diff([pose["time"] for pose in poses]) > 0).all()
    # On a busy machine odometry comes late, which widens the heading's variance in a turn.
    assert 0 < np.median([pose["covariance"][35] for pose in poses]) < 0.1
    misses = [rover.miss(planar(pose["pose"]), pose["time"]) for pose in poses]
    print("pose", np.median(misses, axis=0))
    assert (np.median(misses, axis=0) < (0.1, math.radians(5))).all()

    transforms = ros.heard("tf", since_s + 0.3)
    assert {(each["frame"], each["child"]) for each in transforms} == {("map", "wheels")}
    misses = []
    for each in transforms:
        unix_s = min(list(rover.odometry), key=lambda at_s: abs(at_s - each["time"]))
        misses.append(rover.miss(planar(each["pose"]).then(rover.odometry[unix_s]), unix_s))
    print("tf", np.median(misses, axis=0))
    assert (np.median(misses, axis=0) < (0.1, math.radians(5))).all()
