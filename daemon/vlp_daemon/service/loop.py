"""The daemon: frames and odometry in, poses out, until it is told to stop."""

from vlp_daemon.boards.board import Boards
from vlp_daemon.boards.intake import Intake
from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.mqtt.odometry import OdometryFeed
from vlp_daemon.mqtt.publisher import Publisher
from vlp_daemon.service.health import Health
from vlp_daemon.service.map_keeper import MapKeeper
from vlp_daemon.service.notify import Notifier
from vlp_daemon.service.signals import Signals
from vlp_daemon.site.file import SiteFile


def serve(site_file: SiteFile) -> None:
    configs, mqtt = site_file.need_boards(), site_file.need_mqtt()
    signals, notifier = Signals(), Notifier()
    with BrokerLink(mqtt, offline=payloads.OFFLINE) as link:
        maps, publisher = MapKeeper(site_file, signals.reloads), Publisher(link, mqtt.ros)
        with Boards(configs) as boards:
            wheels = None
            if site_file.odometry:
                # Odometry is taken in as it comes, so that the next frame need not wait for that.
                wheels = OdometryFeed(link, site_file.odometry_topic, wake=boards.wake)
            intake = Intake(boards, len(site_file.site.leds))
            health = Health(intake, wheels, publisher, notifier)
            notifier.send("READY=1")
            while not signals.stop_asked:
                _step(intake, wheels, maps, publisher, health)
            notifier.send("STOPPING=1")


def _step(
    intake: Intake,
    wheels: OdometryFeed | None,
    maps: MapKeeper,
    publisher: Publisher,
    health: Health,
) -> None:
    """One frame from the boards to the broker, or one short wait for a frame."""
    frame, odometry, holding = intake.next(), wheels.poll() if wheels else [], maps.holding
    if locator := holding.locator:
        for each in odometry:
            locator.add_odometry(each)
        if frame:
            fix, pose = locator.locate(frame.rss, frame.monotonic_s, frame.saturated)
            publisher.send(holding.site_file, frame.seq, frame.monotonic_s, fix, pose)
            health.saw(pose, frame.monotonic_s)
    health.report(holding)
