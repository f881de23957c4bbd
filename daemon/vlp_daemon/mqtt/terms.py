"""What vlpd asks of a broker, and the lesser terms that it accepts from one that gives less."""

from dataclasses import dataclass, replace
from typing import Self

from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

# The limits that MQTT itself sets, which hold where a broker states none.
_MOST_PACKET_BYTES = 268_435_460
_MOST_UNANSWERED = 65_535
#: Room for a status that names several faults at once.
ENOUGH_PACKET_BYTES = 4096


@dataclass(frozen=True)
class Terms:
    """The defaults are the full terms. Only MQTT 5 lets a broker say why it refuses something."""

    mqtt5: bool = True
    qos: int = 1
    retain: bool = True
    most_packet_bytes: int = _MOST_PACKET_BYTES
    most_unanswered: int = _MOST_UNANSWERED

    def as_granted(self, granted: Properties | None) -> Self:
        """Within the limits that the broker stated when it accepted the login."""
        return replace(
            self,
            qos=min(self.qos, getattr(granted, "MaximumQoS", 1)),
            retain=self.retain and bool(getattr(granted, "RetainAvailable", True)),
            most_packet_bytes=getattr(granted, "MaximumPacketSize", _MOST_PACKET_BYTES),
            most_unanswered=getattr(granted, "ReceiveMaximum", _MOST_UNANSWERED),
        )

    def after_refusal(self, reason: ReasonCode | None) -> Self | None:
        """What to ask for next, after a login that was refused or unanswered. None if nothing."""
        if reason == "Retain not supported" and self.retain:
            return replace(self, retain=False)
        if reason == "QoS not supported" and self.qos:
            return replace(self, qos=0)
        if self.mqtt5 and (reason is None or reason == "Unsupported protocol version"):
            return replace(self, mqtt5=False)
        return None

    @property
    def shortfalls(self) -> list[str]:
        """A sentence for each thing that works less well on these terms."""
        said = {
            "The broker keeps no retained messages (retain_available), so a new subscriber waits "
            "up to 2 s for a status, and sees none while vlpd is stopped.": not self.retain,
            "The broker allows only QoS 0 (max_qos), so vlpd publishes with that.": not self.qos,
            f"The broker takes packets of at most {self.most_packet_bytes} bytes "
            f"(max_packet_size). Allow {ENOUGH_PACKET_BYTES}, or some messages will not fit.": (
                self.most_packet_bytes < ENOUGH_PACKET_BYTES
            ),
        }
        return [sentence for sentence, holds in said.items() if holds]
