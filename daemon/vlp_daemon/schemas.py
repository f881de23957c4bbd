"""A JSON Schema for each topic, made from the types that the code publishes and parses.

To write them all: python -m vlp_daemon.schemas docs/schemas
"""

import json
import sys
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from vlp_daemon.mqtt.odometry_message import OdometryMessage, RosOdometry
from vlp_daemon.mqtt.payloads import Pose, Status
from vlp_daemon.mqtt.ros import PoseWithCovarianceStamped
from vlp_daemon.walkthrough.messages import Command, Next, Reply

PAYLOADS: dict[str, Any] = {
    "pose": Pose,
    "status": Status,
    "ros/pose": PoseWithCovarianceStamped,
    "odom": OdometryMessage | RosOdometry,
    "survey/next": Next,
    "survey/command": Command,
    "survey/reply": Reply,
}
# pydantic cannot see into the validator that holds this rule.
_RECORD_HAS_A_PLACE = {
    "if": {"properties": {"do": {"const": "record"}}},
    "then": {
        "required": ["x", "y"],
        "properties": {"x": {"type": "number"}, "y": {"type": "number"}},
    },
}


def schema(leaf: str) -> dict[str, Any]:
    """For vlp/<robot>/<leaf>. It allows unknown keys, so that later versions still satisfy it."""
    payload = PAYLOADS[leaf]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **TypeAdapter(payload).json_schema(),
        **(_RECORD_HAS_A_PLACE if payload is Command else {}),
        "title": f"vlp/<robot>/{leaf}",
    }


def file_name(leaf: str) -> str:
    return f"{leaf.replace('/', '-')}.json"


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for leaf in PAYLOADS:
        (folder / file_name(leaf)).write_text(json.dumps(schema(leaf), indent=2) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit("Usage: python -m vlp_daemon.schemas FOLDER")
    write_schemas(Path(sys.argv[1]))
