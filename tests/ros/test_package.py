"""The parts of the ROS package that need no ROS. Here they run on paho 2."""

import cmath
import itertools
import json
import re
import threading
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from tests.support.broker import Mosquitto
from tests.support.processes import need, wait_until
from vlp_daemon.mqtt import payloads
from vlp_positioning.fix import Fix
from vlpd_ros.alignment import AlignmentError, align
from vlpd_ros.link import Broker, Link
from vlpd_ros.localizer import Level, Localizer
from vlpd_ros.payloads import Pose, Status, parse
from vlpd_ros.planar import Planar, roll_pitch_yaw

SITE = Planar(3 - 1j, -2.0)
HERE = Planar(1 + 1j, 0.5)
FUSED = Pose(5.0, "good", robot=HERE, heading_var_rad2=0.01, odom=Planar(2j, 1.0))
FIX = Fix("good", (1.0, 2.0), ((0.04, 0.01), (0.01, 0.09)), None, None, 4, ())


def test_the_package_imports_nothing_of_vlpd():
    sources = [path.read_text() for path in (Path(__file__).parents[2] / "ros").rglob("*.py")]
    assert len(sources) > 5
    assert not [source for source in sources if re.search(r"(from|import) vlp_", source)]


def test_a_quaternion_gives_the_angles_of_ros():
    for angles in np.random.default_rng(1).uniform(-1.5, 1.5, (20, 3)) * (2, 1, 2):
        quaternion = 1.7 * Rotation.from_euler("xyz", angles).as_quat()
        assert roll_pitch_yaw(*quaternion) == pytest.approx(angles)


def test_a_covariance_turns_with_its_frame():
    turn = Rotation.from_rotvec([0, 0, SITE.yaw_rad]).as_matrix()[:2, :2]
    assert np.array(SITE.turned(FIX.cov_m2)) == pytest.approx(turn @ FIX.cov_m2 @ turn.T)


def test_the_daemons_own_messages_are_understood():
    pose = parse("pose", json.dumps(payloads.pose(FIX, 1, 5.0, "map", 0.2)))
    assert pose == Pose(5.0, "good", robot=Planar(1 + 2j, 0.0), covariance_m2=FIX.cov_m2)
    assert parse("status", json.dumps(payloads.OFFLINE)).state == "offline"


JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.text("a\x1b", max_size=3), st.lists
)


@given(st.sampled_from(["time", "x", "cov", "heading", "odom", "fix"]), JSON, st.binary())
def test_any_message_gives_a_finite_pose_or_nothing(key, value, noise):
    assert parse("pose", noise) is None
    pose = parse("pose", json.dumps(payloads.pose(FIX, 1, 5.0, "map", 0.2) | {key: value}))
    assert pose is None or np.isfinite([*pose.robot, *np.ravel(pose.covariance_m2)]).all()


def drive(corners_m, offset_m=0.0, noise_m=0.04, seed=1):
    """vlpd's places and the robot's poses in the map, every 10 cm."""
    poses = [
        Planar(start + (end - start) * share, cmath.phase(end - start))
        for start, end in itertools.pairwise(corners_m)
        for share in np.arange(0, 1, 0.1 / abs(end - start))
    ]
    noise = np.random.default_rng(seed).normal(0, noise_m, (len(poses), 2)) @ [1, 1j]
    site_m = np.array([pose.then(Planar(offset_m, 0)).place_m for pose in poses]) + noise
    return site_m, [SITE.then(pose) for pose in poses]


U_TURN = [0, 2, 2 + 1.5j, 1.5j]


@pytest.mark.parametrize("offset_m", [0.0, 0.25 + 0.1j])
def test_a_short_drive_finds_the_site_despite_jumps_and_a_photodiode_off_centre(offset_m):
    site_m, in_map = drive(U_TURN, offset_m)
    site_m[10:16] += 1.5
    found = align(site_m, in_map).site
    assert abs(found.place_m - SITE.place_m) < 0.03
    assert found.yaw_rad == pytest.approx(SITE.yaw_rad, abs=0.02)


@pytest.mark.parametrize(
    ("corners_m", "change", "cause"),
    [
        (U_TURN, np.conj, "is mirrored"),
        ([0, 2, 2 + 1.5j], lambda places_m: 1j * np.conj(places_m), "is mirrored"),
        ([0, 5], np.conj, "too straight"),
        ([0, 5], np.copy, "too straight"),
        ([0, 0.5], np.copy, "only 5 places"),
        (U_TURN, lambda places_m: places_m / 0.3048, "is 0.30 m in the map"),
        (U_TURN, np.random.default_rng(1).permutation, "disagree by"),
    ],
)
def test_a_drive_that_gives_no_alignment_says_why(corners_m, change, cause):
    site_m, in_map = drive(corners_m)
    with pytest.raises(AlignmentError, match=cause):
        align(change(site_m), in_map)


