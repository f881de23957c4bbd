"""The robot's odometry, from the broker to the frames' clock."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vlp_daemon.mqtt.link import BrokerLink, Delivery
from vlp_daemon.mqtt.odometry_message import BadMessageError, parse_odometry
from vlp_daemon.mqtt.robot_clock import RobotClock
from vlp_daemon.site.file import SiteFile
from vlp_positioning.tracking.odometry import Odometry

# Ten periods of the slowest odometry that is of use, 5 Hz.
SILENT_S = 2.0
# A fault stays in the status for this long after its last message, so that a person can read it.
_RECENT_S = 5.0
_MOST_UNREAD = 1000  # Five seconds of the fastest odometry.


class OdometryFeed:
    """Subscribes on `link`, which may be in use for other things.

    `tap` sees every message as it is polled. `wake` is called, on the link's thread, as one comes.
    """

    def __init__(
        self,
        link: BrokerLink,
        topic: str,
        tap: Callable[[Delivery], None] | None = None,
        wake: Callable[[], None] | None = None,
    ) -> None:
        self.link = link
        self.topic = topic
        self.received = 0
        self.counts = Counter(odom_bad=0, odom_late=0)
        self._tap, self._wake = tap, wake
        self._deliveries: deque[Delivery] = deque(maxlen=_MOST_UNREAD)
        self._clock = RobotClock()
        self._heard_s = time.monotonic()
        self._bad_s = -math.inf
        self._bad_cause = ""
        link.listen(topic, self._keep)

    def poll(self) -> list[Odometry]:
        """What has come since the last call, in order of arrival. It never waits."""
        if not self._deliveries:
            return []
        deliveries = [self._deliveries.popleft() for _ in range(len(self._deliveries))]
        return [odometry for delivery in deliveries if (odometry := self._read(delivery))]

    @property
    def problems(self) -> list[str]:
        """What is wrong, with the remedies. A broker that is away is the link's to name."""
        now_s, found = time.monotonic(), []
        if now_s - self._bad_s < _RECENT_S:
            found.append(
                f"A bad odometry message on {self.topic} was ignored: {self._bad_cause}. "
                'Send {"x": 1.2, "y": 0.3, "heading": 0.5}, or a nav_msgs/Odometry in JSON.'
            )
        if now_s - self._heard_s < SILENT_S:
            found += filter(None, [self._clock.problem])
        elif not found and self.link.connected_for_s >= SILENT_S:
            found.append(
                f"No odometry arrives on {self.topic}. Check that the robot publishes it there, "
                "and that the broker's ACL allows the topic."
            )
        return found

    @property
    def problem(self) -> str | None:
        return " ".join(self.problems) or None

    def _keep(self, delivery: Delivery) -> None:
        self._deliveries.append(delivery)
        if self._wake:
            self._wake()

    def _read(self, delivery: Delivery) -> Odometry | None:
        if self._tap:
            self._tap(delivery)
        try:
            message = parse_odometry(delivery.payload)
        except BadMessageError as error:
            self.counts["odom_bad"] += 1
            self._bad_s, self._bad_cause = delivery.monotonic_s, str(error)
            return None
        self.received += 1
        self._heard_s = delivery.monotonic_s
        age_s = self._clock.age_s(message.time, delivery.unix_s, delivery.monotonic_s)
        if age_s is None:
            self.counts["odom_late"] += 1
            return None
        time_s = delivery.monotonic_s - age_s
        return Odometry(time_s, message.x, message.y, message.heading, message.roll, message.pitch)


@contextmanager
def listening_for_odometry(
    site_file: SiteFile, tap: Callable[[Delivery], None] | None = None
) -> Iterator[OdometryFeed]:
    """A feed on a connection of its own. It needs `[mqtt]`, and not `[odometry]`."""
    with BrokerLink(site_file.need_mqtt()) as link:
        yield OdometryFeed(link, site_file.odometry_topic, tap)
