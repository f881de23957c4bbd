"""One connection to the broker, from the login to its end. Its caller keeps threads apart."""

import select
import ssl
import time
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from vlp_daemon.mqtt.client import connect, make_client
from vlp_daemon.mqtt.terms import Terms
from vlp_daemon.site.file import MqttConfig

# A broker that knows only MQTT 3.1.1 may meet a login in MQTT 5 with silence.
_MQTT5_LOGIN_S = 3.0
# After a longer outage TCP's own back-off is slower than dialling again.
GIVE_UP_S = 6.0
# The most that a PUBLISH adds to its topic and payload: type, lengths, id and no properties.
_PUBLISH_HEADER_BYTES = 10


class Stage(Enum):
    LOGGING_IN = auto()
    CONNECTED = auto()
    REFUSED = auto()  # the login was refused, or never answered
    LOST = auto()


class Publish(NamedTuple):
    topic: str
    packet_bytes: int
    monotonic_s: float


class Connection:
    """Dials at once, or raises `InputError`. `will` is the robot's status for after its death.

    Each has a paho client of its own, since a used one would resend the poses that it had not got
    through.
    """

    def __init__(
        self,
        config: MqttConfig,
        asked: Terms,
        will: str | None,
        on_message: Callable[[paho.MQTTMessage], None],
    ) -> None:
        self.stage = Stage.LOGGING_IN
        self.terms = asked
        #: Why the broker refused the login or hung up, if it said.
        self.reason: ReasonCode | None = None
        #: By packet id, the oldest first.
        self.unanswered: dict[int, Publish] = {}
        self.most_answered_bytes = 0
        #: The broker's reason, for each topic that it last refused to publish or subscribe to.
        self.denials: dict[tuple[str, str], ReasonCode] = {}
        self._subscribing: dict[int, str] = {}
        self._receipt_topic = config.topic("receipt")
        self._client = client = make_client(
            config, f"vlpd-{config.robot}" if will else "", asked.mqtt5
        )
        if will:
            client.will_set(config.topic("status"), will, asked.qos, asked.retain)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_receipt
        client.on_message = lambda _client, _data, message: on_message(message)
        connect(client, config)
        self._dialled_s = self._receipt_asked_s = time.monotonic()
        #: All that the broker had for us at this time has been read.
        self.caught_up_s = self._dialled_s

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._dialled_s

    @property
    def oldest_unanswered(self) -> Publish | None:
        return next(iter(self.unanswered.values()), None)

    @property
    def unanswered_s(self) -> float:
        oldest = self.oldest_unanswered
        return time.monotonic() - oldest.monotonic_s if oldest else 0.0

    def publish(self, topic: str, text: str, retain: bool) -> int:
        """Gives its key in `unanswered`, where it stays until the broker has dealt with it."""
        terms = self.terms
        mid = self._client.publish(topic, text, terms.qos, retain and terms.retain).mid
        if not terms.qos:
            # QoS 0 is never answered, but an unsubscribe is, in its turn. So that is the receipt.
            mid = self._client.unsubscribe(self._receipt_topic)[1] or mid
        self.unanswered[mid] = Publish(topic, packet_bytes(topic, text), time.monotonic())
        return mid

    def ask_for_receipt(self, every_s: float) -> None:
        """A receipt queues behind the messages on their way to us, so it shows their delay."""
        if (now_s := time.monotonic()) - self._receipt_asked_s >= every_s:
            self._receipt_asked_s = now_s
            # Not an unsubscribe, which rumqttd leaves unanswered if there was no subscription.
            if mid := self._client.subscribe(self._receipt_topic)[1]:
                self.unanswered[mid] = Publish(self._receipt_topic, 0, now_s)

    def publish_unanswered(self, topic: str, payload: bytes) -> None:
        if not self._client.want_write():  # Else they would pile up while the broker stalls.
            self._client.publish(topic, payload)

    def subscribe(self, topic: str, qos: int, retain_as_published: bool = False) -> None:
        if self.terms.mqtt5:
            options = SubscribeOptions(qos, retainAsPublished=retain_as_published)
            _, mid = self._client.subscribe(topic, options=options)
        else:
            _, mid = self._client.subscribe(topic, qos)
        if mid:
            self._subscribing[mid] = topic

    def wait(self, timeout_s: float) -> bool:
        """Wait until there is something to do. True if there are bytes to read."""
        link = self._client.socket()
        if link is None or (isinstance(link, ssl.SSLSocket) and link.pending()):
            return True
        try:
            writing = [link] if self._client.want_write() else []
            return bool(select.select([link], writing, [], timeout_s)[0])
        except (OSError, ValueError):  # A failed write in another thread has closed it.
            return True

    def exchange(self, readable: bool) -> bool:
        """Move bytes both ways. False once the connection is of no more use."""
        client = self._client
        try:
            failed = readable and client.loop_read()
        except Exception:
            # paho trips in many ways over a server that is not a broker at all.
            if self.stage is Stage.CONNECTED:
                raise
            return False
        if failed or client.loop_write() or client.loop_misc():
            return False
        if self.stage is Stage.LOGGING_IN:
            return not self.terms.mqtt5 or self.age_s < _MQTT5_LOGIN_S
        return self.stage is Stage.CONNECTED and self.unanswered_s < GIVE_UP_S

    def close(self, say_goodbye: bool) -> None:
        """Without a goodbye, the broker publishes the will."""
        if say_goodbye:
            self._client.disconnect()
        if link := self._client.socket():
            link.close()
        self.stage = Stage.LOST if self.stage is Stage.CONNECTED else Stage.REFUSED

    def _on_connect(
        self,
        _client: object,
        _data: object,
        _flags: object,
        reason: ReasonCode,
        granted: Properties | None,
    ) -> None:
        if reason.is_failure:
            self.stage, self.reason = Stage.REFUSED, reason
        else:
            self.stage, self.terms = Stage.CONNECTED, self.terms.as_granted(granted)

    def _on_disconnect(
        self,
        _client: object,
        _data: object,
        flags: paho.DisconnectFlags,
        reason: ReasonCode,
        _more: object,
    ) -> None:
        if flags.is_disconnect_packet_from_server and self.stage is Stage.CONNECTED:
            self.reason = reason

    def _on_publish(
        self, _client: object, _data: object, mid: int, reason: ReasonCode, _more: object
    ) -> None:
        if self.terms.qos and (publish := self._answered(mid)):
            self._note_answer("publish", publish.topic, reason)

    def _on_subscribe(
        self, _client: object, _data: object, mid: int, reasons: list[ReasonCode], _more: object
    ) -> None:
        self._answered(mid)
        if (topic := self._subscribing.pop(mid, None)) and reasons:
            self._note_answer("subscribe", topic, reasons[0])

    def _on_receipt(self, _client: object, _data: object, mid: int, *_: object) -> None:
        self._answered(mid)

    def _answered(self, mid: int) -> Publish | None:
        if publish := self.unanswered.pop(mid, None):
            self.most_answered_bytes = max(self.most_answered_bytes, publish.packet_bytes)
            self.caught_up_s = publish.monotonic_s
        return publish

    def _note_answer(self, verb: str, topic: str, reason: ReasonCode) -> None:
        if reason.is_failure:
            self.denials[verb, topic] = reason
        else:
            self.denials.pop((verb, topic), None)


def packet_bytes(topic: str, text: str) -> int:
    """Of a publish, at most. The text is JSON in ASCII."""
    return _PUBLISH_HEADER_BYTES + len(topic.encode()) + len(text)
