"""Turns each frame's fixes into the messages that go to the broker."""

from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.link import BrokerLink, Payload
from vlp_daemon.mqtt.ros import RosPoses
from vlp_daemon.mqtt.wall_clock import WallClock
from vlp_daemon.site.file import SiteFile
from vlp_positioning.fix import Fix


class Publisher:
    def __init__(self, link: BrokerLink, ros: bool) -> None:
        self.link = link
        self.clock = WallClock()
        self._ros = RosPoses() if ros else None

    def send(self, site_file: SiteFile, seq: int, monotonic_s: float, fix: Fix, pose: Fix) -> None:
        unix_s = self.clock.unix_s(monotonic_s)
        frame, height_m = site_file.frame, site_file.site.receiver.height_m
        batch: dict[str, Payload] = {"pose": payloads.pose(pose, seq, unix_s, frame, height_m)}
        # A filter downstream wants independent measurements, so it gets the fix by light alone.
        if self._ros and (message := self._ros.message(fix, unix_s, frame, height_m)):
            batch["ros/pose"] = message
        self.link.send_newest(batch)
