"""The daemon: frames in, poses out, until it is told to stop."""

import signal
import time

from vlp_daemon.boards.board import Boards
from vlp_daemon.boards.intake import Intake
from vlp_daemon.locator import Locator
from vlp_daemon.mqtt import payloads
from vlp_daemon.mqtt.link import BrokerLink
from vlp_daemon.mqtt.publisher import Publisher
from vlp_daemon.service.health import Health
from vlp_daemon.service.map_keeper import Holding, MapKeeper
from vlp_daemon.service.notify import Notifier
from vlp_daemon.site.file import SiteFile


class Signals:
    """What has been asked of the daemon. Handlers only set flags, for the loop to act on."""

    def __init__(self) -> None:
        self.stop = self.reload = False
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: object) -> None:
        if number == signal.SIGHUP:
            self.reload = True
        else:
            self.stop = True


def serve(site_file: SiteFile) -> None:
    configs, mqtt = site_file.need_boards(), site_file.need_mqtt()
    signals, notifier = Signals(), Notifier()
    with BrokerLink(mqtt, offline=payloads.OFFLINE) as link:
        maps = MapKeeper(site_file)
        with Boards(configs) as boards:
            intake, publisher = Intake(boards, len(site_file.site.leds)), Publisher(link, mqtt.ros)
            health = Health(boards, intake, publisher, notifier)
            notifier.send("READY=1")
            locator = None
            while not signals.stop:
                if signals.reload:
                    signals.reload = False
                    maps.reload()
                holding = maps.holding
                locator = _locator_for(holding, locator)

                if (numbered := intake.next()) and locator:
                    seq, seen = numbered
                    fix, tracked = locator.locate(seen.rss, seen.monotonic_s, seen.saturated)
                    publisher.send(holding.site_file, seq, seen.monotonic_s, fix, tracked)
                    health.saw(tracked, seen.monotonic_s)

                now_s = time.monotonic()
                health.report(holding, locator, now_s)
                notifier.feed_watchdog(now_s)
            notifier.send("STOPPING=1")


def _locator_for(holding: Holding, current: Locator | None) -> Locator | None:
    """The same locator for as long as the map is the same."""
    if holding.map is None or (current and current.light_map is holding.map.light_map):
        return current
    offsets_m = [board.offset_m for board in holding.site_file.boards]
    return Locator(holding.site_file, holding.map.light_map, offsets_m)
