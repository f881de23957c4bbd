"""Keeps the daemon's map current, in the background so that no frame waits for the disk."""

import threading
from dataclasses import dataclass, replace

from vlp_calibration import store
from vlp_daemon.logs import log
from vlp_daemon.site.file import SiteFile, load_site
from vlp_daemon.site.state import MapInUse, open_map, stale_warning
from vlp_daemon.threads import start_thread
from vlp_positioning.errors import InputError

LOOK_EVERY_S = 1.0


@dataclass(frozen=True)
class Holding:
    """The site file and the map that go together, and why there is no map or no newer one."""

    site_file: SiteFile
    map: MapInUse | None = None
    problem: str | None = None


class MapKeeper:
    """Looks for a map each second while there is none, and loads it again when asked."""

    def __init__(self, site_file: SiteFile) -> None:
        self.holding = Holding(site_file)
        self._asked = threading.Event()
        self._surveys_seen = self._surveys_stamp()
        self._load(site_file)
        start_thread("map", self._keep)

    def reload(self) -> None:
        self._asked.set()

    def _keep(self) -> None:
        while True:
            if self._asked.wait(LOOK_EVERY_S):
                self._asked.clear()
                self._reload()
            elif self.holding.map is None:
                self._load(self.holding.site_file)
            else:
                self._notice_another_survey(self.holding.map)

    def _reload(self) -> None:
        old = self.holding.site_file
        try:
            new = load_site(old.path)
        except InputError as error:
            self._fail(str(error))
            return
        if (new.boards, new.mqtt) != (old.boards, old.mqtt):
            self._fail(f"{old.path}: the boards, LEDs or [mqtt] changed. Restart vlpd for that.")
        else:
            self._load(new)

    def _load(self, site_file: SiteFile) -> None:
        try:
            found = open_map(site_file)
        except InputError as error:
            if self.holding.map:
                self._fail(str(error))
            else:
                self.holding = Holding(site_file, problem=str(error))
            return
        name = f"map {found.stored.id}" if found.stored else "the site file's optics"
        log.info("Using %s (%s, %s).", name, found.light_map.method, found.light_map.model)
        self.holding = Holding(site_file, found)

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
