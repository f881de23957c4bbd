"""The link to the MQTT broker: kept up in the background, and never a queue of old news."""

import json
import queue
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import paho.mqtt.client as paho

from vlp_daemon.backlog import Backlog
from vlp_daemon.mqtt.client import broker_name, login_failure
from vlp_daemon.mqtt.connection import Connection, Stage, packet_bytes
from vlp_daemon.mqtt.hang_ups import BRIEF_S, HangUps
from vlp_daemon.mqtt.terms import Terms
from vlp_daemon.site.file import MqttConfig
from vlp_daemon.threads import start_thread
from vlp_positioning.errors import InputError

Payload = Mapping[str, object]

# Bounds the old poses that a stalled broker can deliver when it wakes.
MOST_IN_FLIGHT = 4
# A robot at walking pace has moved 20 cm in this time, so an older pose is not worth sending.
LONGEST_WAIT_S = 0.2
STALLED_S = 1.0  # Far beyond any round trip on a working network.
RETRY_S = 0.25
RETRY_REFUSED_S = 1.0  # Slower, since each refusal is a line in the broker's log.
_TICK_S = 0.05
_RECEIPT_EVERY_S = (
    0.25  # While overhearing: a small part of the time until a robot counts as silent.
)
_FIRST_ATTEMPT_S = 5.0  # Room for a login in each version of MQTT.
_FAREWELL_S = 1.0
_MOST_UNREAD = 1000  # Ten seconds of poses at 100 Hz.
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
    """Publishes and subscribes under vlp/<robot>/, without waiting for the network.

    With `offline`, the link speaks for the robot: that status is its last will and its last word.
    Without, it is an onlooker.
    """

    def __init__(
        self, config: MqttConfig, offline: Payload | None = None, subscribe: Sequence[str] = ()
    ) -> None:
        self.inbox: queue.Queue[Message] = queue.Queue(_MOST_UNREAD)
        self.connections = 0
        self._config = config
        self._offline = offline
        self._subscriptions = subscribe
        self._stopping = threading.Event()
        # Guards all below, so that the caller's thread can write to the socket.
        self._lock = threading.RLock()
        self._connection: Connection | None = None
        self._failure: str | None = None
        self._hang_ups = HangUps(config)
        self._perishable: Backlog[Mapping[str, Payload]] = Backlog(LONGEST_WAIT_S)
        self._batches_in_flight: set[int] = set()
        self._retained: dict[str, Payload | None] = {}
        self._retained_due: set[str] = set()
        self._listened: dict[str, Callable[[Delivery], None]] = {}
        self._overheard: dict[str, Callable[[str, bytes, bool], None]] = {}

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
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def connected_for_s(self) -> float:
        connection = self._connection
        return connection.age_s if connection else 0.0

    @property
    def overheard_s(self) -> float:
        """When what is overheard now reached the broker: now, unless the link lags behind."""
        connection, now_s = self._connection, time.monotonic()
        return min(connection.caught_up_s + 2 * _RECEIPT_EVERY_S, now_s) if connection else now_s

    @property
    def terms(self) -> Terms:
        """What the broker grants. The full terms while there is no connection."""
        connection = self._connection
        return connection.terms if connection else Terms()

    @property
    def dropped(self) -> int:
        """Batches given to `send_newest` that grew old before the broker could take them."""
        return self._perishable.dropped

    @property
    def problem(self) -> str | None:
        """What is wrong, with the remedy. None also during the first attempt to connect."""
        with self._lock:
            if pattern := self._hang_ups.problem(time.monotonic()):
                return pattern
            connection, broker = self._connection, broker_name(self._config)
            if connection is None:
                return self._failure
            if connection.unanswered_s > STALLED_S:
                return f"The link to {broker} has stalled. Poses are dropped until it answers."
            denials = [
                f"{verb} to {topic} ({reason})"
                for (verb, topic), reason in sorted(connection.denials.items())
            ]
            if denials:
                return f"vlpd may not {' or '.join(denials)}, says {broker}. Check its ACL."
            return None

    def wait_for_connection(self) -> bool:
        """The one method that waits: until the first attempt to connect has ended, either way."""
        deadline_s = time.monotonic() + _FIRST_ATTEMPT_S
        while not (self.connected or self.problem) and time.monotonic() < deadline_s:
            time.sleep(_TICK_S / 5)
        return self.connected

    def listen(self, topic: str, deliver: Callable[[Delivery], None]) -> None:
        """`deliver` gets this whole topic's messages, but no retained one, on the link's thread."""
        with self._lock:
            self._listened[topic] = deliver
            if self._connection:
                self._connection.subscribe(topic, qos=0)

    def overhear(self, leaf: str, hear: Callable[[str, bytes, bool], None]) -> None:
        """Before the block: `hear` will get every robot's messages of this one-level leaf.

        It runs on the link's thread, with the robot, the payload and whether that was retained.
        """
        self._overheard[leaf] = hear

    def send_newest(self, batch: Mapping[str, Payload]) -> None:
        """Publish payloads, by leaf, that are worthless once old."""
        with self._lock:
            self._perishable.push(batch, time.monotonic())
            self._send_waiting()

    def send(self, leaf: str, payload: Payload) -> None:
        """Publish now. With no connection the message is lost."""
        with self._lock:
            self._publish(leaf, payload, retain=False)

    def send_raw(self, topic: str, payload: bytes) -> None:
        """Publish on a whole topic, at QoS 0, as a robot does. With no connection it is lost."""
        with self._lock:
            if self._connection:
                self._connection.publish_unanswered(topic, payload)

    def retain(self, leaf: str, payload: Payload | None) -> None:
        """Keep this retained on the broker, through reconnections. None clears it."""
        with self._lock:
            self._retained[leaf] = payload
            self._retained_due.add(leaf)
            self._send_waiting()

    def _delivered(self) -> bool:
        with self._lock:
            return not (self._retained_due or (self._connection and self._connection.unanswered))

    def _publish(self, leaf: str, payload: Payload | None, retain: bool) -> int | None:
        topic, text = self._config.topic(leaf), "" if payload is None else _ENCODER.encode(payload)
        if self._connection and packet_bytes(topic, text) <= self._hang_ups.most_packet_bytes:
            return self._connection.publish(topic, text, retain)
        return None

    def _send_waiting(self) -> None:
        connection = self._connection
        # One that may have to yield to a namesake first keeps quiet, to see if it is dropped.
        if connection is None or (self._hang_ups.should_yield and connection.age_s < BRIEF_S):
            return
        # Each batch has two messages at most, and the retained ones need as much room again.
        room = min(3 * MOST_IN_FLIGHT, max(connection.terms.most_unanswered - 1, 1))
        if self._retained_due and len(connection.unanswered) < room:
            # In the order first given, so that a status precedes what it makes valid.
            for leaf in [leaf for leaf in self._retained if leaf in self._retained_due]:
                self._publish(leaf, self._retained[leaf], retain=True)
            self._retained_due.clear()
        self._batches_in_flight.intersection_update(connection.unanswered)
        while (
            len(self._batches_in_flight) < MOST_IN_FLIGHT
            and len(connection.unanswered) < room
            and (batch := self._perishable.pop(time.monotonic()))
        ):
            sent = [self._publish(leaf, payload, retain=False) for leaf, payload in batch.items()]
            self._batches_in_flight.update([mid for mid in sent if mid][-1:])

    def _stay_connected(self) -> None:
        while not self._stopping.is_set():
            try:
                wait_s = self._negotiate()
            except InputError as error:
                self._broker_is_away(str(error))
                wait_s = RETRY_S
            self._stopping.wait(wait_s)

    def _negotiate(self) -> float:
        """Asks for less until the broker agrees, then serves. Gives the time to wait after."""
        will = _ENCODER.encode(self._offline) if self._offline else None
        terms: Terms | None = Terms()
        while terms and not self._stopping.is_set():
            connection = Connection(self._config, terms, will, self._receive)
            self._serve(connection)
            if connection.stage is Stage.LOST:
                return self._after_loss(connection)
            if (terms := terms.after_refusal(connection.reason)) is None:
                self._broker_is_away(login_failure(self._config, connection.reason))
        return RETRY_REFUSED_S

    def _serve(self, connection: Connection) -> None:
        while not self._stopping.is_set():
            readable = connection.wait(_TICK_S)
            with self._lock:
                if not connection.exchange(readable):
                    break
                if connection.stage is Stage.CONNECTED and not self._connection:
                    self._take_up(connection)
                if self._overheard and self._connection:
                    connection.ask_for_receipt(_RECEIPT_EVERY_S)
                self._send_waiting()
        with self._lock:
            # If `offline` has not arrived, the will must say it.
            connection.close(say_goodbye=self._delivered())
            self._connection = None
            self._batches_in_flight.clear()

    def _take_up(self, connection: Connection) -> None:
        for leaf in self._subscriptions:
            # The flag shows a command that was sent retained while we were already listening.
            topic = self._config.topic(leaf)
            connection.subscribe(topic, qos=1, retain_as_published=bool(self._offline))
        for topic in [*self._listened, *(f"vlp/+/{leaf}" for leaf in self._overheard)]:
            connection.subscribe(topic, qos=0)
        self._retained_due.update(self._retained)
        self._connection, self._failure = connection, None
        self.connections += 1

    def _after_loss(self, connection: Connection) -> float:
        with self._lock:
            self._failure = f"Lost the connection to {broker_name(self._config)}."
            if connection.unanswered_s > STALLED_S or not self._offline:
                return RETRY_S
            self._hang_ups.add(connection, time.monotonic())
            return self._hang_ups.wait_s

    def _broker_is_away(self, cause: str) -> None:
        with self._lock:
            self._failure, self._hang_ups = cause, HangUps(self._config)

    def _receive(self, message: paho.MQTTMessage) -> None:
        topic = message.topic
        if topic in self._listened:
            if not message.retain:
                delivery = Delivery(bytes(message.payload), time.monotonic(), time.time())
                self._listened[topic](delivery)
        elif hear := self._overheard.get(topic.rpartition("/")[2]):
            hear(topic.split("/")[1], bytes(message.payload), message.retain)
        elif not self.inbox.full():
            leaf = topic.removeprefix(self._config.topic(""))
            self.inbox.put(Message(leaf, bytes(message.payload), message.retain))
