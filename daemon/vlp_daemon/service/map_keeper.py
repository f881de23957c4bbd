"""Keeps the daemon's map current, in the background so that no frame waits for the disk."""

import gc
import queue
import time
from dataclasses import dataclass, replace

from vlp_calibration import store
from vlp_daemon.boards.intake import TICK_S
from vlp_daemon.locator import Locator
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import MapInUse, open_map, stale_warning
from vlp_daemon.threads import start_thread
from vlp_positioning.errors import InputError

LOOK_EVERY_S = 1.0


@dataclass(frozen=True)
class Holding:
    """A site file with its map and its locator, and why there is no map or no newer one."""

    site_file: SiteFile
    map: MapInUse | None = None
    locator: Locator | None = None
    problem: str | None = None


class MapKeeper:
    """Looks for a map each second while there is none, and loads it again for each request."""

    def __init__(self, site_file: SiteFile, requests: queue.SimpleQueue[None]) -> None:
        self.holding = Holding(site_file)
        self._requests = requests
        self._surveys_seen = self._surveys_stamp()
        gc.freeze()  # The libraries stay, so a collection need not hold frames up to visit them.
        self._load(site_file)
        start_thread("map", self._keep)

    def _keep(self) -> None:
        while True:
            if self._asked_to_reload():
                self._reload()
            elif self.holding.map is None:
                self._load(self.holding.site_file)
            else:
                self._notice_another_survey(self.holding.map)

    def _asked_to_reload(self) -> bool:
        try:
            self._requests.get(timeout=LOOK_EVERY_S)
        except queue.Empty:
            return False
        return True

    def _reload(self) -> None:
        old = self.holding.site_file
        try:
            new = load_site(old.path, floor_plan=False)
        except InputError as error:
            self._fail(str(error))
            return
        if _wiring(new) != _wiring(old):
            self._fail(
                f"{old.path}: the boards, LEDs, [mqtt] or the odometry's topic changed. "
                "Restart vlpd for that."
            )
        else:
            self._load(new)
            time.sleep(2 * TICK_S)  # Until the loop has let go of the old map.
            gc.collect()  # Its caches refer to their owners, so nothing else would free it soon.

    def _load(self, site_file: SiteFile) -> None:
        try:
            found = open_map(site_file)
            offsets_m = [board.offset_m for board in site_file.boards]
            locator = Locator(site_file, found.light_map, offsets_m)
        except InputError as error:
            if self.holding.map:
                self._fail(str(error))
            else:
                self.holding = Holding(site_file, problem=str(error))
            return
        name = f"map {found.stored.id}" if found.stored else "the site file's optics"
        log.info("Using %s (%s, %s).", name, found.light_map.method, found.light_map.model)
        self.holding = Holding(site_file, found, locator)

    def _fail(self, cause: str) -> None:
        kept = "The reload failed, and the old map stays in use. " if self.holding.map else ""
        self.holding = replace(self.holding, problem=kept + cause)

    def _notice_another_survey(self, in_use: MapInUse) -> None:
        stamp = self._surveys_stamp()
        if in_use.stored and stamp != self._surveys_seen:
            self._surveys_seen = stamp
            warning = stale_warning(self.holding.site_file, in_use.stored)
            self.holding = replace(self.holding, map=replace(in_use, stale_warning=warning))

    def _surveys_stamp(self) -> int | None:
        try:
            return (self.holding.site_file.state_dir / store.FILE_NAME).stat().st_mtime_ns
        except OSError:
            return None


def _wiring(site_file: SiteFile) -> tuple[object, ...]:
    """What the daemon connects to at its start, and cannot change while it runs."""
    topic = site_file.odometry_topic if site_file.odometry and site_file.mqtt else None
    return site_file.boards, site_file.mqtt, topic
