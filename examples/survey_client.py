"""Walks or drives a survey over MQTT while `vlpd calibrate --remote [--drive]` runs.

    python examples/survey_client.py ROBOT [HOST [PORT]]

Replace `drive_to` with your robot's own navigation.
"""

import json
import queue
import sys
import time
import uuid
from contextlib import suppress

import paho.mqtt.client as mqtt

TRIES = 3
RESEND_S = 15


def drive_to(x, y):
    """Go near (x, y), come to rest, and return where the photodiode really is."""
    print(f"Driving to ({x}, {y})")
    return x, y


class Survey:
    def __init__(self, robot, host="127.0.0.1", port=1883):
        self.topic = f"vlp/{robot}"
        self.latest = {}
        self.messages = queue.Queue()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        topics = [(f"{self.topic}/{leaf}", 1) for leaf in ("status", "survey/next", "survey/reply")]
        self.client.on_connect = lambda client, *_: client.subscribe(topics)
        self.client.on_message = lambda _client, _data, message: self.messages.put(message)
        self.client.connect(host, int(port))
        self.client.loop_start()

    def receive(self, timeout_s=None):
        message = self.messages.get(timeout=timeout_s)
        self.latest[message.topic.rsplit("/")[-1]] = json.loads(message.payload or "{}")

    def next(self):
        """`next` holds only while the status is `calibrating`."""
        while not self.messages.empty() or not (
            self.latest.get("status", {}).get("state") == "calibrating" and self.latest.get("next")
        ):
            self.receive()
        return self.latest["next"]

    def ask(self, do, **fields):
        """Sends the same id until it is answered. A repeat is never carried out twice."""
        command = {"id": uuid.uuid4().hex, "do": do, **fields}
        resend_s = 0
        while self.latest.get("reply", {}).get("id") != command["id"]:
            if time.monotonic() > resend_s:
                self.client.publish(f"{self.topic}/survey/command", json.dumps(command), qos=1)
                resend_s = time.monotonic() + RESEND_S
            with suppress(queue.Empty):
                self.receive(timeout_s=1)
        reply = self.latest["reply"]
        if not reply["ok"]:
            print(f"Refused: {reply['reason']}")
        return reply


def walk(survey):
    while (point := survey.next())["x"] is not None:
        x, y = drive_to(point["x"], point["y"])
        if not any(survey.ask("record", x=x, y=y)["ok"] for _ in range(TRIES)):
            survey.ask("skip")


def drive(survey):
    """The light is recorded all the while, so there is only the steering to do."""
    while not (point := survey.next())["enough"]:
        if point["x"] is not None:
            drive_to(point["x"], point["y"])
        survey.receive()


def main():
    if not 2 <= len(sys.argv) <= 4:
        sys.exit(__doc__)
    survey = Survey(*sys.argv[1:])
    if "enough" in survey.next():
        drive(survey)
    else:
        walk(survey)
    reply = survey.ask("finish")
    if not reply["ok"]:
        sys.exit(1)
    print(reply["verdict"], *reply["findings"], sep="\n")


if __name__ == "__main__":
    main()
