"""The connection to the MQTT broker: kept up in the background, and never a queue of old news."""

import json
import queue
import select
import ssl
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import paho.mqtt.client as paho
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from vlp_daemon.mqtt import client as mqtt_client
from vlp_daemon.mqtt import namesake
from vlp_daemon.mqtt.backlog import Backlog
from vlp_daemon.site.file import MqttConfig
from vlp_daemon.threads import start_thread
from vlp_positioning.errors import InputError

Payload = Mapping[str, object]

# Bounds the old poses that a stalled broker can deliver when it wakes.
MOST_IN_FLIGHT = 4
LONGEST_WAIT_S = 0.2
STALLED_S = 1.0
# After a longer outage TCP's own back-off is slower than dialling again.
GIVE_UP_S = 6.0
RETRY_S = 0.25
RETRY_REFUSED_S = 1.0
_TICK_S = 0.05
_FAREWELL_S = 1.0
_MOST_UNREAD = 1000
_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"))


@dataclass(frozen=True)
class Message:
    """A message received. `leaf` is its topic after vlp/<robot>/."""

    leaf: str
    payload: bytes
    retained: bool


class Delivery(NamedTuple):
    """A message on a topic that is listened to, with its arrival by both of our clocks."""

    payload: bytes
    monotonic_s: float
    unix_s: float


