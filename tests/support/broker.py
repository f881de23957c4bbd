"""A real Mosquitto on loopback, and a client that listens to it."""

import atexit
import getpass
import json
import random
import shutil
import signal
import socket
import threading
import time
from collections import Counter, defaultdict, deque
from typing import NamedTuple

import paho.mqtt.client as mqtt

from tests.support.processes import Running, wait_until

# Below the range from which the kernel gives ports to outgoing connections.
_PORTS = range(20_000, 32_000)
_MOST_CLAIMS = 50
_claims = deque()


@atexit.register
def _release_claims():
    for claim in _claims:
        claim.close()


def free_port():
    """A port that stays this process's, also while its server is stopped and other tests run."""
    while True:
        port, claim = random.SystemRandom().choice(_PORTS), socket.socket(type=socket.SOCK_DGRAM)
        try:
            # The UDP port of the same number is the claim, which every test process respects.
            claim.bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            _claims.append(claim)
            if len(_claims) > _MOST_CLAIMS:
                _claims.popleft().close()
            return port


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """`settings` are further lines of mosquitto.conf, which follow the listener."""

    PROGRAM = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")

    def __init__(self, folder, settings=("allow_anonymous true",)):
        self.port = free_port()
        self.process = None
        self._stem = folder / f"mosquitto-{self.port}"
        self._subscribers = []
        lines = [
            f"user {getpass.getuser()}",
            "set_tcp_nodelay true",
            f"listener {self.port} 127.0.0.1",
            *settings,
        ]
        self._stem.with_suffix(".conf").write_text("\n".join(lines) + "\n")

    def start(self):
        self.process = Running([self.PROGRAM, "-c", f"{self._stem}.conf"], self._stem)
        wait_until(lambda: listening(self.port), lambda: f"Mosquitto:\n{self.process.log}")

    def stop(self):
        self.process.kill()
        self.process.wait()

    def stall(self):
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def subscribe(self, topic="vlp/#", prepare=None, qos=1):
        self._subscribers.append(Subscriber(self.port, topic, prepare, qos))
        return self._subscribers[-1]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.close()
        self.stop()


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    qos: int
    unix_s: float


class Subscriber:
    """Keeps every message. `prepare(client)` may set a login or TLS before it connects."""

    def __init__(self, port, topic="vlp/#", prepare=None, qos=1):
        self.messages = []
        self._parsed, self._looked_at = defaultdict(list), Counter()
        self.pose_came, subscribed = threading.Event(), threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = self._keep
        self.client.on_socket_open = lambda _client, _data, link: link.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        if prepare:
            prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(30), "the broker did not confirm the subscription"

    def _keep(self, _client, _data, got):
        self.messages.append(Message(got.topic, got.payload, got.retain, got.qos, time.time()))
        if got.topic.endswith("/pose"):
            self.pose_came.set()

    def payloads(self, leaf):
        """The JSON of each message under vlp/<robot>/<leaf>; None for an empty one."""
        return list(self._payloads(leaf))

    def _payloads(self, leaf):
        """Each message is parsed once, since conditions are polled a hundred times a second."""
        payloads, news = self._parsed[leaf], self.messages[self._looked_at[leaf] :]
        self._looked_at[leaf] += len(news)
        payloads += [
            json.loads(message.payload or "null")
            for message in news
            if message.topic.split("/", 2)[-1] == leaf
        ]
        return payloads

    @property
    def poses(self):
        return self.payloads("pose")

    @property
    def status(self):
        """The newest status, or an empty dict."""
        return ([{}, *self.payloads("status")])[-1]

    def wait_for_state(self, state, saying=""):
        def reached():
            status = self.status
            return status.get("state") == state and saying in status["detail"] and status

        return wait_until(reached, lambda: f"{state} saying {saying!r}; it is {self.status}")

    def wait_for_poses(self, count):
        """The next `count` poses."""
        before = len(self.poses)
        wait_until(lambda: len(self.poses) >= before + count, lambda: f"poses; {self.status}")
        return self.poses[before : before + count]

    def publish(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.client.publish(topic, data, qos=1, retain=retain).wait_for_publish(30)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
