"""What other programs are written against: the schemas, and the examples in docs/mqtt.md."""

import json
import re
import sys
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from tests.support.processes import wait_until
from tests.support.rooms import give_map, robot_of
from tests.support.sites import write_site
from vlp_calibration.walk.sampler import RefusedError
from vlp_daemon import schemas
from vlp_daemon.walkthrough.messages import parse_command

DOCS = Path(__file__).parents[2] / "docs"


def validator(leaf):
    schema = json.loads((DOCS / "schemas" / schemas.file_name(leaf)).read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def validate_all(subscriber):
    """The topics that were heard. A message that clears a retained one has no payload."""
    leaves = {message.topic.removeprefix("vlp/rover/") for message in list(subscriber.messages)}
    for leaf in leaves:
        validate = validator(leaf).validate
        for payload in filter(None, subscriber.payloads(leaf)):
            validate(payload)
    return leaves


def test_the_committed_schemas_are_current(tmp_path):
    schemas.write_schemas(tmp_path)
    made, committed = (
        {path.name: json.loads(path.read_text()) for path in folder.iterdir()}
        for folder in (tmp_path, DOCS / "schemas")
    )
    assert made == committed, "run: python -m vlp_daemon.schemas docs/schemas"


@pytest.mark.parametrize("leaf", [leaf for leaf in schemas.PAYLOADS if leaf != "ros/pose"])
def test_the_manual_names_every_key(leaf):
    manual = (DOCS / ("calibration.md" if leaf.startswith("survey/") else "mqtt.md")).read_text()
    schema = schemas.schema(leaf)
    keys = (schema["$defs"]["OdometryMessage"] if leaf == "odom" else schema)["properties"]
    assert [key for key in keys if not re.search(f'[`"]{key}[`"]', manual)] == []


def test_all_that_the_daemon_publishes_fits_the_schemas(tmp_path, mosquitto, processes):
    boards = [{"id": f"b{n}", "port": f"b{n}", "offset_m": [0.2 * n, 0.0]} for n in (1, -1)]
    site = write_site(tmp_path, broker=mosquitto, board=boards, mqtt={"ros": True})
    subscriber = mosquitto.subscribe()
    daemon = processes.start("run", "-c", site)
    subscriber.wait_for_state("no-board")
    give_map(site)
    with robot_of(site) as robot:
        wait_until(lambda: any(pose["heading"] is not None for pose in subscriber.poses))
        robot.room.read = lambda light: 0 * light
        wait_until(lambda: subscriber.poses[-1]["fix"] == "none")
        subscriber.wait_for_state("no-fix")
    daemon.stop()
    subscriber.wait_for_state("offline")
    assert {"good", "none"} <= {pose["fix"] for pose in subscriber.poses}
    assert validate_all(subscriber) == {"pose", "status", "ros/pose"}


def test_all_that_a_remote_survey_says_fits_the_schemas(tmp_path, mosquitto, processes):
    site, subscriber = write_site(tmp_path, broker=mosquitto), mosquitto.subscribe()
    commands = [
        {"id": "a1", "do": "record", "x": 0.7, "y": -0.4},
        {"id": 2, "do": "undo"},
        *({"id": f"s{n}", "do": "skip"} for n in range(9)),
        {"id": "f", "do": "finish", "force": True},
    ]
    with robot_of(site, (0.7, -0.4)):
        walk = processes.start("calibrate", "--remote", "--grid", "3x3", "-c", site)
        subscriber.wait_for_state("calibrating")
        for command in commands:
            subscriber.publish("vlp/rover/survey/command", command)
        wait_until(lambda: len(subscriber.payloads("survey/reply")) == len(commands))
        walk.stop()
    subscriber.wait_for_state("offline")
    assert {reply["ok"] for reply in subscriber.payloads("survey/reply")} == {True, False}
    assert validate_all(subscriber) == {"status", "survey/next", "survey/command", "survey/reply"}


@pytest.mark.parametrize(
    "command",
    [
        {"id": "a", "do": "record", "x": 1.0},
        {"id": "a", "do": "record", "x": 1.0, "y": None},
        {"id": "a", "do": "record", "x": "1", "y": 2},
        {"id": "", "do": "skip"},
        {"id": "a", "do": "dance"},
        {"do": "skip"},
    ],
)
def test_the_schema_refuses_the_commands_that_the_code_refuses(command):
    assert not validator("survey/command").is_valid(command)
    with pytest.raises(RefusedError):
        parse_command(json.dumps(command).encode())


def test_the_manuals_ten_line_subscriber_prints_positions(tmp_path, mosquitto, processes):
    [script] = re.findall(r"```python\n(.*?)```", (DOCS / "mqtt.md").read_text(), re.DOTALL)
    assert len(script.splitlines()) <= 10
    assert "port=1883" in script
    program = [sys.executable, "-u", "-c", script.replace("1883", str(mosquitto.port))]
    site = give_map(write_site(tmp_path, broker=mosquitto))
    with robot_of(site, (0.7, -0.4)):
        processes.start("run", "-c", site)
        printing = processes.start(program=program)
        wait_until(lambda: printing.output.count("\n") >= 20, lambda: printing.log)
    topic, x, y = printing.output.splitlines()[19].split()[:3]
    assert topic == "vlp/rover/pose"
    assert (float(x), float(y)) == pytest.approx((0.7, -0.4), abs=0.1)
