"""The connection to vlpd's broker. It works with paho-mqtt 1.5, which Ubuntu 22.04 has, and 2."""

import json
import socket
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import paho.mqtt.client as mqtt

_KEEPALIVE_S = 5
_RETRY_S = 1
# paho would queue without bound for a stalled broker. Each message is a whole pose, so some may go.
_MOST_UNSENT = 10
_MOST_UNREAD = 100


@dataclass(frozen=True)
class Broker:
    """The keys of `[mqtt]` in vlpd's site file. An empty text is a key left out."""

    robot: str = ""
    host: str = "localhost"
    port: int = 1883
    username: str = ""
    password_file: str = ""
    tls: bool = False
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""


class Link:
    """Hears vlpd's poses and status, and reconnects by itself.

    `wake` is called, on another thread, whenever `unread` has gained a (leaf, payload).
    """

    def __init__(self, broker: Broker, wake: Callable[[], None]) -> None:
        if not broker.robot or set(broker.robot) & set("/+#"):
            raise ValueError("Set the parameter robot to the name under [mqtt] in vlpd's site file")
        self.broker = broker
        self.unread: deque[tuple[str, bytes]] = deque(maxlen=_MOST_UNREAD)
        self._wake = wake
        self._no_connection = (
            f"There is no connection to the broker at {broker.host}:{broker.port}. "
            "Check that it runs, and the parameters host, port, tls and ca_file."
        )
        self.problem: str | None = self._no_connection
        self._queued = self._sent = 0
        self._client = _client(broker)
        self._client.on_connect = self._on_connect
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message
        self._client.on_publish = self._on_publish
        self._client.reconnect_delay_set(_RETRY_S, _RETRY_S)
        self._client.connect_async(broker.host, broker.port, _KEEPALIVE_S)
        self._client.loop_start()

    def send(self, topic: str, fields: dict[str, float]) -> None:
        """Never waits. The message is dropped while the broker is away or stalled."""
        if self.problem is None and self._queued - self._sent < _MOST_UNSENT:
            self._queued += 1
            self._client.publish(topic, json.dumps(fields))

    def close(self) -> None:
        """Does not join paho's thread, which hangs while messages are unsent."""
        self._client.disconnect()

    def _on_connect(self, client: mqtt.Client, _data: Any, _flags: Any, code: Any, *_: Any) -> None:
        if code != 0:
            reason = mqtt.connack_string(code) if isinstance(code, int) else str(code)
            self.problem = (
                f"The broker refused the connection: {reason.rstrip('.')}. "
                "Check the parameters username and password_file."
            )
            return
        # Otherwise a message can wait 40 ms for the one before it to be acknowledged.
        if isinstance(connection := client.socket(), socket.socket):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(f"vlp/{self.broker.robot}/{leaf}", 0) for leaf in ("pose", "status")])
        self._sent, self.problem = self._queued, None

    def _on_disconnect(self, *_: Any) -> None:
        self.problem = self.problem or self._no_connection

    def _on_message(self, _client: mqtt.Client, _data: Any, message: mqtt.MQTTMessage) -> None:
        self.unread.append((message.topic.rpartition("/")[2], bytes(message.payload)))
        self._wake()

    def _on_publish(self, *_: Any) -> None:
        self._sent += 1


def _client(broker: Broker) -> mqtt.Client:
    """With no client id, so that it never evicts vlpd, which logs in under the same name."""
    versions = getattr(mqtt, "CallbackAPIVersion", None)  # new in paho 2
    client = mqtt.Client(versions.VERSION2) if versions else mqtt.Client()
    for name in ("password_file", "ca_file", "cert_file", "key_file"):
        if (path := getattr(broker, name)) and not Path(path).is_file():
            # The value is not shown: it could be a password, typed in the wrong place.
            raise ValueError(f"The parameter {name} does not name a file")
    if broker.username:
        # From a file, since any node can read another's parameters.
        password = Path(broker.password_file).read_text("utf-8") if broker.password_file else None
        client.username_pw_set(broker.username, password and password.rstrip("\r\n"))
    if broker.tls:
        client.tls_set(broker.ca_file or None, broker.cert_file or None, broker.key_file or None)
    elif broker.ca_file or broker.cert_file:
        raise ValueError("Certificates are given but would go unused. Set the parameter tls")
    return client
