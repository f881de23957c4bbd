"""Mosquitto with settings that allow less than vlpd asks for."""

import time
from contextlib import ExitStack

import pytest

from tests.support.broker import Mosquitto
from tests.support.processes import need, wait_until
from tests.support.rooms import give_map, robot_of
from tests.support.sites import write_site
from vlp_daemon.mqtt.link import MOST_IN_FLIGHT, BrokerLink
from vlp_daemon.mqtt.payloads import OFFLINE
from vlp_daemon.site.file import MqttConfig


@pytest.fixture
def broker_with(tmp_path):
    need("mosquitto")
    with ExitStack() as stack:
        yield lambda *lines: stack.enter_context(
            Mosquitto(tmp_path, ["allow_anonymous true", *lines])
        )


def test_a_packet_limit_is_named_and_the_poses_that_fit_go_on(tmp_path, broker_with, processes):
    broker = broker_with("max_packet_size 400")
    site = give_map(write_site(tmp_path, broker=broker, mqtt={"ros": True}))
    heard = broker.subscribe()
    with robot_of(site):
        daemon = processes.start("run", "-c", site)
        daemon.wait_for_log("hung up on a publish")
        heard.wait_for_poses(20)
    assert "Raise its max_packet_size" in daemon.log
    assert "same name" not in daemon.log
    assert broker.process.log.count("as vlpd-rover") <= 3


def test_a_broker_that_hangs_up_without_a_reason_is_not_taken_for_a_namesake(broker_with):
    config = MqttConfig("127.0.0.1", "rover", broker_with("message_size_limit 400").port)
    with BrokerLink(config, OFFLINE) as link:
        link.retain("status", {"detail": "long " * 100})
        said = wait_until(lambda: (problem := link.problem) and "Lost" not in problem and problem)
    assert "hung up on a publish to vlp/rover/status" in said


def test_without_retain_and_qos_1_it_works_and_says_so(tmp_path, broker_with, processes):
    broker = broker_with("retain_available false", "max_qos 0")
    site, heard = give_map(write_site(tmp_path, broker=broker)), broker.subscribe()
    with robot_of(site):
        daemon = processes.start("run", "-c", site)
        heard.wait_for_poses(20)
        heard.wait_for_state("locating")
        daemon.wait_for_log("(retain_available)")
        daemon.kill()
        heard.wait_for_state("offline")
    assert "(max_qos)" in daemon.log
    assert "speaks MQTT" not in daemon.log


def test_at_qos_0_a_stalled_broker_still_saves_up_no_poses(broker_with):
    broker = broker_with("max_qos 0")
    heard = broker.subscribe()
    with BrokerLink(MqttConfig("127.0.0.1", "rover", broker.port), OFFLINE) as link:
        wait_until(lambda: link.connected)
        broker.stall()
        for seq in range(100):
            link.send_newest({"pose": {"seq": seq}})
        time.sleep(0.3)
        broker.resume()
        wait_until(lambda: link.send_newest({"pose": {"seq": -1}}) or {"seq": -1} in heard.poses)
    assert sum(pose["seq"] >= 0 for pose in heard.poses) == MOST_IN_FLIGHT


def test_a_publish_that_the_acl_denies_is_named_with_its_topic_and_reason(
    tmp_path, broker_with, processes
):
    (tmp_path / "acl").write_text("topic read vlp/#\ntopic write vlp/rover/status\n")
    broker = broker_with(f"acl_file {tmp_path / 'acl'}")
    site, heard = give_map(write_site(tmp_path, broker=broker)), broker.subscribe()
    with robot_of(site):
        daemon = processes.start("run", "-c", site)
        heard.wait_for_state("locating", saying="publish to vlp/rover/pose (Not authorized)")
    assert "publish to vlp/rover/pose (Not authorized)" in daemon.log
    assert heard.poses == []