def test_the_transform_ends_when_vlpd_falls_silent_or_loses_the_robot():
    localizer = Localizer(SITE)
    localizer.hear_pose(FUSED, 10.0)
    assert localizer.transform(10.1) == SITE.then(FUSED.odom)
    assert localizer.transform(12.1) is None
    localizer.hear_pose(Pose(5.1, "none"), 10.2)
    assert localizer.transform(10.2) is None
    localizer.hear_pose(FUSED, 10.3)
    localizer.status = Status("offline", "")
    assert localizer.transform(10.3) is None


def test_an_initial_pose_holds_for_two_metres_or_until_vlpd_knows_better():
    localizer = Localizer(SITE)
    assert not localizer.hear_initial_pose(HERE)
    localizer.hear_odometry(Planar(5, 1.0), 0.0)
    assert localizer.hear_initial_pose(HERE)
    assert localizer.transform(0.0).then(Planar(5, 1.0)) == pytest.approx(HERE)
    localizer.hear_odometry(Planar(6.5, 1.0), 1.0)
    assert localizer.transform(1.0)
    localizer.hear_odometry(Planar(5, 1.0), 2.0)
    assert localizer.transform(2.0) is None

    localizer.hear_initial_pose(HERE)
    localizer.hear_pose(FUSED, 3.0)
    assert localizer.transform(3.0) == SITE.then(FUSED.odom)
    assert localizer.transform(6.0) is None


@pytest.mark.parametrize(
    ("pose", "level", "words"),
    [
        (None, Level.ERROR, "No poses"),
        (Pose(5.0, "none"), Level.ERROR, "no fix"),
        (Pose(5.0, "good", robot=HERE), Level.WARN, "Drive a metre"),
        (Pose(5.0, "degraded", True, HERE, odom=HERE), Level.WARN, "odometry carries"),
        (Pose(5.0, "degraded", False, HERE, odom=HERE), Level.WARN, "degraded"),
        (FUSED, Level.OK, "good"),
    ],
)
def test_health_names_the_first_thing_that_is_wrong(pose, level, words):
    localizer = Localizer(SITE)
    localizer.status = Status("locating", "L3 is dim.")
    if pose:
        localizer.hear_pose(pose, 10.0)
    assert "No odometry" in localizer.health(10.0)[1]
    localizer.hear_odometry(HERE, 10.0)
    assert localizer.health(10.0)[0] is level
    assert re.search(f"{words}.*L3 is dim", localizer.health(10.0)[1])


def test_the_link_outlives_its_broker_and_saves_up_no_odometry(mosquitto):
    woken = threading.Event()
    link = Link(Broker("rover", "127.0.0.1", mosquitto.port), woken.set)
    wait_until(lambda: link.problem is None)
    mosquitto.stop()
    wait_until(lambda: link.problem)
    link.send("vlp/rover/odom", {"x": 0.0})
    mosquitto.start()
    others = mosquitto.subscribe()
    others.publish("vlp/rover/status", "{}", retain=True)
    assert woken.wait(30)
    assert link.unread.pop() == ("status", b"{}")
    link.send("vlp/rover/odom", {"x": 1.0})
    assert wait_until(lambda: others.payloads("odom")) == [{"x": 1.0}]

    mosquitto.stall()
    for _ in range(2000):
        link.send("vlp/rover/odom", {"x": 2.0, "padding": 20_000 * "0"})
    assert len(link._client._out_packet) <= 10
    link.close()


def test_a_refused_login_is_named(tmp_path):
    need("mosquitto")
    with Mosquitto(tmp_path, ["allow_anonymous false"]) as broker:
        link = Link(Broker("rover", "127.0.0.1", broker.port), lambda: None)
        wait_until(lambda: "Not authorized. Check the parameters username" in link.problem)
        link.close()


def test_a_password_typed_as_its_file_is_not_shown():
    with pytest.raises(ValueError, match="password_file does not name a file") as refusal:
        Link(Broker("rover", "127.0.0.1", 1, "rover", "hunter2"), lambda: None)
    assert "hunter2" not in str(refusal.value)