class BrokerLink:
    """Publishes and subscribes under vlp/<robot>/, at QoS 1. No method waits for the network.

    With `offline`, the link speaks for the robot: that status is its last will and its last word.
    Without, it is an onlooker. Each connection gets a new paho client, since an old one would
    resend the poses that it had not got through.
    """

    def __init__(
        self, config: MqttConfig, offline: Payload | None = None, subscribe: Sequence[str] = ()
    ) -> None:
        self.inbox: queue.Queue[Message] = queue.Queue(_MOST_UNREAD)
        self.connected = False
        self.connections = 0
        self._config = config
        self._offline = offline
        self._subscriptions = subscribe
        # Only MQTT 5 shows that a command was sent retained while we were already listening.
        self._mqtt5 = self._takes_commands = bool(offline and subscribe)
        self._failure: str | None = None
        self._refusal: str | None = None
        self._namesake = namesake.NamesakeWatch()
        self._stopping = threading.Event()
        # Guards the client and all below, so that the caller's thread can write to the socket.
        self._lock = threading.RLock()
        self._client: paho.Client | None = None
        self._connected_s = 0.0
        self._unacknowledged_s: dict[int, float] = {}
        self._perishable: Backlog[Mapping[str, Payload]] = Backlog(LONGEST_WAIT_S)
        self._perishable_in_flight: set[int] = set()
        self._retained: dict[str, Payload | None] = {}
        self._retained_due: set[str] = set()
        self._listened: dict[str, deque[Delivery]] = {}

    def __enter__(self) -> Self:
        self._thread = start_thread("broker", self._stay_connected)
        return self

    def __exit__(self, *_: object) -> None:
        if self._offline:
            self.retain("status", self._offline)
        deadline_s = time.monotonic() + _FAREWELL_S
        while self.connected and not self._delivered() and time.monotonic() < deadline_s:
            time.sleep(0.005)
        self._stopping.set()
        self._thread.join(_FAREWELL_S if self.connected else _TICK_S)

    @property
    def dropped(self) -> int:
        """Batches given to `send_newest` that grew old before the broker could take them."""
        return self._perishable.dropped

    @property
    def problem(self) -> str | None:
        """What is wrong, with the remedy. None also during the first attempt to connect."""
        now_s = time.monotonic()
        with self._lock:
            if self._namesake.suspected(now_s):
                return (
                    f"The broker keeps dropping this connection: most likely another robot has "
                    f"the same name, {self._config.robot!r}. Give each its own robot in [mqtt]."
                )
            if self._unanswered_s() > STALLED_S:
                broker = mqtt_client.broker_name(self._config)
                return f"The link to {broker} has stalled. Poses are dropped until it answers."
            return self._failure

    @property
    def connected_for_s(self) -> float:
        return time.monotonic() - self._connected_s if self.connected else 0.0

    def listen(self, topic: str) -> deque[Delivery]:
        """Where the newest messages on this whole topic will gather. Retained ones are left out."""
        with self._lock:
            self._listened[topic] = deque(maxlen=_MOST_UNREAD)
            if self.connected and self._client:
                self._client.subscribe(topic)
            return self._listened[topic]

    def send_newest(self, batch: Mapping[str, Payload]) -> None:
        """Publish payloads, by leaf, that are worthless once old."""
        with self._lock:
            self._perishable.push(batch, time.monotonic())
            self._send_waiting()

    def send(self, leaf: str, payload: Payload) -> None:
        """Publish now. With no connection the message is lost."""
        with self._lock:
            if self.connected:
                self._publish(leaf, payload, retain=False)

    def send_raw(self, topic: str, payload: bytes) -> None:
        """Publish on a whole topic, at QoS 0, as a robot does. With no connection it is lost."""
        with self._lock:
            if self.connected and self._client and not self._client.want_write():
                self._client.publish(topic, payload)

    def retain(self, leaf: str, payload: Payload | None) -> None:
        """Keep this retained on the broker, through reconnections. None clears it."""
        with self._lock:
            self._retained[leaf] = payload
            self._retained_due.add(leaf)
            self._send_waiting()

    def _unanswered_s(self) -> float:
        now_s = time.monotonic()
        return now_s - min(self._unacknowledged_s.values(), default=now_s)

    def _delivered(self) -> bool:
        with self._lock:
            return not (self._unacknowledged_s or self._retained_due)

    def _publish(self, leaf: str, payload: Payload | None, retain: bool) -> int:
        assert self._client is not None
        text = "" if payload is None else _ENCODER.encode(payload)
        mid = self._client.publish(self._config.topic(leaf), text, qos=1, retain=retain).mid
        self._unacknowledged_s[mid] = time.monotonic()
        return mid

    def _send_waiting(self) -> None:
        now_s = time.monotonic()
        on_trial = self._namesake.should_yield and now_s - self._connected_s < namesake.BRIEF_S
        if not self.connected or on_trial:
            return
        if self._retained_due and len(self._unacknowledged_s) < 3 * MOST_IN_FLIGHT:
            # In the order first given, so that a status precedes what it makes valid.
            for leaf in [leaf for leaf in self._retained if leaf in self._retained_due]:
                self._publish(leaf, self._retained[leaf], retain=True)
            self._retained_due.clear()
        while len(self._perishable_in_flight) < MOST_IN_FLIGHT and (
            batch := self._perishable.pop(now_s)
        ):
            mids = [self._publish(leaf, payload, retain=False) for leaf, payload in batch.items()]
            self._perishable_in_flight.add(mids[-1])

    def _stay_connected(self) -> None:
        while not self._stopping.is_set():
            self._stopping.wait(self._connect_and_serve())

    def _connect_and_serve(self) -> float:
        """One connection, from dialling to its end. Gives the time to wait before the next."""
        try:
            client = self._dial()
        except InputError as error:
            with self._lock:
                self._failure = str(error)
                self._namesake.broker_was_away()
            return RETRY_S
        self._client, self._connected_s = client, time.monotonic()
        while not self._stopping.is_set() and self._exchange(client):
            pass
        with self._lock:
            return self._hang_up(client)

    def _dial(self) -> paho.Client:
        client_id = f"vlpd-{self._config.robot}" if self._offline else ""
        client = mqtt_client.make_client(self._config, client_id, self._mqtt5)
        if self._offline:
            will = _ENCODER.encode(self._offline)
            client.will_set(self._config.topic("status"), will, qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        self._refusal = None
        mqtt_client.connect(client, self._config)
        return client

    def _exchange(self, client: paho.Client) -> bool:
        """Move bytes both ways for a moment. False once the connection has ended."""
        link = client.socket()
        if link is None:
            return False
        decrypted = isinstance(link, ssl.SSLSocket) and link.pending() > 0
        try:
            writing = [link] if client.want_write() else []
            readable, _, _ = select.select([link], writing, [], 0 if decrypted else _TICK_S)
        except (OSError, ValueError):  # a failed write in the caller's thread closed it
            return False
        with self._lock:
            try:
                failed = (readable or decrypted) and client.loop_read()
            except Exception:
                # paho trips in many ways over a server that is not a broker at all.
                if self.connected:
                    raise
                return False
            if failed or client.loop_write() or client.loop_misc():
                return False
            self._send_waiting()
            return self._unanswered_s() < GIVE_UP_S

    def _hang_up(self, client: paho.Client) -> float:
        # Without a goodbye the broker sends the will, which is right if `offline` did not arrive.
        if self._delivered():
            client.disconnect()
        if link := client.socket():
            link.close()
        was_connected, was_stalled = self.connected, self._unanswered_s() > STALLED_S
        self.connected, self._client = False, None
        self._unacknowledged_s.clear()
        self._perishable_in_flight.clear()
        if not was_connected:
            self._failure = self._refusal or mqtt_client.hung_up(self._config)
            self._namesake.broker_was_away()
            # The broker may be too old for MQTT 5, so try each version in turn.
            self._mqtt5 = self._takes_commands and not self._mqtt5
            return RETRY_REFUSED_S
        self._failure = f"Lost the connection to {mqtt_client.broker_name(self._config)}."
        if was_stalled or not self._offline:
            return RETRY_S
        now_s = time.monotonic()
        self._namesake.hung_up(now_s, lasted_s=now_s - self._connected_s)
        return self._namesake.wait_s

    def _on_connect(
        self, client: paho.Client, _data: object, _flags: object, reason: ReasonCode, _more: object
    ) -> None:
        if reason.is_failure:
            self._refusal = mqtt_client.refused(self._config, reason)
            return
        for leaf in self._subscriptions:
            options = SubscribeOptions(qos=1, retainAsPublished=True) if self._mqtt5 else None
            client.subscribe(self._config.topic(leaf), qos=0 if options else 1, options=options)
        for topic in self._listened:
            client.subscribe(topic)
        self._retained_due.update(self._retained)
        self.connected, self._failure = True, None
        self.connections += 1

    def _on_publish(
        self, _client: paho.Client, _data: object, mid: int, _reason: object, _more: object
    ) -> None:
        self._unacknowledged_s.pop(mid, None)
        self._perishable_in_flight.discard(mid)

    def _on_message(self, _client: paho.Client, _data: object, got: paho.MQTTMessage) -> None:
        if got.topic in self._listened:
            if not got.retain:
                delivery = Delivery(bytes(got.payload), time.monotonic(), time.time())
                self._listened[got.topic].append(delivery)
        elif not self.inbox.full():
            leaf = got.topic.removeprefix(self._config.topic(""))
            self.inbox.put(Message(leaf, bytes(got.payload), got.retain))
