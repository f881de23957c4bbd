"""A robot's odometry on a broker, with the faults that its link and its program may have."""

import heapq
import json
import math
import random
import time
from collections import Counter

from vlp_daemon.mqtt.link import BrokerLink

BAD_MESSAGES = [
    b"",
    b"\xff\xfe\xfd",
    b"[1, 2, 3]",
    b'{"x": 1.0, "y": 2.0}',
    b'{"x": NaN, "y": 0, "heading": 0}',
    b'{"x": "1", "y": 0, "heading": 0}',
    b'{"x": 1e300, "y": 0, "heading": 0}',
    b'{"pose": {"pose": {"position": {"x": 0, "y": 0}, "orientation": {"w": 0}}}}',
    b"[" * 50_000,
]


def as_ros(message):
    """The same as a nav_msgs/Odometry."""
    sec, fraction = divmod(message["time"], 1)
    half_rad = message["heading"] / 2
    pose = {
        "position": {"x": message["x"], "y": message["y"], "z": 0.0},
        "orientation": {"x": 0.0, "y": 0.0, "z": math.sin(half_rad), "w": math.cos(half_rad)},
    }
    return {
        "header": {"stamp": {"sec": int(sec), "nanosec": int(fraction * 1e9)}, "frame_id": "odom"},
        "child_frame_id": "base_link",
        "pose": {"pose": pose, "covariance": [0.0] * 36},
    }


#: What each lasting fault does to a message. None means that it is not sent.
MISTAKES = {
    "none": lambda m: m,
    "silence": lambda m: None,
    "as ROS": as_ros,
    "no time": lambda m: {key: value for key, value in m.items() if key != "time"},
    "clock off": lambda m: m | {"time": m["time"] - 3600},
    "milliseconds": lambda m: m | {"time": m["time"] * 1000},
    "degrees": lambda m: m | {"heading": math.degrees(m["heading"])},
    "centimetres": lambda m: m | {"x": 100 * m["x"], "y": 100 * m["y"]},
    "mirrored": lambda m: m | {"y": -m["y"], "heading": -m["heading"]},
}


class OdometryLink:
    """Give `report` to `SimulatedRobot.add_wheels`. Each message is delayed by up to `late_s`,
    which also shuffles them, and a share of them is followed by a bad one."""

    def __init__(self, site_file, mistake="none", late_s=0.0, bad_share=0.0, seed=0):
        self.mistake, self.late_s, self.bad_share = mistake, late_s, bad_share
        self.counts = Counter()
        self._link, self._topic = BrokerLink(site_file.mqtt), site_file.odometry_topic
        self._random = random.Random(seed)
        self._delayed = []

    def __enter__(self):
        self._link.__enter__().wait_for_connection()
        return self

    def __exit__(self, *_):
        self._link.__exit__()

    def report(self, monotonic_s, pose):
        now_s = time.monotonic()
        unix_s = time.time() - (now_s - monotonic_s)
        message = {"time": unix_s, **dict(zip(("x", "y", "heading"), pose, strict=True))}
        if message := MISTAKES[self.mistake](message):
            due_s = monotonic_s + self._random.uniform(0, self.late_s)
            heapq.heappush(self._delayed, (due_s, json.dumps(message).encode()))
        while self._delayed and self._delayed[0][0] <= now_s:
            self._send("sent", heapq.heappop(self._delayed)[1])
        if self._random.random() < self.bad_share:
            self._send("bad", self._random.choice(BAD_MESSAGES))

    def _send(self, kind, payload):
        self.counts[kind] += 1
        self._link.send_raw(self._topic, payload)
